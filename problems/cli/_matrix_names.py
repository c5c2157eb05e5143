"""Which part of a system a matrix is, by the name of its variable or its file."""

from __future__ import annotations

import re
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

from paramsolve import InputError

from ._exports.entries import RowLabels
from ._matrix_files import read_matrices

HOW = (
    "Name a matrix as in K=stiff.mtx or K=model.mat:Kaa, with K, M, damping, structural, loads, outputs and"
    " Cv, or E, A, B, C and D"
)
# What B, C, D and E stand for depends on the kind of system and on their shape.
_USUAL = {
    "K": "k|stiff(ness)?|sti",
    "M": "m|mass?",
    "damping": "damp(ing)?",
    "loads": "f|loads?|forces?|rhs|inputs?",
    "outputs": "l|outputs?|cp",
    **{letter: letter.lower() for letter in "ABCDE"},
}
# Nastran ends a name in the set of its unknowns.
_SET = "2?(aa|gg|xx|hh|dd|ff|nn|pp)x?"
_FURTHER = {
    "K": f"stif|k{_SET}",
    "M": f"m{_SET}",
    "damping": f"dmpv|viscous(damp(ing)?)?|b{_SET}",
    "structural damping": f"dmps|(struct(ural)?|hysteretic)damp(ing)?|k4({_SET})?",
    "loads": "p(2?[agxhdf]x?)?",
    "velocity outputs": "cv",
    "acceleration outputs": "ca",
    "time step": "(?-i:Ts)|sampl(e|ing)time",
    "mapping": "map(ping)?|dofs?|mapback",
}
_GIVEN_ONLY = {"structural damping": "s|structural|hysteretic"}
STRUCTURAL = r"(?i)(?<![a-z])struct(ural)?(?![a-z])|structural|hyst|k4|dmps"


class Claim(IntEnum):
    """How a matrix came by its role. Of two for one role, the lower is taken."""

    GIVEN = 0
    USUAL = 1
    FURTHER = 2


class Named(NamedTuple):
    """A matrix, with its role if it has one."""

    role: str
    claim: Claim
    matrix: Any
    origin: str
    name: str
    """That of its variable, or else of its file."""


def _role(word: str, *tables: dict[str, str]) -> str:
    plain = re.sub(r"(?i)[\W_]|matrix", "", word) if len(tables) > 1 else word
    return next(
        (role for table in tables for role, names in table.items() if re.fullmatch(names, plain, re.I)), ""
    )


def _of_variable(key: str) -> tuple[str, Claim]:
    name = key.rpartition(".")[2]
    usual = _role(name, _USUAL)
    return (usual, Claim.USUAL) if usual else (_role(name, _USUAL, _FURTHER), Claim.FURTHER)


def _of_file(path: Path) -> tuple[str, Claim]:
    """Take the last word that names a part. Only if there is none are words sought inside others."""
    stem = re.sub(r"(?i)(\.(mtx|mm|npz|npy|mat|gz|bz2))+$", "", path.name)
    words = re.findall(r"(STIF|MASS|DMP[VS]|LOAD)\d+$", stem) or re.split(r"[\W_]+", stem)
    inner = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", stem)
    for claim, table, among in [
        (Claim.USUAL, _USUAL, words),
        (Claim.FURTHER, _FURTHER, words),
        (
            Claim.FURTHER,
            _USUAL | {role: f"{_USUAL.get(role, '')}|{own}" for role, own in _FURTHER.items()},
            inner,
        ),
    ]:
        if roles := [role for word in among if word and (role := _role(word, table))]:
            return roles[-1], claim
    return "", Claim.FURTHER


def _named(path: Path, key: str, matrix: Any, role: str, claim: Claim) -> Named:
    return Named(role, claim, matrix, f"{path.name}:{key}".rstrip(":"), key.rpartition(".")[2] or path.name)


def collect(argument: str, files: dict[Path, dict[str, Any]]) -> list[Named]:
    """Read FILE, NAME=FILE or NAME=FILE:VARIABLE. ``files`` holds what has been read, and gains this one."""
    name, equals, rest = argument.partition("=")
    if not equals or Path(argument).exists():
        name, rest = "", argument
    elif not (role := _role(name, _USUAL, _FURTHER, _GIVEN_ONLY)):
        raise InputError(f"{name!r} names no part of a system. {HOW}")
    whole = not name or Path(rest).exists() or ":" not in rest[2:]
    file, variable = (rest, "") if whole else rest.rsplit(":", 1)
    if (path := Path(file)) not in files:
        files[path] = read_matrices(path)
    matrices = files[path]
    if not name:
        return _by_their_names(path, matrices)
    key = variable or (next(iter(matrices)) if len(matrices) == 1 else name)
    key = key if key in matrices else next((own for own in matrices if own.lower() == key.lower()), key)
    if key not in matrices:
        raise InputError(f"{file} has no matrix {key!r}; it holds: {', '.join(matrices) or 'none'}. {HOW}")
    if isinstance(matrices[key], RowLabels) and role != "mapping":
        raise InputError(f"{file} lists unknowns, so it cannot be {name}; give it with no name")
    # The others are not asked for, but a time step among them still changes the equation.
    others = [
        _named(path, own, matrix, "time step" * (_of_variable(own)[0] == "time step"), Claim.FURTHER)
        for own, matrix in matrices.items()
        if own != key
    ]
    return [_named(path, key, matrices[key], role, Claim.GIVEN), *others]


def _by_their_names(path: Path, matrices: dict[str, Any]) -> list[Named]:
    found = [_named(path, key, matrix, *_of_variable(key)) for key, matrix in matrices.items()]
    if len(found) == 1 and isinstance(found[0].matrix, RowLabels):
        return [found[0]._replace(role="mapping")]
    if len(found) == 1 and found[0].claim is Claim.FURTHER:
        role, claim = _of_file(path)
        if role and (claim is Claim.USUAL or not found[0].role):
            found = [found[0]._replace(role=role, claim=claim, name=path.name)]
    if not any(each.role for each in found):
        listed = ", ".join(each.origin for each in found) or path
        raise InputError(f"the names do not tell what {listed} is. {HOW}")
    return found
