"""Where to measure a model, so as to find the peaks of its residual that a fixed grid would step over.

Places are *positions* in the piece, from 0 to 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._history import Singularity
from .._ranges import Points, Range
from .._types import Array
from .measurement import Measurement
from .patch import Patch
from .poles import find_poles, graded_positions, local_length

# A pole this near to the range lies on it: P is singular there. No residual is small right at such a
# point, and the tolerance is pursued up to the second distance. Both are relative to the local length.
_ON_RANGE, KEEP_OUT = 1e-9, 1e-4
# Poles farther off than this make peaks that are wide enough for the grid.
_SHARP = 0.03
# A peak is found if its pole is known to this part of its width.
_SLACK = 0.1
# The even points of a coarse grid, and of a search. Both get more with the steps, up to the third number.
_COARSE, _FINE, _CROWDED = 33, 65, 16
# A pole gets more points if the residual beside it is this part of the largest.
_NOTABLE = 0.1
# A search zooms in twice on the six highest peaks, if they reach this part of the largest.
_ZOOMS, _ZOOMED_PEAKS, _RIVAL = 2, 6, 0.3
# A model is far below the goal at this part of it. Only its highest peak is then of interest.
_FAR_BELOW = 0.01
# A window is sought at these distances from its singular point: at one in so many, and then between two.
_OFFSETS, _STRIDE = np.geomspace(1e-14, 0.04, 100), 7
# Windows are excused from the tolerance while they cover at most this part of the piece.
_MAX_EXCUSED = 0.05


Measure = Callable[..., Measurement]
"""``ResidualMonitor.at``, for one model."""


@dataclass(frozen=True, eq=False)
class PeaksAndPoles:
    """What is known of a piece. A singular point is a row: its position, the distance to keep, its error."""

    singular_shifts: Array
    """Where the solver has found P singular."""
    singular_poles: Array = field(default_factory=lambda: np.zeros((0, 3)))
    """The poles of the model that lie on the range."""
    peaks: Array = field(default_factory=lambda: np.zeros(0))
    """Where the last search found the goal missed."""
    model: list[Patch] | None = None
    """The model of that search."""
    watched: Array = field(default_factory=lambda: np.zeros(0))
    """Where every search looks, though the model may have no pole there."""

    @classmethod
    def of_singular_shifts(cls, span: Range, shifts: Sequence[complex]) -> PeaksAndPoles:
        """Return what is known before any search."""
        inside = [] if isinstance(span, Points) else filter(span.contains, shifts)
        return cls(np.reshape([(span.locate(mu).real, KEEP_OUT, KEEP_OUT) for mu in inside], (-1, 3)))

    @property
    def singular(self) -> Array:
        """All singular points in order, one for each group that lies within its error."""
        rows = np.vstack([self.singular_shifts, self.singular_poles])
        rows = rows[np.argsort(rows[:, 2], kind="stable")]
        rows = rows[~np.triu(abs(rows[:, :1] - rows[:, 0]) <= rows[:, 2], 1).any(axis=0)]
        return rows[np.argsort(rows[:, 0])]

    def points(self, span: Range, *positions: Array) -> Array:
        """Return the mu at some positions, in order, without those too near a singular point."""
        t, (singular, keep, _) = np.unique(np.clip(np.concatenate(positions), 0, 1)), self.singular.T
        return span.at(t[(abs(t[:, None] - singular) >= 0.999 * keep).all(axis=1)])


def coarse_grid(span: Range, shifts: Sequence[complex], known: PeaksAndPoles, sparing: bool) -> Array:
    """Return points all over the piece, between any two shifts, and at the known peaks."""
    if isinstance(span, Points):
        return span.values
    even, between = (_COARSE, 1) if sparing else (_COARSE + 2 * min(len(shifts), _CROWDED), 2)
    return known.points(span, _grid(span, shifts, even, between), known.peaks)


def search(
    measure: Measure,
    dips: Callable[[Array], Array] | None,
    model: list[Patch],
    shifts: Sequence[complex],
    goal: float,
    known: PeaksAndPoles,
    last: Measurement | None,
) -> tuple[Measurement, PeaksAndPoles]:
    """Measure on a fine grid and around the poles, and zoom in on the highest peaks.

    ``dips`` gives the positions between some points at which outputs come close to zero. If the ``last``
    measurement lay far below the goal, only a pole can make a peak, and its points serve as the grid.
    """
    span = model[0].span
    poles, errors = _sharp_poles(model)
    rows, on_range = _as_singular(model, poles, errors)
    known = replace(known, singular_poles=rows[on_range & (errors < KEEP_OUT)], model=model)
    centers, widths = rows[:, :1], np.where(on_range, rows[:, 1], span.distance(poles))[:, None]

    # At t widths from its pole a peak is |a + b t| / |t + i|, so t = -1 or 1 shows 70% of its top.
    flanks = np.clip(centers + widths * [-1, 1], 0, 1)
    # A spurious pole of a projection may lie right on the range, and make a peak of no width.
    spikes = centers[on_range, 0] if model[0].projection else np.zeros(0)
    beside = known.singular_shifts[:, :1] + known.singular_shifts[:, 1:2] * [-10, -1, 1, 10]
    # Vectors that were not solved for at a shift of their own bend the residual at unknown places.
    size = max(len(patch.basis) // len(patch.columns) for patch in model)
    unplaced = max(size - len(set(shifts)), 0) + min(len(shifts), _CROWDED) * (len(poles) < _CROWDED)
    ample = last is not None and last.excess(goal).max() <= _FAR_BELOW
    even = span.locate(last.points).real if last and ample else _grid(span, shifts, _FINE + 4 * unplaced, 2)
    grids = even, _grid(span, poles.tolist(), 2, 1)
    positions = *grids, graded_positions(span, 4), known.peaks, flanks.ravel(), beside.ravel(), spikes
    found = measure(known.points(span, *positions, known.watched), covering=True)

    def with_more(*positions: Array) -> Measurement:
        points = known.points(span, *positions)
        return found.merged(measure(points), span) if len(points) else found

    def profile() -> tuple[Array, Array]:
        return span.locate(found.points).real, found.excess(goal).max(axis=1)

    t, excess = profile()
    notable = np.interp(flanks, t, excess).max(axis=1, initial=0.0) >= _NOTABLE * min(excess.max(), 1)
    found = with_more((centers + widths * [-4, 0, 4])[notable].ravel())
    if dips:
        found = with_more(dips(found.points))
    for _ in range(_ZOOMS):
        t, excess = profile()
        top = local_maxima(excess)[: _ZOOMED_PEAKS if excess.max() > _FAR_BELOW else 1]
        top = top[excess[top] >= _RIVAL * min(excess.max(), 1)]
        between = np.linspace(t[np.maximum(top - 1, 0)], t[np.minimum(top + 1, len(t) - 1)], 8)[1:-1]
        found = with_more(t[top], between.ravel())
    t, excess = profile()
    top = local_maxima(excess)
    return found, replace(known, peaks=t[top[excess[top] > 1]])


def around_poles(patches: Sequence[Patch]) -> Array:
    """Return the mu at the top and on the flanks of each sharp peak, and beside each singular point."""
    found = [patches[0].span.at(np.zeros(0))]
    for patch in (patch for patch in patches if not isinstance(patch.span, Points)):
        poles, errors = _sharp_poles([patch])
        rows, on_range = _as_singular([patch], poles, errors)
        widths = np.where(on_range, rows[:, 1], patch.span.distance(poles))[:, None]
        positions = np.append(rows[:, :1] + widths * [-1, 1], rows[~on_range, 0])
        found.append(patch.span.at(np.clip(positions, 0, 1)))
    return np.concatenate(found)


def singularities(measure: Measure, span: Range, known: PeaksAndPoles, tol: float) -> tuple[Singularity, ...]:
    """Return the singular points on a piece, each with the window in which ``tol`` is missed."""
    positions, found = known.singular[:, 0], []
    for position in positions:
        others = positions[positions != position]
        sides = position + np.outer(_OFFSETS, [-1, 1])
        own = (abs(sides[..., None] - others) >= _OFFSETS[:, None, None]).all(axis=2)
        own &= (sides >= 0) & (sides <= 1)
        points, last = span.at(np.clip(sides, 0, 1)), -1
        for index in (np.arange(0, len(_OFFSETS), _STRIDE), np.arange(1, _STRIDE)):
            index = np.minimum(index + max(last, 0), len(_OFFSETS) - 1)
            errors = measure(points[index].ravel()).errors.max(axis=1)
            last = index[((errors.reshape(-1, 2) > tol) & own[index]).any(axis=1)].max(initial=last)
        # A point beyond an end counts if its window reaches in.
        if last >= 0 or 0 <= position <= 1:
            mu, edges = span.at(position).item(), span.at(sides[min(last + 2, len(_OFFSETS) - 1)])
            found.append(Singularity(mu, float(abs(edges - mu).max())))
    return tuple(found)


def outside(span: Range, points: Array, windows: Sequence[Singularity]) -> Array:
    """Return which points are not excused by a singular point close by."""
    counted = np.ones(len(points), dtype=bool)
    if sum(window.radius for window in windows) <= _MAX_EXCUSED * span.radius:
        for window in windows:
            counted &= abs(points - window.mu) > window.radius
    return counted


def _grid(span: Range, shifts: Sequence[complex], even: int, each: int) -> Array:
    """Return some positions all over the piece, and ``each`` more between any two shifts."""
    t = span.locate(np.array(shifts)).real
    t = np.unique(np.append(t[(t > 0) & (t < 1)], [0, 1]))
    between = t[:-1, None] + np.diff(t)[:, None] * (np.arange(each) + 0.5) / each
    return np.append(span.locate(span.grid(even)).real, between)


def _sharp_poles(model: list[Patch]) -> tuple[Array, Array]:
    """Return the poles of all patches that lie near the piece, one for each peak, and their errors."""
    span, found = model[0].span, [find_poles(patch, _SHARP, _SLACK) for patch in model]
    poles, errors = map(np.concatenate, zip(*found, strict=True))
    where, widths = span.locate(poles), span.distance(poles)
    kept = np.zeros(len(poles), dtype=bool)
    for k in np.argsort(errors):
        kept[k] = (abs(where[kept] - where[k]) > widths[k] / 4).all()
    return poles[kept], errors[kept]


def _as_singular(model: list[Patch], poles: Array, errors: Array) -> tuple[Array, Array]:
    """Return each pole as a row of :class:`PeaksAndPoles`, and whether it lies on the range."""
    span = model[0].span
    where = span.locate(poles)
    local = abs(span.locate(poles + 1e-6 * local_length(span, poles)) - where) * 1e6
    # The poles of a real problem cannot stray from the real axis. Any other may lie on the range by its own
    # error, and counts as an ordinary peak until it is known better.
    real = all(np.isrealobj(patch.T) and np.isrealobj(patch.companion.A) for patch in model)
    on_range = (abs(where.imag) < _ON_RANGE * local) & (real | (errors < _ON_RANGE))
    keep, error = np.minimum(local, 1) * [0 * errors + KEEP_OUT, np.maximum(3 * errors, 10 * _ON_RANGE)]
    return np.column_stack([where.real, keep, error]), on_range


def local_maxima(values: Array) -> Array:
    """Return the indices of the peaks among some values of at least 0, highest first."""
    padded = np.pad(values, 1, constant_values=-1)
    index = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return index[np.argsort(-values[index])]
