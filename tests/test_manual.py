"""The manual's snippets run, and its reference has an entry for every type in a public signature."""

import ast
import importlib
import inspect
import re
import runpy
import textwrap

import numpy as np
import pytest

from paramsolve import InputError, solve


def documented(root):
    """The objects that the reference has an entry for, by their names."""
    text, found = (root / "docs/api.md").read_text(encoding="utf-8"), []
    for name in re.findall(r"automodule:: (\S+)", text):
        try:
            module = importlib.import_module(name)
        except ImportError:  # It needs an extra.
            continue
        own = [key for key, item in vars(module).items() if getattr(item, "__module__", None) == name]
        found += [(key, getattr(module, key)) for key in getattr(module, "__all__", own) if key[0] != "_"]
    for module, key in re.findall(r"autoclass:: (\S+)\.(\w+)\(", text):
        found.append((key, getattr(importlib.import_module(module), key)))
    return found + [
        (key, None) for cell in re.findall(r"(?m)^\| (`.*?) \|", text) for key in cell.split("`")[1::2]
    ]


def annotations(node):
    """Those of a function, or of a class's public fields and methods."""
    if isinstance(node, ast.ClassDef):
        for member in node.body:
            name = getattr(member, "name", None) or getattr(getattr(member, "target", None), "id", "_")
            if name[0] != "_" or name in ("__init__", "__call__"):
                yield from annotations(member)
    elif isinstance(node, ast.AnnAssign):
        yield node.annotation
    elif isinstance(node, ast.FunctionDef):
        yield from (each.annotation for each in ast.walk(node.args) if getattr(each, "annotation", None))
        yield from filter(None, [node.returns])


def test_every_type_in_a_public_signature_has_an_entry(root):
    entries, missing = documented(root), set()
    ours = {
        name
        for folder in ("paramsolve", "backends", "problems")
        for file in (root / folder).rglob("*.py")
        for name in re.findall(r"(?m)^(?:class )?([A-Z_]\w*[a-z]\w*)(?:[(:]| = )", file.read_text("utf-8"))
    }
    for key, item in entries:
        for part in map(inspect.unwrap, getattr(item, "__mro__", [item])):
            if getattr(part, "__module__", "").startswith("paramsolve") and hasattr(part, "__qualname__"):
                (node,) = ast.parse(textwrap.dedent(inspect.getsource(part))).body
                words = {word for each in annotations(node) for word in re.findall(r"\w+", ast.unparse(each))}
                missing |= {f"{word} in {key}" for word in words & ours - dict(entries).keys()}
    assert len(entries) > 150 and not missing, sorted(missing)


def test_the_files_that_the_architecture_names_exist(root):
    text = (root / "docs/architecture.md").read_text(encoding="utf-8")
    folders = ("paramsolve", "backends", "problems", "tests", "benchmarks")
    files = [
        f"/{file.relative_to(root).as_posix()}" for top in folders for file in (root / top).rglob("*.py")
    ]
    named = re.findall(r"`([\w/]+\.py)`", text)
    assert named and not [name for name in named if not any(file.endswith(f"/{name}") for file in files)]


def run_page(root, name, scripts=True):
    """Run the scripts that a page includes and its own Python, in their order."""
    names, text = {}, (root / f"docs/{name}.md").read_text(encoding="utf-8")
    for script, code in re.findall(r"(?s)```\{literalinclude\} (\S+)|```python\n(.*?)```", text):
        names |= runpy.run_path(str(root / "docs" / script)) if script and scripts else {}
        exec(code, names)
    return names


def test_the_worked_linearization_solves_its_problem(root):
    names = run_page(root, "linearization")
    assert names["result"].model(4.2) == pytest.approx(names["direct"], rel=1e-7)
    names["Shifted"].fit = lambda *samples: names["exact"]
    with pytest.raises(InputError, match="each of the 4 columns"):
        solve(names["family"], (0, 10), linearization=names["Shifted"]())


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    ["getting-started", "matrices", "strategies", "kernels", "comparing", "parameters"],
)
def test_the_snippets_of_a_page_run_as_they_stand(root, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_page(root, page)["result"].converged


@pytest.mark.slow
def test_the_filter_goes_to_a_passive_and_reciprocal_file(root, tmp_path, monkeypatch):
    pytest.importorskip("ngsolve")
    skrf = pytest.importorskip("skrf")
    monkeypatch.chdir(tmp_path)
    names, network = run_page(root, "filter"), skrf.Network("filter.s2p")
    assert network.is_passive() and network.is_reciprocal() and names["echo"].error <= 1e-3
    family, B = names["family"], names["B"]

    def direct(f):
        return B.T @ family.solve(f, family.rhs(f), 1e-12).x - np.eye(2)

    for k in (100, 500, 900):
        truth = direct(network.f[k] / 1e9)
        assert network.s[k] == pytest.approx(truth, abs=1e-7)
        assert names["system"](2 * np.pi * network.f[k]) == pytest.approx(truth, abs=1e-4)
    across = solve(family, (5, 12), 1e-2).model
    for f in (5.5, 6.557, 6.558, 9.3):
        assert B.T @ across(f) - np.eye(2) == pytest.approx(direct(f), abs=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("page", "name"), [("differentiating", "in_loss"), ("shapes", "in_resistance")])
def test_the_gradients_of_a_page_are_those_of_differences(root, page, name):
    pytest.importorskip("jax")
    names = run_page(root, page, scripts=False)
    function, first, second = (
        (names["echo"], 1.0, 3.0) if page == "shapes" else (names["level"], np.ones(500), 0.02)
    )
    difference = (function(first, 1.01 * second) - function(first, 0.99 * second)) / (0.02 * second)
    assert float(names[name]) == pytest.approx(float(difference), rel=0.01)
