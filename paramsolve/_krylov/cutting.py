"""Cut a piece in two when its basis is full, and give each half the vectors that serve it.

Each resonance takes a vector, and the small problems grow with a high power of their number. A step serves
the resonances near its shift, so a cut loses little of the work done.
"""

from __future__ import annotations

import numpy as np

from .._linalg import norms
from .._model.patch import Patch
from .._model.poles import find_poles
from .._model.small import combined
from .._ranges import Points, Range, split
from .._strategies.state import RunState
from .._types import Array
from .pace import Pace

# Beside its resonances, a piece takes about this many vectors for each right-hand side and digit.
_PER_DIGIT = 1.7
# It may take this many more.
_ROOM = 40
# A basis may outgrow its capacity by this factor if that is likely to finish the piece.
_GRACE = 1.2
# A half keeps a solution that meets tol to the first part of it. One that misses tol by a factor is kept
# to that factor raised to the second number, since most of its vectors serve other places.
_KEPT, _LOOSER = 0.5, 1.4


def capacity(pace: Pace, tol: float, max_iterations: int) -> int:
    """Return the size at which a basis is full."""
    background = _PER_DIGIT * pace.width * -np.log10(tol)
    return int(min(background + _ROOM, 0.75 * max_iterations * pace.width))


def outgrown(trend: list[tuple[int, float]], full: int) -> bool:
    """Return whether a piece is to be cut, given the size of the basis and the mean deficit at each look."""
    if len(trend) < 2 or trend[-1][0] < full:
        return False
    size, left = trend[-1]
    earlier, before = next((look for look in trend[-2::-1] if look[0] <= 0.85 * size), trend[0])
    return left * (size - earlier) >= max(before - left, 0) * (_GRACE * full - size) or size >= _GRACE * full


def halves(state: RunState, shifts: list[complex]) -> tuple[Range, Range] | None:
    """Cut a piece where half of its shifts, and half of the digits still to be gained, lie on each side."""
    span = state.span
    if isinstance(span, Points) and len(span.values) < 2:
        return None
    t, left = span.locate(state.points).real, state.deficits
    total = np.cumsum(left)
    middle = (np.median(span.locate(shifts).real) + t[np.searchsorted(total, total[-1] / 2)]) / 2
    return split(span, float(np.clip(middle, 0.02, 0.98)))


def inheritance(patch: Patch, shifts: list[complex], tol: float) -> Array:
    """Return the fewest vectors in the span of a basis that do as well as it on the range of its patch."""
    (s, _, size), span = patch.T.shape, patch.span
    mu = np.unique(np.append(span.at(np.linspace(0, 1, 17)), shifts))
    if 2 * len(set(shifts)) <= len(shifts):
        # Steps that stay at one shift find resonances all around it.
        poles = find_poles(patch, 0.1, 1.0)[0]
        mu = np.union1d(mu, np.append(span.grid(33), span.at(np.clip(span.locate(poles).real, 0, 1))))
    weights, c = patch.companion.weights(mu), patch.coordinates(mu)
    goal = tol * patch.rhs_norms(mu)
    reached = goal * np.maximum(norms(patch.misfit(weights, c), axis=1) / goal, 0.1) ** _LOOSER
    # With this factor of P on the whole piece, a change in c is as long as the residual that it makes.
    terms = combined(np.asarray(np.linalg.qr(weights[:, :s], mode="r")) / len(mu) ** 0.5, patch.T)
    R = np.linalg.qr(terms.reshape(-1, size), mode="r")
    scaled = np.hstack(list(c / reached[:, None]))
    _, sizes, right = np.linalg.svd(R @ scaled, full_matrices=False)
    return np.asarray((scaled @ (right[sizes > _KEPT].conj().T / sizes[sizes > _KEPT])).T @ patch.basis)
