"""The public interface as plain data, and the ways in which one interface can break another.

Run with the interpreter of a release, this records it: ``python -m support.interface released/NAME.json``.
"""

import ast
import contextlib
import csv
import dataclasses
import enum
import importlib
import inspect
import io
import json
import re
import sys
import tempfile
import textwrap
from pathlib import Path

import h5py
import meshio
import numpy as np

import paramsolve
from paramsolve.backends import SplitFamily
from paramsolve.problems.cli import main
from paramsolve.problems.cli._main import command

LAYERS = ["paramsolve", "paramsolve.backends", "paramsolve.problems"]
# The special methods that callers use through syntax.
SPECIAL = {"__call__", "__getitem__", "__iter__", "__len__", "__matmul__"}
PREFIXES = {"POSITIONAL_ONLY": "/", "KEYWORD_ONLY": ":", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
DATA = Path(__file__).resolve().parents[1] / "data/version-1"

SCATTER = "scatter sphere --triangles 320 --no-remesh --wavenumber 1 1.5 --tol 1e-2 --points 2"
FIELDS = "--observe 1 0 0 --microphone 0 0 2"
COMMANDS = {
    "one wave": [*f"{SCATTER} {FIELDS}".split()],
    "two waves": [*f"{SCATTER} {FIELDS} --azimuths 2 --cross-section --at 1".split()],
    "vibration": [*f"{SCATTER} --velocity 1 --at 1".split()],
    "resonance": ["evaluate", str(DATA / "resonator.h5"), "--points", "2"],
    "comparison": [*["compare", "--cells", "10", "--method", "default", "--points", "3", "--no-memory"]],
    "drive": f"{SCATTER} --drive 1m/s2 --spectrum 2 --angle-step 90 --microphone 0 0 2 --impulse".split(),
    "room": f"{SCATTER} --interior --loss 0.1 --source 0 0 0.1 --at 1".split(),
    "head": ["hrtf", str(DATA.with_name("version-3") / "head.h5"), "--step", "500"],
    "matrices": ["sweep", str(DATA.with_name("version-3") / "system.npz"), "--omega", "1", "3"],
}


def _modules():
    for layer in LAYERS:
        folder = Path(importlib.import_module(layer).__file__).parent
        for path in sorted(folder.rglob("*.py")):
            parts = [part for part in path.relative_to(folder).with_suffix("").parts if part != "__init__"]
            if not any(part.startswith("_") for part in parts):
                yield ".".join([layer, *parts])


def parameters(function):
    """Each as its kind's prefix, its name, and "=" with its default if it has one."""
    listed = []
    for item in inspect.signature(function).parameters.values():
        default = getattr(item.default, "__name__", None) or repr(item.default)
        ending = "" if item.default is item.empty else f"={default}"
        if item.name != "self":
            listed.append(PREFIXES.get(item.kind.name, "") + item.name + ending)
    return listed


def _ours(item):
    return getattr(item, "__module__", "").startswith("paramsolve")


def _is_call(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def _members(kind):
    """The methods, properties and fields of a class, and the attributes that its methods set."""
    names = set()
    for base in filter(_ours, kind.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if stored and getattr(node.value, "id", "") == "self":
                names.add(node.attr)
    return sorted(name for name in names if not name.startswith("_") or name in SPECIAL)


def _entries(path, item):
    if isinstance(item, enum.EnumMeta):
        yield path, {"sequence": [f"{member.name}={member.value}" for member in item]}
    elif inspect.isclass(item) and _ours(item):
        bases = [base.__name__ for base in item.__mro__[1:] if not base.__name__.startswith("_")]
        entry = {"set": [name for name in bases if name not in ("object", "Generic")]}
        if getattr(item, "_is_protocol", False):
            # Callers implement a protocol, so a new member breaks them too.
            entry["exactly"] = _members(item)
        elif inspect.isfunction(item.__init__) or inspect.isfunction(item.__new__):
            entry["parameters"] = parameters(item)
        if dataclasses.is_dataclass(item):
            entry["sequence"] = [field.name for field in dataclasses.fields(item) if field.name[0] != "_"]
        yield path, entry
        for name in _members(item):
            member = getattr(item, name, None)
            yield f"{path}.{name}", {"parameters": parameters(member)} if _is_call(member) else {}
    elif inspect.isfunction(getattr(item, "py_func", item)):
        yield path, {"parameters": parameters(getattr(item, "py_func", item))}
    else:
        yield path, {"set": list(item)} if isinstance(item, dict) else {}


def names():
    """Every name in the ``__all__`` of a public module, and the classes that a model hands out."""
    found = {}
    for name in _modules():
        module = importlib.import_module(name)
        found[name] = {}
        for member in getattr(module, "__all__", []):
            found.update(_entries(f"{name}.{member}", getattr(module, member)))
    family = SplitFamily([np.eye(2), np.tri(2)], [1, np.sin], np.ones(2))
    (patch,) = paramsolve.solve(family, (0, 1), extraction="gmres").model.patches
    found.update(_entries("model.patches[0]", type(patch)))
    found.update(_entries("model.patches[0].iterates[0]", type(patch.iterates[0])))
    return found


def flags():
    """The arguments and options of every command."""
    found = {}
    for title, each in {"": command, **command.commands}.items():
        title = f"paramsolve {title}".strip()
        arguments = [item.name for item in each.params if item.param_type_name == "argument"]
        required = [item.opts[0] for item in each.params if item.required]
        options = [item.opts[0] for item in each.params if item.param_type_name == "option"]
        found[title] = {"sequence": arguments, "exactly": required, "order": options}
        for item in each.params:
            default = item.default if isinstance(item.default, str | int | float) else None
            found[f"{title} {item.opts[0]}"] = {
                "exactly": [item.nargs, item.multiple, getattr(item, "is_flag", False), default or None],
                "set": [*item.opts, *getattr(item.type, "choices", [])],
            }
    return found


def _keys(path, value):
    if isinstance(value, dict):
        yield path, {"order": list(value)}
        for key, inner in value.items():
            yield from _keys(f"{path}.{key}", inner)
    elif isinstance(value, list) and value:
        yield from _keys(f"{path}[]", value[0])


def outputs():
    """The files that some commands write, with their columns, keys and arrays."""
    found = {}
    for title, arguments in COMMANDS.items():
        with tempfile.TemporaryDirectory() as folder:
            with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
                main([*arguments, "--out", folder])
            for path in sorted(Path(folder).rglob("[!.]*")):
                name = f"{title}: {path.relative_to(folder).as_posix()}"
                found[name] = {}
                if path.suffix == ".csv":
                    found[name] = {"sequence": next(csv.reader(path.read_text().splitlines()))}
                elif path.suffix == ".json":
                    found.update(_keys(name, json.loads(path.read_text())))
                elif path.suffix == ".vtu":
                    surface = meshio.read(path)
                    found[name] = {"set": [*surface.point_data, *surface.cell_data]}
                elif path.suffix == ".frd":
                    found[name] = {"sequence": path.read_text().splitlines()[2].split()}
                elif path.suffix == ".sofa":
                    with h5py.File(path) as file:
                        found[name] = {"set": sorted(file)}
    return found


PARTS = {"names": names, "flags": flags, "outputs": outputs}


def _keeps_order(old, new):
    return [item for item in new if item in old] == old


def _accepts(old, new):
    """Whether every call that fitted the old parameters means the same with the new ones."""
    old, new = (
        [re.fullmatch(r"([/:*]*)(\w+)(=.*)?", text).groups() for text in listed] for listed in (old, new)
    )
    ordered = [item for item in new if item[0] in ("", "/")]
    named = {item[1]: item for item in new if item[0] in ("", ":")}
    matches = []
    for place, (kind, name, default) in enumerate(old):
        if kind.startswith("*"):
            # A new parameter before *rest would take one of its values.
            same_place = kind == "**" or len(ordered) == place
            match = next((item for item in new if item[0] == kind and same_place), None)
        elif kind == ":":
            match = named.get(name)
        else:
            match = ordered[place] if place < len(ordered) else None
            match = match if kind == "/" or match == named.get(name) else None
        if match is None or default not in (None, match[2]):
            return False
        matches.append(match)
    optional = all(item in matches or item[0].startswith("*") or item[2] for item in new)
    return optional and _keeps_order(matches, new)


RULES = {
    "exactly": lambda old, new: old == new,
    "set": lambda old, new: set(old) <= set(new),
    "order": _keeps_order,
    "sequence": lambda old, new: new[: len(old)] == old,
    "parameters": _accepts,
}


def breaks(old, new):
    """Say what a program written against the old interface would miss in the new one."""
    found = [f"{name} is gone" for name in old if name not in new]
    for name in old.keys() & new.keys():
        for rule, before in old[name].items():
            now = new[name].get(rule)
            if now is None or not RULES[rule](before, now):
                found.append(f"{name} had {before}, and has {now}")
    return sorted(found)


if __name__ == "__main__":
    sections = [
        f'"{title}": {{\n' + ",\n".join(json.dumps(dict([row]))[1:-1] for row in part().items()) + "\n}"
        for title, part in PARTS.items()
    ]
    with open(sys.argv[1], "x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(sections) + "\n}\n")
