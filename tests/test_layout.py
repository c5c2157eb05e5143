"""Imports point one way and use public names only; extras load only when used."""

import ast
import subprocess
import sys

import pytest

LAYERS = {"paramsolve": "paramsolve", "backends": "paramsolve.backends", "problems": "paramsolve.problems"}


def imports(path):
    """Yield (dotted name, level, whether at module level) for each imported name."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else []:
            parts = [getattr(node, "module", None), alias.name]
            yield ".".join(filter(None, parts)), getattr(node, "level", 0), node in tree.body


def layer_of(name):
    return max(k for k, package in enumerate(LAYERS.values()) if f"{name}.".startswith(f"{package}."))


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_one_way_through_public_names(root, folder):
    own = list(LAYERS).index(folder)
    for path in (root / folder).rglob("*.py"):
        for name, level, at_top in imports(path):
            top = name.split(".")[0]
            if level:
                assert level <= len(path.relative_to(root / folder).parts), f"{path} leaves its layer"
                assert own or top not in ("backends", "problems"), f"{path} imports {name}"
            elif top == "paramsolve":
                assert layer_of(name) <= own, f"{path} imports {name}"
                assert layer_of(name) == own or "._" not in name, f"{path} imports the private {name}"
            elif folder == "paramsolve":
                allowed = {"numpy", "scipy"} | (set() if at_top else {"h5py", "matplotlib"})
                assert top in allowed | sys.stdlib_module_names, f"{path} imports {name}"


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def test_the_core_and_the_matrix_back_ends_load_nothing_heavy():
    done = run(
        "import sys, paramsolve.backends, paramsolve.comparison; print({'numba', 'jax', 'matplotlib',"
        " 'mpi4py'} & set(sys.modules))"
    )
    assert done.stdout == "set()\n"


@pytest.mark.parametrize(
    ("module", "extra", "code"),
    [
        ("jax", "jax", "import paramsolve.backends.jax"),
        (
            "mpi4py",
            "mpi",
            (
                "from paramsolve.problems.cli import main; main('scatter sphere --wavenumber 1 2 --mpi --out"
                " none'.split())"
            ),
        ),
        ("netgen", "remesh", "from paramsolve.problems.bem import shapes; shapes.sphere(2000).remesh(0.5)"),
    ],
)
def test_a_missing_extra_is_named(module, extra, code):
    assert f"pip install '.[{extra}]'" in run(f"import sys; sys.modules['{module}'] = None; {code}").stderr
