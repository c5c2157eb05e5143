"""Find the largest residual over a range, including peaks that a fixed grid steps over."""

from __future__ import annotations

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
_ZOOMS, _ZOOMED_PEAKS = 2, 6


class Surveyor:
    """Keeps the points at which a run looks at its residual."""

    def __init__(self, span: Range, gauge: Gauge) -> None:
        self.span, self._gauge = span, gauge
        self._peaks: Array = np.zeros(0)
        self._searched: list[tuple[Array, tuple[Array, Array]]] = []
        # Rows (position, distance to keep): from the model's poles, and from solves that failed.
        self._from_poles: Array = np.zeros((0, 2))
        self._from_solves: Array = np.zeros((0, 2))

    def mark_singular(self, mu: complex) -> None:
        """Record that a solver found P singular at a shift."""
        if self.span.contains(mu) and not isinstance(self.span, Points):
            self._from_solves = np.vstack([self._from_solves, [self.span.locate(mu).real, _KEEP_OUT]])

    @property
    def _singular(self) -> Array:
        """The singular points in order, one for each group that lies within its own distances."""
        kept: list[Array] = []
        for point in np.vstack([self._from_solves, self._from_poles]):
            if all(abs(point[0] - other[0]) > other[1] for other in kept):
                kept.append(point)
        return np.array(sorted(kept, key=lambda point: point[0])).reshape(-1, 2)

    def _points(self, *positions: Array) -> Array:
        t, (singular, keep) = np.unique(np.clip(np.concatenate(positions), 0, 1)), self._singular.T
        return self.span.at(t[(abs(t[:, None] - singular) >= 0.999 * keep).all(axis=1)])

    def _grid(self, size: int) -> Array:
        return np.asarray(self.span.locate(self.span.grid(size)).real)

    def quick(self, patches: list[Patch], steps: int) -> Survey:
        """Look at a grid that has a few points between any two shifts, and at known peaks."""
        if isinstance(self.span, Points):
            return self._gauge.scan(patches, self.span.values)
        return self._gauge.scan(patches, self._points(self._grid(33 + 4 * steps), self._peaks))

    def _poles(self, patches: list[Patch]) -> tuple[Array, Array]:
        """Return the sharp poles of all patches and their residuals, one pole for each peak."""
        # The poles follow from T alone, and the verdict asks for those of the last step again.
        known = {id(T): found for T, found in self._searched}
        self._searched = [(patch.T, known.get(id(patch.T)) or find_poles(patch, _SHARP)) for patch in patches]
        poles, residuals = (np.concatenate([found[k] for _, found in self._searched]) for k in (0, 1))
        where, kept = self.span.locate(poles), np.zeros(len(poles), dtype=bool)
        for k in np.argsort(residuals):
            kept[k] = (abs(where[kept] - where[k]) > self.span.distance(poles[k]) / 4).all()
        return poles[kept], residuals[kept]

    def thorough(self, patches: list[Patch], steps: int, goal: float) -> Survey:
        """Look at a finer grid and around the poles, then zoom in on the highest peaks."""
        if isinstance(self.span, Points):
            return self.quick(patches, steps)
        poles, residuals = self._poles(patches)
        where = self.span.locate(poles)
        lengths = np.array([local_length(self.span, pole) for pole in poles])
        local = abs(self.span.locate(poles + 1e-6 * lengths) - where) * 1e6
        # The poles of a real problem cannot stray from the real axis. Any other may lie on the range by
        # its own error, and counts as an ordinary peak until it is known better.
        real = all(np.isrealobj(patch.T) and np.isrealobj(patch.companion.A) for patch in patches)
        on_range = (self.span.distance(poles) < _ON_RANGE * local) & (real | (residuals < _ON_RANGE))
        rows = np.column_stack([np.clip(where.real, 0, 1), _KEEP_OUT * np.minimum(local, 1)])
        self._from_poles = rows[on_range & (residuals < _KEEP_OUT)]
        widths = np.where(on_range, rows[:, 1], self.span.distance(poles))
        near = (rows[:, :1] + widths[:, None] * [-4, -1, 0, 1, 4]).ravel()
        beside = (self._from_solves[:, :1] + self._from_solves[:, 1:] * [-10, -1, 1, 10]).ravel()
        grid = self._grid(65 + 8 * steps)
        points = self._points(grid, graded_positions(self.span, 4), self._peaks, near, beside)
        survey = self._gauge.scan(patches, points)
        if len(dips := self._points(self._gauge.dips(patches, points))):
            survey = _merge(self.span, survey, self._gauge.measure(patches, dips))
        for _ in range(_ZOOMS):
            t = self.span.locate(survey.points).real
            top = _peaks(survey.excess(goal).max(axis=1))[:_ZOOMED_PEAKS]
            between = np.linspace(t[np.maximum(top - 1, 0)], t[np.minimum(top + 1, len(t) - 1)], 8)[1:-1]
            closer = self._gauge.measure(patches, self._points(t[top], between.ravel()))
            survey = _merge(self.span, survey, closer)
        excess = survey.excess(goal).max(axis=1)
        top = _peaks(excess)
        self._peaks = self.span.locate(survey.points[top[excess[top] > 1]]).real
        return survey

    def singularities(self, patches: list[Patch], tol: float) -> tuple[Singularity, ...]:
        """Return the singular points on the range, each with the window in which tol is missed."""
        offsets = np.geomspace(1e-14, 0.04, 100)
        found = []
        positions = self._singular[:, 0]
        for position in positions:
            others = positions[positions != position]
            sides = np.clip(position + np.outer(offsets, [-1, 1]), 0, 1)
            own = (abs(sides[..., None] - others) >= offsets[:, None, None]).all(axis=2)
            own &= sides == position + np.outer(offsets, [-1, 1])
            points = self.span.at(sides)
            missed = self._gauge.measure(patches, points.ravel()).misses.max(axis=1).reshape(-1, 2) > tol
            last = min(np.flatnonzero((missed & own).any(axis=1)).max(initial=-1) + 2, len(offsets) - 1)
            mu = self.span.at(position).item()
            found.append(Singularity(mu, float(abs(points[last] - mu).max())))
        return tuple(found)


def _peaks(values: Array) -> Array:
    """Return the indices of the local maxima, highest first."""
    padded = np.pad(values, 1, constant_values=-1)
    index = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return np.asarray(index[np.argsort(-values[index])])


def _merge(span: Range, first: Survey, second: Survey) -> Survey:
    both = first.joined(second)
    return both[np.unique(np.round(span.locate(both.points).real, 14), return_index=True)[1]]
