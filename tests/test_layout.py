"""The rules of docs/architecture.md: who may import whom, and who may know what."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from collections import Counter
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import pytest

from paramsolve.problems.bem._formulations.choice import FORMULATIONS

ROOT = Path(__file__).resolve().parents[1]
LAYERS = {"paramsolve": "paramsolve", "backends": "paramsolve.backends", "problems": "paramsolve.problems"}
MESH, BEM, CLI = (f"paramsolve.problems.{name}" for name in ("mesh", "bem", "cli"))

FILES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path
    for folder, package in LAYERS.items()
    for path in sorted((ROOT / folder).rglob("*.py"))
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in FILES.items()}
FOLDERS = [module for module, path in FILES.items() if path.name == "__init__.py"]


def folder_of(module):
    return module if module in FOLDERS else module.rpartition(".")[0]


def within(name, package):
    return f"{name}.".startswith(f"{package}.")


class Import(NamedTuple):
    source: str
    name: str
    """In full, however it was written."""
    level: int
    at_top: bool
    for_types: bool

    @property
    def target(self):
        """The module of ours that it comes from, or None."""
        return next((name for name in (self.name, self.name.rpartition(".")[0]) if name in FILES), None)


def imports(module):
    tree, package = TREES[module], folder_of(module).split(".")
    guarded = [
        node for node in tree.body if getattr(getattr(node, "test", None), "id", "") == "TYPE_CHECKING"
    ]
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else []:
            level = getattr(node, "level", 0)
            parts = [
                *package[: (len(package) + 1 - level) * bool(level)],
                getattr(node, "module", None),
                alias.name,
            ]
            for_types = any(node in block.body for block in guarded)
            yield Import(module, ".".join(filter(None, parts)), level, node in tree.body, for_types)


IMPORTS = [item for module in FILES for item in imports(module)]


def layer_of(name):
    return max(k for k, package in enumerate(LAYERS.values()) if within(name, package))


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_one_way_through_public_names(folder):
    own = list(LAYERS).index(folder)
    for source, name, level, at_top, _ in (item for item in IMPORTS if layer_of(item.source) == own):
        path, top = FILES[source], name.split(".")[0]
        if level:
            assert level <= len(path.relative_to(ROOT / folder).parts), f"{path} leaves its layer"
            assert layer_of(name) == own, f"{path} imports {name}"
        elif top == "paramsolve":
            assert layer_of(name) <= own, f"{path} imports {name}"
            assert layer_of(name) == own or "._" not in name, f"{path} imports the private {name}"
        elif folder == "paramsolve":
            allowed = {"numpy", "scipy"} | (
                set() if at_top else {"h5py", "matplotlib", "rich", "skrf", "threadpoolctl"}
            )
            assert top in allowed | sys.stdlib_module_names, f"{path} imports {name}"


def cycle(found):
    """Return a cycle among the entries of some folder, its files and its subfolders alike, or None.

    An import counts between the two entries at which the paths part, and a folder's ``__init__`` is an entry
    too. Two files of one folder may name each other's types.
    """
    graph = {}
    for item in (item for item in found if item.target):
        ends = [
            f"{name}.__init__".split(".") if name in FOLDERS else name.split(".")
            for name in (item.source, item.target)
        ]
        depth = 1 + len(list(takewhile(lambda pair: pair[0] == pair[1], zip(*ends, strict=False))))
        source, target = (".".join(parts[:depth]) for parts in ends)
        if source != target and not (item.for_types and source not in FOLDERS and target not in FOLDERS):
            graph.setdefault(source, set()).add(target)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return None


def test_folders_and_files_form_no_cycle():
    assert cycle(IMPORTS) is None


@pytest.mark.parametrize(
    ("source", "name"),
    [
        (f"{BEM}._results.grid", f"{BEM}._sweeping.memory.gigabytes"),
        (f"{MESH}._topology", f"{BEM}._errors.warn"),
        (f"{MESH}._formats.stl", f"{MESH}._mesh.Mesh"),
        ("paramsolve._model.patch", "paramsolve._result.Result"),
    ],
)
def test_an_import_against_the_grain_is_a_cycle_even_for_a_type(source, name):
    assert any(within(source, entry) for entry in cycle([*IMPORTS, Import(source, name, 2, True, True)]))


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_touches_what_it_says(folder):
    """It names the other folders that its files import from. Its own subfolders go without saying."""
    (said,) = re.findall(r"May touch: (.*)\.", ast.get_docstring(TREES[folder]))
    targets = {folder_of(item.target) for item in IMPORTS if item.target and folder_of(item.source) == folder}
    own = {other for other in targets if within(other, folder) and layer_of(other) == layer_of(folder)}
    touched = {other.rpartition(".")[2] for other in targets - own}
    assert set(said.split(", ")) == (touched or {"its own folders alone"})


def test_every_folder_is_installed_and_has_its_tests():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    assert sorted(settings["tool"]["setuptools"]["packages"]) == sorted(FOLDERS)
    for folder in FOLDERS:
        parts = [part.lstrip("_") for part in FILES[folder].parent.relative_to(ROOT).parts]
        mirror = ROOT.joinpath("tests", *(["core", *parts[1:]] if parts[0] == "paramsolve" else parts))
        assert any(mirror.glob("test_*.py")), f"{mirror} has no tests"


def words(module):
    """Every name, attribute and argument in the code of a module."""
    nodes, fields = list(ast.walk(TREES[module])), ("id", "attr", "arg", "name")
    return [word for node in nodes for field in fields if isinstance(word := getattr(node, field, None), str)]


def test_only_the_formulations_ask_which_equation_it_is():
    telling = {
        "soft",
        "FORMULATIONS",
        *(base.__name__ for kind in FORMULATIONS for base in kind.__mro__[:-4]),
    }
    assert {"Soft", "BurtonMiller"} < telling and "Formulation" not in telling
    outside = [module for module in FILES if not within(module, f"{BEM}._formulations")]
    found = {module: [word for word in words(module) if word in telling] for module in outside}
    # That hands on the released Sweep.soft.
    assert {module for module in found if found[module]} == {f"{BEM}._results.sweep"}
    assert found[f"{BEM}._results.sweep"] == ["soft", "soft"]
    used = {
        item.target
        for item in IMPORTS
        if item.source in outside and within(item.name, f"{BEM}._formulations")
    }
    assert used == {f"{BEM}._formulations.choice", f"{BEM}._formulations.protocol"}


def test_one_room_of_the_problems_knows_of_ranks():
    telling = {"team", "Team", "Alone", "MPITeam", "MPI", "rank"}
    knowing = {module for module in FILES if layer_of(module) == 2 and telling & set(words(module))}
    # BoundaryOperator.load takes a team, as it did when it was released. The command line starts one.
    assert knowing == {f"{BEM}._sweeping.ranks", f"{BEM}._sweeping.operator", f"{CLI}._running"}


def nodes(module, *kinds):
    return [node for node in ast.walk(TREES[module]) if isinstance(node, kinds)]


def test_the_command_line_imports_public_names_only():
    outward = [
        item for item in IMPORTS if within(item.source, CLI) and item.target and not within(item.name, CLI)
    ]
    assert len(outward) > 50
    assert [item.name for item in outward if "._" in item.name] == []


def test_no_room_reaches_into_the_private_members_of_another():
    """A private member that is not used through ``self`` must be defined in the same folder."""
    rooms = {}
    for module in FILES:
        names = [node.name for node in nodes(module, ast.FunctionDef, ast.ClassDef)]
        names += [node.attr for node in nodes(module, ast.Attribute) if isinstance(node.ctx, ast.Store)]
        names += [getattr(node.target, "id", "") for node in nodes(module, ast.AnnAssign)]
        for name in names:
            rooms.setdefault(name, set()).add(folder_of(module))
    reached = [
        (module, node.attr)
        for module in FILES
        for node in nodes(module, ast.Attribute)
        if re.match("_[a-zA-Z]", node.attr)
        and node.attr not in dir(Import)
        and getattr(node.value, "id", "") not in ("self", "cls")
    ]
    assert reached
    assert [(module, name) for module, name in reached if folder_of(module) not in rooms.get(name, ())] == []
    assert [(module, name) for module, name in reached if within(module, CLI) and len(rooms[name]) > 1] == []
    members = [item for item in IMPORTS if item.target and item.name not in FILES]
    assert [item.name for item in members if re.search(r"\._[a-zA-Z]\w*$", item.name)] == []


def test_no_two_classes_have_one_name():
    names = Counter(node.name.lstrip("_") for module in FILES for node in nodes(module, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_one_file_of_the_iteration_works_on_long_vectors():
    """It alone calls the back end, and knows the length n."""
    calls = {"n", "apply", "coefficients", "each_product", "inward", "outward", "in_each_norm", "solve"}
    calling = {
        module
        for module in FILES
        for node in nodes(module, ast.Attribute)
        if within(module, "paramsolve._krylov")
        and node.attr in calls
        and "problem" in ast.unparse(node.value)
    }
    assert calling == {"paramsolve._krylov.basis"}


def test_numba_is_used_through_its_documented_modules():
    used = {item.name for item in IMPORTS if within(item.name, "numba.core")}
    assert used == {"numba.core.cgutils", "numba.core.event"}


def test_meshes_know_no_acoustics():
    for module in (module for module in FILES if within(module, MESH)):
        assert not re.search(
            r"(?i)acoustic|\bsound|pressure|hertz|scattering", FILES[module].read_text(encoding="utf-8")
        )
    done = run(f"import sys, {MESH}; print({{'numba', '{BEM}'}} & set(sys.modules))")
    assert done.stdout == "set()\n"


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
            "pyyeti",
            "nastran",
            "from paramsolve.problems.cli._exports.nastran import read_dmig; read_dmig('')",
        ),
        ("sofar", "sofa", "from paramsolve.problems.cli import main; main('hrtf a.ply --out none'.split())"),
        (
            "mpi4py",
            "mpi",
            (
                "from paramsolve.problems.cli import main; main('scatter sphere --wavenumber 1 2 --mpi --out"
                " none'.split())"
            ),
        ),
    ],
)
def test_a_missing_extra_is_named(module, extra, code):
    assert f"pip install '.[{extra}]'" in run(f"import sys; sys.modules['{module}'] = None; {code}").stderr
