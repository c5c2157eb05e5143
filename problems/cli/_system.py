"""The equation that some matrices make, with its loads and its outputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from paramsolve import Array, InputError
from paramsolve.backends import SplitFamily

from ._exports.entries import RowLabels
from ._matrix_names import HOW, Claim
from ._matrix_parts import MAX_UNKNOWNS, Parts
from ._numbering import from_stiffness, picks
from ._terminal import terminal
from ._triangles import is_half, mirrored

# The loads are held in full.
_MAX_LOADS = 2**28
# An output is y, its first or its second derivative in time.
_OUTPUTS = "outputs", "velocity outputs", "acceleration outputs"
_DELAYS = r"(?i)(input|output|io|internal)_?delay"
_STEPS = r"(?i)dt|ts|delta_?t|t_?sample|time_?step|fs|sampl(e|ing)_?(rate|period|interval)"


class System(NamedTuple):
    """P(omega) x = B for the time factor exp(+i omega t), with y = outputs x + feedthrough."""

    family: SplitFamily
    outputs: Any
    """A matrix, or a function of omega that gives one."""
    feedthrough: Array | None
    responses: int
    """The number of pairs of an output and an input."""
    numbering: RowLabels | None
    time_step: float


@dataclass(frozen=True)
class Description:
    """The options that say which system is swept."""

    files: tuple[str, ...]
    loss_factor: float
    forces: tuple[str, ...]
    responses: tuple[str, ...]
    mirror: bool | None
    time_step: float | None

    def read(self) -> System:
        """Return the system, and say what was read as what."""
        parts = Parts(self.files)
        claims = {role: named[0].claim for role in "KA" if (named := parts.of(role))}
        if len(claims) == 2 and claims["K"] == claims["A"]:
            raise InputError("the files hold both K and A; choose the system, as in K=FILE:K or A=FILE:A")
        lead = min(claims, key=claims.__getitem__, default="K")
        n = parts.size(lead)
        step = self._step(parts, lead)
        matrices = self._first_order(parts, n) if lead == "A" else self._second_order(parts, n)
        if n > MAX_UNKNOWNS:
            raise InputError(f"{parts.used[lead]} has {n:,} rows, over the limit of {MAX_UNKNOWNS:,}")
        matrices = self._whole({role: _stored(matrix) for role, matrix in matrices.items()}, parts)
        parts.map_nodes(matrices[lead])
        numbering = parts.numbering or self._counted(matrices.get("K"), parts)
        loads = self._ports(parts, "loads", "--force", self.forces, n, numbering)
        if n * loads.shape[1] > _MAX_LOADS:
            raise InputError(
                f"the loads have {n * loads.shape[1]:,} numbers, over the limit of {_MAX_LOADS:,}"
            )
        loads = loads.toarray() if scipy.sparse.issparse(loads) else loads
        outputs, count = self._outputs(parts, loads, numbering)
        # A feedthrough belongs to the inputs and the outputs of the files.
        p, own = loads.shape[1], not (self.forces or self.responses)
        feedthrough: Any = parts.take("feedthrough", count, p) if own else None
        feedthrough = feedthrough.toarray() if scipy.sparse.issparse(feedthrough) else feedthrough
        sizes = (
            f"{k:,} {noun}{'s' * (k != 1)}" for k, noun in [(n, "unknown"), (p, "input"), (count, "output")]
        )
        terminal.say(f"{', '.join(sizes)}. {parts.account}.")
        if unused := parts.left_out(n):
            terminal.warn(
                f"Warning: {', '.join(unused)} would fit this system, but"
                f" {'is' if len(unused) == 1 else 'are'} not used. If the equation needs that:"
                f" {HOW[0].lower()}{HOW[1:]}."
            )
        matrices[lead] = _held_at_zero(matrices, lead, loads, parts.used["loads"])
        functions: dict[str, Any] = {
            "K": 1 + 1j * self.loss_factor,
            "M": lambda w: -w * w,
            "damping": lambda w: 1j * w,
            "structural damping": 1j,
            "E": lambda w: np.exp(1j * w * step) if step else 1j * w,
            "A": -1,
        }
        family = SplitFamily(list(matrices.values()), [functions[role] for role in matrices], loads)
        return System(family, outputs, feedthrough, count * p, numbering, step)

    def _step(self, parts: Parts, lead: str) -> float:
        """Return the time step of a system in discrete time, or 0."""
        if lead == "K":
            if self.time_step:
                raise InputError("--time-step is for the form E, A, B, C, and this system has K and M")
            return 0.0
        for named in parts.called(_DELAYS):
            if abs(named.matrix).sum():
                raise InputError(f"{named.origin} is not zero, and delays are not supported; set it to zero")
        if self.time_step is not None:
            parts.used["time step"] = f"{self.time_step:g} s"
            return self.time_step
        remedy = "give --time-step SECONDS, or --time-step 0 for continuous time"
        if (step := parts.take("time step", 1, 1)) is not None:
            if np.iscomplexobj(step) or step.sum() < 0:
                raise InputError(f"{parts.used['time step']} states no time step; {remedy}")
            return float(step.sum())
        for named in parts.called(_STEPS):
            if np.prod(named.matrix.shape) == 1 and named.matrix.sum():
                raise InputError(f"{named.origin} may mean that the system is in discrete time; {remedy}")
        return 0.0

    def _first_order(self, parts: Parts, n: int) -> dict[str, Any]:
        if self.loss_factor:
            raise InputError("--loss-factor needs a stiffness K, and this system has the form E, A, B, C")
        for letter, role in ("B", "loads"), ("C", "outputs"), ("D", "feedthrough"):
            parts.recast(parts.of(letter), role)
        A, E = parts.take("A", n, n), parts.take("E", n, n)
        masses = [each for each in parts.of("M") if each.matrix.shape == (n, n)]
        if E is None and masses:
            raise InputError(
                f"{masses[0].origin} may be the E of E x' = A x + B, or a mass beside the stiffness"
                f" {parts.used['A']}; write E={masses[0].origin} or K={parts.used['A']}"
            )
        return {"E": scipy.sparse.eye_array(min(n, MAX_UNKNOWNS)) if E is None else E, "A": A}

    def _second_order(self, parts: Parts, n: int) -> dict[str, Any]:
        # Nastran's letter for the damping is B.
        for named in parts.of("B"):
            others = self.forces or any(
                named.claim is not Claim.GIVEN or each.claim is Claim.GIVEN for each in parts.of("loads")
            )
            square = named.matrix.shape == (n, n) and not _selects(named.matrix)
            parts.recast([named], "damping" if square and others else "loads")
            if square and not others and n > 1:
                terminal.warn(
                    f"Warning: {named.origin} is square, and is taken for {n:,} loads. If it is a damping, as"
                    " in Nastran, give the loads too, or --force."
                )
        for letter, other in ("C", "outputs"), ("D", "feedthrough"), ("E", "damping"):
            for named in parts.of(letter):
                parts.recast([named], "damping" if named.matrix.shape == (n, n) else other)
        parts.tell_structural()
        for named in [] if parts.of("damping") or parts.of("outputs") else parts.of("velocity outputs"):
            if named.claim is not Claim.GIVEN and named.matrix.shape == (n, n) != (1, 1):
                raise InputError(
                    f"{named.origin} may be a viscous damping, or outputs of velocity; write"
                    f" damping={named.origin} or Cv={named.origin}"
                )
        roles = "K", "M", "damping", "structural damping"
        matrices = {role: parts.take(role, n, n, needed=role in ("K", "M")) for role in roles}
        if (S := matrices["structural damping"]) is not None and abs(S.imag).max() > 0:
            raise InputError(
                f"{parts.used['structural damping']} is complex, and a structural damping S is real, as in K"
                " + iS"
            )
        return {role: matrix for role, matrix in matrices.items() if matrix is not None}

    def _whole(self, matrices: dict[str, Any], parts: Parts) -> dict[str, Any]:
        """Mirror or refuse the matrices that hold one triangle."""
        halves = [role for role, matrix in matrices.items() if self.mirror is not False and is_half(matrix)]
        listed = " and ".join(parts.used[role] for role in halves)
        remedy = "Pass --mirror to make each symmetric, or --no-mirror to take it as it is"
        if self.mirror and halves:
            terminal.say(f"Mirrored {listed}.")
            return matrices | {role: mirrored(matrices[role]) for role in halves}
        # A state matrix may well be triangular, and so may the E of a system with algebraic equations.
        if any(role != "A" and (role != "E" or matrices[role].diagonal().all()) for role in halves):
            raise InputError(f"{listed} hold{'s' * (len(halves) == 1)} one triangle alone. {remedy}")
        if halves:
            terminal.warn(f"Warning: {listed} may hold one triangle of a symmetric matrix alone. {remedy}.")
        return matrices

    def _counted(self, stiffness: Any, parts: Parts) -> RowLabels | None:
        """Return a numbering for files that have none, if nodes are asked for."""
        if stiffness is None or not any(":" in text for text in (*self.forces, *self.responses)):
            return None
        if parts.used["K"].lower().endswith(".sti"):
            raise InputError(f"the nodes of {parts.used['K']} are in its .dof file; give that too")
        if numbering := from_stiffness(stiffness):
            terminal.warn(
                "Warning: the files name no nodes, so these are counted from 1 in the order of the rows. That"
                " is their own number only if the model's numbers have no gaps, and no fixed node is left"
                " out."
            )
        return numbering

    def _ports(
        self, parts: Parts, role: str, flag: str, given: tuple[str, ...], n: int, numbering: RowLabels | None
    ) -> Any:
        """Return the loads, or the outputs transposed: those of a flag, or else those of the files."""
        if not given:
            return parts.take(role, n, None, needed=True)
        if named := [each for each in parts.of(role) if each.claim is Claim.GIVEN]:
            raise InputError(f"both {flag} and {named[0].origin} give the {role}; leave out one")
        parts.used[role] = f"{flag} {' '.join(given)}"
        places = picks(flag, given, n, numbering), np.arange(len(given))
        return scipy.sparse.csc_array((np.ones(len(given)), places), shape=(n, len(given)))

    def _outputs(self, parts: Parts, loads: Array, numbering: RowLabels | None) -> tuple[Any, int]:
        """Return the outputs, and their number."""
        n = len(loads)
        if self.responses:
            ports = self._ports(parts, "outputs", "--response", self.responses, n, numbering)
            return ports.T, len(self.responses)
        found: dict[int, Any] = {}
        for order, role in enumerate(_OUTPUTS if "K" in parts.used else _OUTPUTS[:1]):
            if (matrix := parts.take(role, None, n)) is not None:
                found[order] = scipy.sparse.csr_array(matrix) if scipy.sparse.issparse(matrix) else matrix
        if not found:
            parts.used["outputs"] = "at the loads"
            return loads.T, loads.shape[1]
        if len(counts := {matrix.shape[0] for matrix in found.values()}) > 1:
            listed = " and ".join(parts.used[_OUTPUTS[order]] for order in found)
            raise InputError(f"{listed} add up to one set of outputs, so they need the same number of rows")
        if list(found) == [0]:
            return found[0], counts.pop()
        return lambda w: sum((1j * w) ** order * matrix for order, matrix in found.items()), counts.pop()


def _stored(matrix: Any) -> Any:
    """A sparse matrix that was stored in full would make all of P dense."""
    dense = isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) > matrix.size / 10
    return matrix if dense else scipy.sparse.csr_array(matrix)


def _selects(matrix: Any) -> bool:
    """Return whether a square matrix has a single 1 for each of its columns, and nothing else."""
    return bool(
        np.array_equal((values := scipy.sparse.coo_array(matrix).data)[values != 0], np.ones(matrix.shape[0]))
    )


def _held_at_zero(matrices: dict[str, Any], lead: str, loads: Array, origin: str) -> Any:
    """Return the leading matrix, in which a row that is empty in all says that its unknown is zero."""
    rows, columns = (sum(abs(matrix).sum(axis=axis) for matrix in matrices.values()) for axis in (1, 0))
    fixed = np.asarray(rows == 0)
    if len(loose := np.flatnonzero((columns == 0) & ~fixed)):
        raise InputError(
            f"column {loose[0] + 1:,} is empty in all matrices, so nothing sets that unknown; check the"
            " export"
        )
    if len(loaded := np.flatnonzero(fixed & loads.any(axis=1))):
        raise InputError(
            f"row {loaded[0] + 1:,} is empty in all matrices, so its unknown is fixed, yet {origin} loads it;"
            " move or remove that load"
        )
    if not fixed.any():
        return matrices[lead]
    terminal.say(
        f"Rows that are empty in all matrices are fixed unknowns: {fixed.sum():,} of {len(fixed):,}."
    )
    sizes = abs(matrices[lead].diagonal())
    typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return matrices[lead] + scipy.sparse.diags_array(typical * fixed)
