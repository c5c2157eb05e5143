"""Find the largest residual over a range, including peaks that a fixed grid steps over."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._history import Singularity
from .._ranges import Points, Range
from .._types import Array
from .gauge import Gauge, Survey
from .patch import Patch
from .poles import find_poles, graded_positions, local_length

# A pole this near to the range lies on it: P is singular there. No residual is small right at such a
# point, and the tolerance is pursued up to the second distance. Both are relative to the local length.
_ON_RANGE, _KEEP_OUT = 1e-9, 1e-4
# Poles farther off than this make peaks that are wide enough for the grid.
_SHARP = 0.03
# A peak is found if its pole is known to this part of its width.
_SLACK = 0.1
_ZOOMS, _ZOOMED_PEAKS = 2, 6
# The even grid gets finer with the steps, up to so many.
_CROWDED = 16
# A pole gets a closer look if the residual beside it is the first part of the largest, and a peak is
# zoomed in on from the second.
_NOTABLE, _RIVAL = 0.1, 0.3
# A window is sought at these distances from its singular point: at one in so many, and then between two.
_OFFSETS, _COARSE = np.geomspace(1e-14, 0.04, 100), 7


class Surveyor:
    """Keeps the points at which a run looks at its residual."""

    def __init__(self, span: Range, gauge: Gauge) -> None:
        self.span, self._gauge = span, gauge
        self._last: Survey | None = None
        self._peaks: Array = np.zeros(0)
        self._searched: list[tuple[Array, tuple[Array, Array]]] = []
        # Rows (position, distance to keep, uncertainty): from the model's poles, and from solves that failed.
        self._from_poles: Array = np.zeros((0, 3))
        self._from_solves: Array = np.zeros((0, 3))

    def mark_singular(self, mu: complex) -> None:
        """Record that a solver found P singular at a shift."""
        if self.span.contains(mu) and not isinstance(self.span, Points):
            row = np.array([self.span.locate(mu).real, _KEEP_OUT, _KEEP_OUT])
            self._from_solves = np.vstack([self._from_solves, row])

    @property
    def _singular(self) -> Array:
        """The singular points in order, one for each group that lies within its uncertainty."""
        rows = np.vstack([self._from_solves, self._from_poles])
        rows = rows[np.argsort(rows[:, 2], kind="stable")]
        rows = rows[~np.triu(abs(rows[:, :1] - rows[:, 0]) <= rows[:, 2], 1).any(axis=0)]
        return np.asarray(rows[np.argsort(rows[:, 0]), :2])

    def _points(self, *positions: Array) -> Array:
        t, (singular, keep) = np.unique(np.clip(np.concatenate(positions), 0, 1)), self._singular.T
        return self.span.at(t[(abs(t[:, None] - singular) >= 0.999 * keep).all(axis=1)])

    def _grid(self, shifts: Sequence[complex], even: int, each: int) -> Array:
        """Return some positions all over the range, and ``each`` more between any two shifts."""
        t = self.span.locate(np.array(shifts)).real
        t = np.unique(np.append(t[(t > 0) & (t < 1)], [0, 1]))
        between = t[:-1, None] + np.diff(t)[:, None] * (np.arange(each) + 0.5) / each
        return np.append(self.span.locate(self.span.grid(even)).real, between)

    def quick(self, patches: list[Patch], shifts: Sequence[complex], met: float = 0.0) -> Survey:
        """Look at a grid that has points between any two shifts, and at known peaks.

        With a level that counts as ``met``, the grid is coarser, and points that have met it keep their old
        figures: a growing basis does not raise its residual.
        """
        if isinstance(self.span, Points):
            points = self.span.values
        else:
            even = 33 if met else 33 + 2 * min(len(shifts), _CROWDED)
            points = self._points(self._grid(shifts, even, 1 if met else 2), self._peaks)
        old, self._last = self._last, None
        if met and old:
            old = old[np.isin(old.points, points) & (old.shown <= met / 2).all(axis=1)]
            if len(old.points) < len(points):
                new = self._gauge.scan(patches, points[~np.isin(points, old.points)])
                self._last = _merge(self.span, new, old)
        self._last = self._last or self._gauge.scan(patches, points)
        return self._last

    def _poles(self, patches: list[Patch]) -> tuple[Array, Array]:
        """Return the sharp poles of all patches and their residuals, one pole for each peak."""
        # The poles follow from T alone, and the verdict asks for those of the last step again.
        known = {id(T): found for T, found in self._searched}
        self._searched = [
            (patch.T, known.get(id(patch.T)) or find_poles(patch, _SHARP, _SLACK)) for patch in patches
        ]
        poles, residuals = (np.concatenate([found[k] for _, found in self._searched]) for k in (0, 1))
        where, widths = self.span.locate(poles), self.span.distance(poles)
        kept = np.zeros(len(poles), dtype=bool)
        for k in np.argsort(residuals):
            kept[k] = (abs(where[kept] - where[k]) > widths[k] / 4).all()
        return poles[kept], residuals[kept]

    def thorough(self, patches: list[Patch], shifts: Sequence[complex], goal: float) -> Survey:
        """Look at a finer grid and around the poles, then zoom in on the highest peaks."""
        if isinstance(self.span, Points):
            return self._gauge.scan(patches, self.span.values)
        poles, residuals = self._poles(patches)
        where = self.span.locate(poles)
        lengths = local_length(self.span, poles)
        local = abs(self.span.locate(poles + 1e-6 * lengths) - where) * 1e6
        # The poles of a real problem cannot stray from the real axis. Any other may lie on the range by
        # its own error, and counts as an ordinary peak until it is known better.
        real = all(np.isrealobj(patch.T) and np.isrealobj(patch.companion.A) for patch in patches)
        on_range = (abs(where.imag) < _ON_RANGE * local) & (real | (residuals < _ON_RANGE))
        margins = np.minimum(local, 1) * [
            0 * residuals + _KEEP_OUT,
            np.maximum(3 * residuals, 10 * _ON_RANGE),
        ]
        rows = np.column_stack([where.real, *margins])
        self._from_poles = rows[on_range & (residuals < _KEEP_OUT)]
        widths = np.where(on_range, rows[:, 1], self.span.distance(poles))
        # At t widths from its pole a peak is |a + b t| / |t + i|, so t = -1 or 1 shows 70% of its top.
        flanks = np.clip(rows[:, :1] + widths[:, None] * [-1, 1], 0, 1)
        beside = (self._from_solves[:, :1] + self._from_solves[:, 1:2] * [-10, -1, 1, 10]).ravel()
        # Vectors that were not solved for at a shift of their own bend the residual at unknown places.
        size = max(len(patch.basis) // len(patch.columns) for patch in patches)
        unplaced = max(size - len(set(shifts)), 0) + min(len(shifts), _CROWDED) * (len(poles) < _CROWDED)
        grid = np.append(self._grid(shifts, 65 + 4 * unplaced, 2), self._grid(poles.tolist(), 2, 1))
        points = self._points(grid, graded_positions(self.span, 4), self._peaks, flanks.ravel(), beside)
        survey = self._gauge.scan(patches, points)
        excess, t = survey.excess(goal).max(axis=1), self.span.locate(survey.points).real
        notable = np.interp(flanks, t, excess).max(axis=1, initial=0.0) >= _NOTABLE * min(excess.max(), 1)
        if len(near := self._points((rows[notable, :1] + widths[notable, None] * [-4, 0, 4]).ravel())):
            survey = _merge(self.span, survey, self._gauge.measure(patches, near))
        if len(dips := self._points(self._gauge.dips(patches, survey.points))):
            survey = _merge(self.span, survey, self._gauge.measure(patches, dips))
        for _ in range(_ZOOMS):
            t = self.span.locate(survey.points).real
            top = _peaks(excess := survey.excess(goal).max(axis=1))[:_ZOOMED_PEAKS]
            top = top[excess[top] >= _RIVAL * min(excess.max(), 1)]
            between = np.linspace(t[np.maximum(top - 1, 0)], t[np.minimum(top + 1, len(t) - 1)], 8)[1:-1]
            closer = self._gauge.measure(patches, self._points(t[top], between.ravel()))
            survey = _merge(self.span, survey, closer)
        excess = survey.excess(goal).max(axis=1)
        top = _peaks(excess)
        self._last = survey
        self._peaks = self.span.locate(survey.points[top[excess[top] > 1]]).real
        return survey

    def singularities(self, patches: list[Patch], tol: float) -> tuple[Singularity, ...]:
        """Return the singular points on the range, each with the window in which tol is missed."""
        positions, found = self._singular[:, 0], []
        for position in positions:
            others = positions[positions != position]
            sides = position + np.outer(_OFFSETS, [-1, 1])
            own = (abs(sides[..., None] - others) >= _OFFSETS[:, None, None]).all(axis=2)
            own &= (sides >= 0) & (sides <= 1)
            points, last = self.span.at(np.clip(sides, 0, 1)), -1
            for index in (np.arange(0, len(_OFFSETS), _COARSE), np.arange(1, _COARSE)):
                index = np.minimum(index + max(last, 0), len(_OFFSETS) - 1)
                misses = self._gauge.measure(patches, points[index].ravel()).misses.max(axis=1)
                last = index[((misses.reshape(-1, 2) > tol) & own[index]).any(axis=1)].max(initial=last)
            # A point beyond an end counts if its window reaches in.
            if last < 0 and not 0 <= position <= 1:
                continue
            points = self.span.at(sides)
            mu = self.span.at(position).item()
            found.append(Singularity(mu, float(abs(points[min(last + 2, len(_OFFSETS) - 1)] - mu).max())))
        return tuple(found)


def _peaks(values: Array) -> Array:
    """Return the indices of the local maxima, highest first."""
    padded = np.pad(values, 1, constant_values=-1)
    index = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return np.asarray(index[np.argsort(-values[index])])


def _merge(span: Range, first: Survey, second: Survey) -> Survey:
    both = first.joined(second)
    return both[np.unique(np.round(span.locate(both.points).real, 14), return_index=True)[1]]
