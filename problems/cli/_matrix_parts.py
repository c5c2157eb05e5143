"""The matrices of a system by their roles, checked as they are taken."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from paramsolve import InputError, as_double

from ._exports.entries import Entries, RowLabels
from ._matrix_names import HOW, STRUCTURAL, Claim, Named, collect
from ._numbering import from_mapping, place
from ._terminal import terminal
from ._triangles import stored_whole

MAX_UNKNOWNS = 20_000_000
_SQUARE = "K", "M", "damping", "structural damping", "A", "B", "C", "D", "E"
# Numbers with such a name may be meant as a damping, a time step or a delay.
_TELLING = r"(?i)alpha|beta|eta|zeta|xi|g|ge|h|tau|(?-i:T)|.*(damp|loss|rayleigh|delay).*"
# Nastran punches this list of its unknowns beside the matrices.
_HARMLESS = "VAX"


class Parts:
    """All that some arguments name. ``used`` says what has been taken as what."""

    def __init__(self, arguments: Sequence[str]) -> None:
        files: dict[Path, dict[str, Any]] = {}
        found = [each for argument in arguments for each in collect(argument, files)]
        best: dict[int, tuple[bool, Claim]] = {}
        for each in found:
            best[id(each.matrix)] = min(
                best.get(id(each.matrix), (True, each.claim)), (not each.role, each.claim)
            )
        once = {
            (id(each.matrix), each.role): each
            for each in found
            if best[id(each.matrix)] == (not each.role, each.claim)
        }
        # MATLAB writes [] for a matrix that is absent.
        self._found = [
            each
            for each in once.values()
            if each.claim is Claim.GIVEN or 0 not in getattr(each.matrix, "shape", ())
        ]
        self.paths, self.used, self._taken = list(files), dict[str, str](), set[int]()
        self.numbering: RowLabels | None = None

    def of(self, role: str) -> list[Named]:
        """Return those with the best claim to a role."""
        own = [each for each in self._found if each.role == role]
        return [each for each in own if each.claim == min(other.claim for other in own)]

    def called(self, pattern: str) -> list[Named]:
        """Return those with a name that have not been taken."""
        return [each for each in self._unused() if re.fullmatch(pattern, each.name)]

    def recast(self, named: Sequence[Named], role: str) -> None:
        """Give some another role."""
        self._found = [
            each._replace(role=role) if any(each is other for other in named) else each
            for each in self._found
        ]

    def tell_structural(self) -> None:
        """Recast the dampings whose names call them structural."""

        def called_so(role: str) -> list[Named]:
            return [each for each in self.of(role) if re.search(STRUCTURAL, each.origin.rpartition(":")[2])]

        named = [each for each in called_so("damping") if each.claim is not Claim.GIVEN]
        if named and called_so("K"):
            raise InputError(
                f"{named[0].origin} may be the viscous damping of a structure, or a structural damping; write"
                f" damping={named[0].origin} or structural={named[0].origin}"
            )
        self.recast(named, "structural damping")

    def size(self, role: str) -> int:
        """Give all lists of entries their rows, and return the size of the matrix that leads the system."""
        if not self.of(role):
            raise self._missing(role)
        lead, square = self.of(role)[0], [each.matrix for own in _SQUARE for each in self.of(own)]
        if isinstance(lead.matrix, Entries) and lead.matrix.labelled:
            both = [each for each in square if isinstance(each, Entries) and each.labelled == "both"]
            self.numbering = RowLabels(
                np.unique(np.concatenate([lead.matrix.rows, *(own for each in both for own in each[:2])]))
            )
            n = len(self.numbering.labels)
        elif isinstance(lead.matrix, Entries):
            n = int(max(lead.matrix.rows.max(), lead.matrix.columns.max())) + 1
        else:
            n = self._fitting(role, None, None)[1].shape[0]
        self._found = [self._placed(each, n) if each.role else each for each in self._found]
        # A variable such as ca or p is no part of the system unless it has a size of that.
        for each in self._found:
            if each.claim is Claim.FURTHER and ":" in each.origin and hasattr(each.matrix, "shape"):
                scalar = np.prod(each.matrix.shape) == 1
                if not (scalar if each.role == "time step" else n in each.matrix.shape):
                    self.recast([each], "")
        return n

    def _placed(self, named: Named, n: int) -> Named:
        entries = named.matrix
        if not isinstance(entries, Entries) or not any(named is each for each in self.of(named.role)):
            return named
        if not entries.labelled and named.role not in set(_SQUARE) - {"B"}:
            raise InputError(
                f"{named.origin} states no size, so it serves only as a square matrix. Give loads and outputs"
                " by --force and --response, or as Matrix Market files"
            )
        if named.role == "M" and not entries.labelled and (rows := entries.rows.max() + 1) < n:
            short = f"{named.origin} ends at row {rows:,} of {n:,}"
            if entries.symmetric:
                raise InputError(f"{short}; check that all files are whole, and come from one model")
            terminal.warn(
                f"Warning: {short}. Unless the rest have no mass, it is cut short or of another model."
            )
        matrix = place(entries, named.origin, n, self.numbering)
        whole = entries.symmetric and matrix.shape == (n, n) and n <= MAX_UNKNOWNS
        return named._replace(matrix=stored_whole(matrix) if whole else matrix)

    def map_nodes(self, K: Any) -> None:
        """Take the numbering from a mapping, if the matrices have none. That of CalculiX lies beside them."""
        if self.numbering:
            return
        beside = [path.with_suffix(".dof") for path in self.paths if path.suffix.lower() == ".sti"]
        if not self.of("mapping") and beside and beside[0].is_file():
            self._found += collect(str(beside[0]), {})
        # A variable of that name may hold anything.
        named = [each for each in self.of("mapping") if each.claim is Claim.GIVEN or ":" not in each.origin]
        if len(named) > 1:
            raise InputError(f"both {named[0].origin} and {named[1].origin} could be the mapping; give one")
        if named:
            self.numbering = from_mapping(named[0].matrix, named[0].origin, K)
            self._use("nodes", named[0])

    def _use(self, role: str, named: Named) -> None:
        self.used[role] = named.origin
        self._taken.add(id(named.matrix))

    def _missing(self, role: str) -> InputError:
        label, remedy = ("the loads B", "Give --force NODE:DIRECTION. ") if role == "loads" else (role, "")
        listed = ", ".join(each.origin for each in self._found)
        return InputError(f"there is no matrix for {label} among: {listed}. {remedy}{HOW}")

    def _fitting(self, role: str, rows: int | None, columns: int | None) -> tuple[Named, Any]:
        named = self.of(role)
        if lists := [each for each in named if isinstance(each.matrix, Entries | RowLabels)]:
            raise InputError(f"{lists[0].origin} cannot be the {role}. {HOW}")
        fitting = [(each, own) for each in named if (own := _shaped(each.matrix, rows, columns)) is not None]
        if len(fitting) > 1:
            raise InputError(
                f"both {fitting[0][0].origin} and {fitting[1][0].origin} could be the {role}. {HOW}"
            )
        if fitting:
            return fitting[0]
        wanted = f"({rows or 'q'}, {columns or 'p'})" if rows or columns else "(n, n)"
        turned = _shaped(named[0].matrix.T, rows, columns) is not None
        remedy = (
            "store its transpose" if turned else "check that all files are whole, and come from one model"
        )
        also = f", or as damping ({columns}, {columns})" * (
            role == "outputs" and "M" in self.used and not turned
        )
        raise InputError(
            f"{named[0].origin} has shape {named[0].matrix.shape}, and as {role} it needs {wanted}{also};"
            f" {remedy}"
        )

    def take(self, role: str, rows: int | None, columns: int | None, needed: bool = False) -> Any:
        """Return the matrix of a role, which must have the sizes that are given. It stays as it was read."""
        if not self.of(role):
            if needed:
                raise self._missing(role)
            return None
        named, matrix = self._fitting(role, rows, columns)
        values = matrix.data if scipy.sparse.issparse(matrix) else matrix
        if values.dtype.kind not in "biufc" or not np.isfinite(values).all():
            raise InputError(f"{named.origin} holds NaN, infinity or text; check how it was exported")
        self._use(role, named)
        return as_double(matrix)

    def _unused(self) -> list[Named]:
        return [each for each in self._found if id(each.matrix) not in self._taken]

    @property
    def account(self) -> str:
        """What was read as what."""
        unused = ", ".join(each.origin for each in self._unused())
        taken = "; ".join(f"{role}: {origin}" for role, origin in self.used.items())
        return taken + f". Not used: {unused}" * bool(unused)

    def left_out(self, n: int) -> list[str]:
        """Return the origins of what was not taken, though it may belong to the equation."""

        def fits(named: Named) -> bool:
            if isinstance(named.matrix, Entries | RowLabels):
                return isinstance(named.matrix, Entries) and named.name != _HARMLESS
            telling = (named.role or re.fullmatch(_TELLING, named.name)) and named.matrix.sum() != 0
            return bool(telling or n in named.matrix.shape)

        return [each.origin for each in self._unused() if fits(each)]


def _shaped(matrix: Any, rows: int | None, columns: int | None) -> Any:
    """Return a matrix if it fits, or else None. A vector may lie either way; with no sizes, it is square."""
    length = rows or columns
    if (rows is None) != (columns is None) and sorted(matrix.shape) in ([length], [1, length]):
        shape = (length, 1) if rows else (1, length)
        matrix = matrix if matrix.shape == shape else matrix.reshape(shape)
    if len(matrix.shape) != 2:
        return matrix.reshape(1, 1) if matrix.shape in ((), (1,)) and rows == columns == 1 else None
    wanted = (rows or matrix.shape[0], columns or matrix.shape[1 if rows else 0])
    return matrix if matrix.shape == wanted else None
