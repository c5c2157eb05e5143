"""Find what no smooth fit can follow in sampled functions: kinks, branch points and noise."""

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
# A branch point is closed in on with so many samples, of which the five roughest give the next stretch.
_LOOKS = 17
# Their differences halve each time. They may stray from that by this factor, and must show it so many times.
_STRAY, _HALVINGS = 12, 8
# After fewer, it takes a fall by this factor at once to tell a smooth function from a kink.
_EARLY, _ABRUPT = 5, 8
# Differences below this part of the functions' size are rounding.
_ROUNDING = 1e-14
# Noise is looked for between these levels, in differences of these two orders.
_QUIETEST, LOUDEST, _ORDERS = 1e-12, 1e-2, (8, 14)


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
    return float(high[1]) if _QUIETEST < high[0] <= high[1] < LOUDEST and high[0] > low[0] / 3 else 0.0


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
    floor, differences = _floor(values, noise), _differences(t, values, _STENCIL)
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
    for first, after in _rough_stretches(differences, floor):
        if after - first < len(t) / 2:
            closer = np.linspace(t[first], t[after + _STENCIL - 1], 4 * (after - first + _STENCIL))
            if found := find_kinks(sample, closer, sample(closer), noise, zooms - 1):
                return found
    return []


def _floor(values: Array, noise: float) -> float:
    return float(max(_ROUNDING, 3 * noise) * norms(values, axis=1).max())


def _rough_stretches(differences: Array, floor: float) -> Array:
    """Return the first index of each run of differences that stand out, and the index after it."""
    rough = differences > _SHARP**2 * max(np.quantile(differences, 0.2), floor)
    return np.flatnonzero(np.diff(rough, prepend=False, append=False)).reshape(-1, 2)


def find_roots(
    sample: Callable[[Array], Array], mu: Array, t: Array, values: Array, noise: float
) -> list[complex]:
    """Return the square-root branch points that stand out among some samples, to the last bits of mu.

    ``sample`` gives more rows of ``values`` for values of mu. Those of ``mu`` lie at the positions t.
    """
    if len(mu) < 4 * _STENCIL or not values.any():
        return []
    floor, differences = _floor(values, noise), _differences(t, values, _STENCIL)
    found = []
    for first, after in _rough_stretches(differences, floor):
        k = first + np.argmax(differences[first:after])
        found.append(_closed_in(sample, mu[k], mu[k + _STENCIL], floor))
    return [point for point in found if point is not None]


def _closed_in(sample: Callable[[Array], Array], low: complex, high: complex, floor: float) -> complex | None:
    """Narrow a stretch to its roughest quarter, for as long as the functions look like a root there."""
    ends, finest, sizes = (low, high), 1e-20 * abs(high - low), list[float]()
    while True:
        mu = np.linspace(low, high, _LOOKS)
        differences = norms(np.diff(sample(mu), 4, axis=0), axis=1)
        sizes.append(differences.max() * 2 ** len(sizes))
        if not sizes[0] / _STRAY < sizes[-1] < _STRAY * sizes[0]:
            # If the functions turn smooth at last, the branch point lies just off the range.
            abruptly = len(sizes) > _EARLY and sizes[-1] < sizes[-2] / _ABRUPT
            if sizes[-1] > sizes[0] or not (abruptly or len(sizes) > _HALVINGS):
                return None
            if low in ends or high in ends:
                return _beyond(sample, *((low, high) if low in ends else (high, low)))
            return mu[_LOOKS // 2].item()
        last_bits = abs(high - low) <= max(4 * _LOOKS * np.spacing(abs(low)), finest)
        if last_bits or differences.max() < _SHARP * floor:
            break
        low, high = mu[np.argmax(differences) + np.array([0, 4])]
    if len(sizes) < _HALVINGS:
        return None
    if min(abs(mu)) <= abs(high - low):
        return 0.0
    # A root is steepest right at its branch point.
    mu = np.array(list(dict.fromkeys(np.linspace(low, high, 4 * _LOOKS + 1).tolist())))
    return mu[1 + np.argmax(norms(np.diff(sample(mu), 2, axis=0), axis=1))].item()


def _beyond(sample: Callable[[Array], Array], end: complex, inner: complex) -> complex | None:
    """Return the branch point just outside the end of a range, from how the functions rise there."""
    first, second = norms(np.diff(sample(end + (inner - end) * np.array([0, 1, 4])), axis=0), axis=1)
    if not first < second < 3 * first:
        return None
    # For sqrt(d + x) at x = 0, 1 and 4, this is the square of the first difference.
    rise = (3 * first / second - 1) / (1 + second / first)
    return np.asarray(end - (inner - end) * (1 - rise) ** 2 / (4 * rise)).item()
