"""Cut a piece in two, and give each half the vectors that serve it.

Each resonance takes a vector, and the small problems grow with the third power of their number. A step serves
the resonances near its shift, so a cut loses little of the work done.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._linalg import norms
from .._model.patch import Patch
from .._model.poles import find_poles
from .._model.small import combined
from .._ranges import Range, split
from .._strategies.state import RunState
from .._types import Array
from .basis import vectors_of

# A half leaves out the directions that add less than this part to the residual that it has reached.
_KEPT = 0.5
# That residual counts as at least the first part of tol. Where it misses tol by a factor, it counts as that
# factor to the second power, since most vectors that would keep such a solution serve other places.
_BEST, _LOOSER = 0.1, 1.4
# Each half has at least this part of the piece's length.
_SHORTEST = 0.02
# The solutions near a pole show its mode, so it need be known only to this part of the piece.
_ROUGHLY = 1e-3


def halves(state: RunState, shifts: Sequence[complex]) -> tuple[Range, Range]:
    """Cut a piece between the middle of its shifts and the middle of the digits that it still lacks."""
    span, left = state.span, np.cumsum(state.deficits)
    middles = np.median(span.locate(shifts).real), span.locate(state.points[left >= left[-1] / 2][0]).real
    return split(span, float(np.clip(np.mean(middles), _SHORTEST, 1 - _SHORTEST)))


def inheritance(patch: Patch, shifts: Sequence[complex], tol: float) -> Array:
    """Return the fewest vectors in the span of a basis that do as well as it on the range of its patch."""
    (s, _, size), span = patch.T.shape, patch.span
    mu = np.unique(np.append(span.at(np.linspace(0, 1, 17)), shifts))
    if 2 * len(set(shifts)) <= len(shifts):
        # Steps that stay at one shift find resonances all around it.
        poles = find_poles(patch, 0.1, 1.0, _ROUGHLY)[0]
        mu = np.union1d(mu, np.append(span.grid(33), span.at(np.clip(span.locate(poles).real, 0, 1))))
    weights, c = patch.companion.weights(mu), patch.coordinates(mu)
    goal = tol * patch.rhs_norms(mu)
    reached = goal * np.maximum(norms(patch.misfit(weights, c), axis=1) / goal, _BEST) ** _LOOSER
    # With this factor of P on the whole piece, a change in c is as long as the residual that it makes.
    terms = combined(np.asarray(np.linalg.qr(weights[:, :s], mode="r")) / len(mu) ** 0.5, patch.T)
    R = np.asarray(np.linalg.qr(terms.reshape(-1, size), mode="r"))
    solutions = np.hstack(list(c / reached[:, None]))
    if patch.projection:
        R, solutions = np.vstack([R.real, R.imag]), np.hstack([solutions.real, solutions.imag])
    _, sizes, right = np.linalg.svd(R @ solutions, full_matrices=False)
    return vectors_of(patch, solutions @ (right[sizes > _KEPT].conj().T / sizes[sizes > _KEPT]))
