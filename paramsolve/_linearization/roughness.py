"""Find what no smooth fit can follow in sampled functions: kinks, and the noise of single precision."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._linalg import norms
from .._types import Array

# Each side of a kink is continued by a polynomial through this many samples. So a jump is found in any
# derivative up to the third, as at the knots of a cubic spline.
_STENCIL = 5
# A kink stands out by this factor from what is beside it.
_SHARP = 30
_ZOOMS = 3
# Differences below this part of the functions' size are rounding.
_ROUNDING = 1e-14
# Noise is looked for between these levels, in differences of these two orders.
_QUIETEST, _LOUDEST, _ORDERS = 1e-12, 1e-6, (8, 14)


def _differences(t: Array, values: Array, order: int) -> Array:
    """Return the size of each divided difference, scaled so that independent errors keep their size."""
    windows = sliding_window_view(t, order + 1)
    gaps = (windows[:, :, None] - windows[:, None]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    weights /= norms(weights, axis=1)[:, None]
    return norms((sliding_window_view(values, order + 1, axis=0) @ weights[:, :, None])[:, :, 0], axis=1)


def noise_level(t: Array, values: Array) -> float:
    """Return the noise in rows of samples at positions t, over the largest row; 0 if none shows.

    The differences of a smooth function fall as their order rises, and those of noise stay.
    """
    if len(t) < 2 * _ORDERS[1] or not (size := norms(values, axis=1).max()):
        return 0.0
    low, high = (np.quantile(_differences(t, values, order), [0.3, 0.9]) / size for order in _ORDERS)
    return float(high[1]) if _QUIETEST < high[0] <= high[1] < _LOUDEST and high[0] > low[0] / 3 else 0.0


def _continued(t: list[float], rows: list[Array], to: float) -> Array:
    """Return the value of the polynomial through the last few samples."""
    nodes = np.array(t[-_STENCIL:])
    weights = 1 / ((nodes[:, None] - nodes + np.eye(_STENCIL)).prod(axis=1) * (to - nodes))
    return rows[-1] + weights @ (np.array(rows[-_STENCIL:]) - rows[-1]) / weights.sum()


def _bisected(
    sample: Callable[[Array], Array], t: Array, values: Array, first: int, last: int, floor: float
) -> float:
    """Close in on a kink between two samples. A new one belongs to the side whose polynomial foresees it."""
    sides = [
        (t[first + 1 - _STENCIL : first + 1].tolist(), list(values[first + 1 - _STENCIL : first + 1])),
        (t[last : last + _STENCIL][::-1].tolist(), list(values[last : last + _STENCIL][::-1])),
    ]
    while (high := sides[1][0][-1]) - (low := sides[0][0][-1]) > 1e-15:
        middle = (low + high) / 2
        guesses = np.array([_continued(*side, middle) for side in sides])
        # If the functions vanish on one side, its piece must hold no trace of them.
        if norms(guesses[0] - guesses[1]) < floor / 10 and guesses.any(axis=1).all():
            return middle
        (row,) = sample(np.array([middle]))
        positions, rows = sides[int(np.argmin(norms(guesses - row, axis=1)))]
        positions.append(middle)
        rows.append(row)
    return low if sides[1][1][-1].any() else high


def _is_kink(sample: Callable[[Array], Array], place: float, step: float, floor: float) -> bool:
    """Return whether the functions are far smoother on each side of a place than across it."""
    t = place + step * np.arange(-_STENCIL, _STENCIL + 1)
    differences = _differences(t, sample(t), _STENCIL)
    across = differences[1:-1].max()
    return bool(across > _SHARP * max(differences[0], differences[-1], floor / 10))


def find_kinks(
    sample: Callable[[Array], Array], t: Array, values: Array, noise: float, zooms: int = _ZOOMS
) -> list[float]:
    """Return the positions of the kinks that stand out among some samples, in order.

    ``sample`` gives more rows of ``values``, whose columns are scaled by their importance.
    """
    if len(t) < 4 * _STENCIL or not values.any():
        return []
    floor = max(_ROUNDING, 3 * noise) * norms(values, axis=1).max()
    differences = _differences(t, values, _STENCIL)
    # For each two cells: the differences that reach across them, over the two that end there.
    windows = sliding_window_view(differences, _STENCIL + 3)
    sharpness = windows[:, 1:-1].max(axis=1) / np.maximum(windows[:, [0, -1]].max(axis=1), floor)
    found, tried = [], np.zeros(len(t), dtype=bool)
    for k in np.argsort(-sharpness)[: np.sum(sharpness > _SHARP)] + _STENCIL:
        if not tried[k]:
            tried[k - 2 : k + 3] = True
            place = _bisected(sample, t, values, k, k + 2, floor)
            found += [place] * _is_kink(sample, place, (t[k + 2] - t[k]) / 4, floor)
    if found or not zooms:
        return sorted(found)
    # Kinks that lie close together, or close to an end, show as one rough stretch.
    rough = differences > _SHARP**2 * max(np.quantile(differences, 0.2), floor)
    for first, after in np.flatnonzero(np.diff(rough, prepend=False, append=False)).reshape(-1, 2):
        if after - first < len(t) / 2:
            closer = np.linspace(t[first], t[after + _STENCIL - 1], 4 * (after - first + _STENCIL))
            if found := find_kinks(sample, closer, sample(closer), noise, zooms - 1):
                return found
    return []
