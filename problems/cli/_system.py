"""Tell from the names and shapes of some matrices which system they make."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from paramsolve import Array, InputError, as_double
from paramsolve.backends import SplitFamily

from ._matrix_files import read_matrices

# What each name stands for. C, D and E depend on the kind of system and on their shape.
_NAMES = {
    name: role
    for role, names in {
        "K": "k stiffness stiff",
        "M": "m mass",
        "damping": "damping damp",
        "A": "a",
        "loads": "b f load loads force forces rhs input inputs",
        "outputs": "l output outputs cp",
        "C": "c",
        "D": "d",
        "E": "e",
    }.items()
    for name in names.split()
}
_HOW = "Name a matrix as in K=stiff.mtx or K=model.mat:Kaa, with K, C, M, B and L, or E, A, B, C and D"


class _Named(NamedTuple):
    role: str
    matrix: Any
    origin: str
    given: bool
    """Whether the command line gave it this role."""


class System(NamedTuple):
    """P(omega) x = B for the time factor exp(+i omega t), with y = outputs x + feedthrough."""

    family: SplitFamily
    outputs: Any
    feedthrough: Array | None
    account: str
    """What was read as what."""


def _role_of_file(path: Path) -> str:
    words = re.split(r"[\W_]+", re.sub(r"(?i)(\.(mtx|mm|npz|npy|mat|gz|bz2))+$", "", path.name).lower())
    return next((_NAMES[word] for word in reversed(words) if word in _NAMES), "")


def _collect(argument: str) -> list[_Named]:
    """Read FILE, NAME=FILE or NAME=FILE:VARIABLE."""
    name, equals, rest = argument.partition("=")
    if not equals or Path(argument).exists():
        path = Path(argument)
        found = [
            _Named(
                _NAMES.get(key.rpartition(".")[2].lower(), "") if key else _role_of_file(path),
                value,
                f"{path.name}:{key}".rstrip(":"),
                False,
            )
            for key, value in read_matrices(path).items()
        ]
        if len(found) == 1 and not found[0].role:
            found = [found[0]._replace(role=_role_of_file(path))]
        if not any(each.role for each in found):
            raise InputError(
                f"the names do not tell what {', '.join(each.origin for each in found) or path} is. {_HOW}"
            )
        return found
    if name.lower() not in _NAMES:
        raise InputError(f"{name!r} names no part of a system. {_HOW}")
    file, variable = (rest, "") if Path(rest).exists() or ":" not in rest[2:] else rest.rsplit(":", 1)
    matrices = read_matrices(Path(file))
    key = variable or (next(iter(matrices)) if len(matrices) == 1 else name)
    if key not in matrices:
        raise InputError(f"{file} has no matrix {key!r}; it holds: {', '.join(matrices) or 'none'}. {_HOW}")
    return [_Named(_NAMES[name.lower()], matrices[key], f"{Path(file).name}:{key}".rstrip(":"), True)]


class _Parts:
    """The matrices by role."""

    def __init__(self, found: list[_Named]) -> None:
        given = {each.origin for each in found if each.given}
        # MATLAB writes [] for a matrix that is absent.
        self._found = [
            each for each in found if each.given or (each.origin not in given and 0 not in each.matrix.shape)
        ]
        self.used: dict[str, str] = {}

    def has(self, role: str, given: bool = False) -> bool:
        return any(each.role == role and each.given >= given for each in self._found)

    def rename(self, old: str, square: str, other: str, n: int) -> None:
        self._found = [
            each._replace(role=square if each.matrix.shape == (n, n) else other) if each.role == old else each
            for each in self._found
        ]

    def take(
        self, role: str, rows: int | None = None, columns: int | None = None, needed: bool = False
    ) -> Any:
        """Return the matrix of a role, which must have the sizes that are given."""
        named = [each for each in self._found if each.role == role and each.given == self.has(role, True)]
        if not named:
            if needed:
                label = "the loads B" if role == "loads" else role
                raise InputError(f"there is no matrix for {label} among: {self._origins}. {_HOW}")
            return None
        shaped = [(each, _shaped(each.matrix, rows, columns)) for each in named]
        fitting = [(each, matrix) for each, matrix in shaped if matrix is not None]
        if len(fitting) > 1:
            raise InputError(
                f"both {fitting[0][0].origin} and {fitting[1][0].origin} could be the {role}. {_HOW}"
            )
        if not fitting:
            shape, wanted = (
                named[0].matrix.shape,
                f"({rows or 'q'}, {columns or 'p'})" if rows or columns else "(n, n)",
            )
            turned = _shaped(named[0].matrix.T, rows, columns) is not None
            remedy = "store its transpose" if turned else "check that all matrices come from one model"
            also = f", or as damping ({columns}, {columns})" * (
                role == "outputs" and "M" in self.used and not turned
            )
            raise InputError(
                f"{named[0].origin} has shape {shape}, and as {role} it needs {wanted}{also}; {remedy}"
            )
        each, matrix = fitting[0]
        if (
            matrix.dtype.kind not in "biufc"
            or not np.isfinite(matrix.data if scipy.sparse.issparse(matrix) else matrix).all()
        ):
            raise InputError(f"{each.origin} holds NaN, infinity or text; check how it was exported")
        self.used[role] = each.origin
        return as_double(matrix)

    @property
    def _origins(self) -> str:
        return ", ".join(each.origin for each in self._found)

    @property
    def account(self) -> str:
        unused = ", ".join(each.origin for each in self._found if each.origin not in self.used.values())
        return "; ".join(
            f"{role}: {origin}" for role, origin in self.used.items()
        ) + f". Not used: {unused}" * bool(unused)


def _shaped(matrix: Any, rows: int | None, columns: int | None) -> Any:
    """Return a matrix if it fits, or else None. A vector may lie either way; with no sizes, it is square."""
    if (rows is None) != (columns is None) and sorted(matrix.shape) in (
        [rows or columns],
        [1, rows or columns],
    ):
        matrix = matrix.reshape((-1, 1) if rows else (1, -1))
    if len(matrix.shape) != 2:
        return matrix.reshape(1, 1) if matrix.shape in ((), (1,)) and rows == columns == 1 else None
    wanted = (rows or matrix.shape[0], columns or matrix.shape[1 if rows else 0])
    return (
        (scipy.sparse.csr_array(matrix) if scipy.sparse.issparse(matrix) else matrix)
        if matrix.shape == wanted
        else None
    )


def _refuse_a_triangle(matrix: Any, origin: str) -> None:
    if (scipy.sparse.triu(matrix, 1).count_nonzero() == 0) != (
        scipy.sparse.tril(matrix, -1).count_nonzero() == 0
    ):
        raise InputError(
            f"{origin} holds one triangle alone; export the whole matrix, or declare it symmetric"
        )


def read_system(arguments: Sequence[str], loss_factor: float) -> System:
    """Return the system in some files."""
    parts = _Parts([each for argument in arguments for each in _collect(argument)])
    second, first = (parts.has(role, parts.has("K", True) or parts.has("A", True)) for role in "KA")
    if second and first:
        raise InputError("the files hold both K and A; choose the system, as in K=FILE:K or A=FILE:A")
    functions: list[Any]
    if first:
        if loss_factor:
            raise InputError("--loss-factor needs a stiffness K, and this system has the form E, A, B, C")
        n = (A := parts.take("A")).shape[0]
        E = parts.take("E", n, n)
        matrices, functions = [scipy.sparse.eye_array(n) if E is None else E, A], [lambda w: 1j * w, -1]
        parts.rename("C", "outputs", "outputs", n)
        parts.rename("D", "feedthrough", "feedthrough", n)
    else:
        n = (K := parts.take("K", needed=True)).shape[0]
        for name, other in (("C", "outputs"), ("D", "feedthrough"), ("E", "damping")):
            parts.rename(name, "damping", other, n)
        matrices, functions = (
            [K, parts.take("M", n, n, needed=True)],
            [1 + 1j * loss_factor, lambda w: -w * w],
        )
        _refuse_a_triangle(K, parts.used["K"])
        if (damping := parts.take("damping", n, n)) is not None:
            matrices, functions = [*matrices, damping], [*functions, lambda w: 1j * w]
    loads = parts.take("loads", n, needed=True)
    loads = loads.toarray() if scipy.sparse.issparse(loads) else loads
    if (outputs := parts.take("outputs", None, n)) is None:
        outputs, parts.used["outputs"] = loads.T, "at the loads"
    feedthrough = parts.take("feedthrough", outputs.shape[0], loads.shape[1])
    feedthrough = feedthrough.toarray() if scipy.sparse.issparse(feedthrough) else feedthrough
    # A sparse matrix that was stored in full would make all of P dense.
    matrices = [
        matrix
        if isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) > matrix.size / 10
        else scipy.sparse.csr_array(matrix)
        for matrix in matrices
    ]
    p, q = loads.shape[1], outputs.shape[0]
    account = f"{n:,} unknowns, {p} input{'s' * (p != 1)}, {q} output{'s' * (q != 1)}. {parts.account}."
    return System(SplitFamily(matrices, functions, loads), outputs, feedthrough, account)
