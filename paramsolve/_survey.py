"""Find the largest residual over a range, including peaks that a fixed grid steps over."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._patch import Patch
from ._poles import find_poles
from ._ranges import Points, Range
from ._result import Singularity
from ._types import Array

# A pole this near to the range, as a fraction of its length, lies on it: P is singular there.
_ON_RANGE = 1e-9
# No residual is small right at a singular point. The tolerance is pursued up to this distance.
_KEEP_OUT = 1e-4
# Poles farther off than this make peaks that are wide enough for the grid.
_SHARP = 0.03
# The small problem has rounding errors of its own, so it cannot be driven right down to the floor.
_FLOOR_MARGIN = 2.5
_ZOOMS, _ZOOMED_PEAKS = 2, 6


@dataclass(frozen=True, eq=False)
class Survey:
    """Residuals on a sorted set of points. The arrays have shape (len(points), p)."""

    points: Array
    shown: Array
    """What the triangular factor shows."""
    floor: Array
    """The level at which rounding hides the residual."""

    @property
    def residuals(self) -> Array:
        """The true residual, as far as it is known."""
        return np.asarray(np.hypot(self.shown, self.floor))

    def excess(self, goal: float) -> Array:
        """Return the residual over what can be asked of it: the goal, or a few times the floor."""
        room = np.sqrt(np.maximum(goal**2 - self.floor**2, goal**2 / 4))
        return np.asarray(self.shown / np.maximum(room, _FLOOR_MARGIN * self.floor))


def measure(patches: list[Patch], points: Array) -> Survey:
    """Evaluate the residuals of patches that share a range and hold consecutive columns."""
    shown, floor = zip(*(patch.residuals(points) for patch in patches), strict=True)
    return Survey(points, np.hstack(shown), np.hstack(floor))


class Surveyor:
    """Keeps the points at which a run looks at its residual."""

    def __init__(self, span: Range) -> None:
        self.span = span
        self._peaks: Array = np.zeros(0)
        self._singular: Array = np.zeros(0)

    def _points(self, *positions: Array) -> Array:
        t = np.unique(np.clip(np.concatenate(positions), 0, 1))
        clear = (abs(t[:, None] - self._singular) >= 0.999 * _KEEP_OUT).all(axis=1)
        return self.span.at(t[clear])

    def _grid(self, size: int) -> Array:
        return np.asarray(self.span.locate(self.span.grid(size)).real)

    def quick(self, patches: list[Patch], steps: int) -> Survey:
        """Look at a grid that has a few points between any two shifts, and at known peaks."""
        if isinstance(self.span, Points):
            return measure(patches, self.span.values)
        return measure(patches, self._points(self._grid(33 + 4 * steps), self._peaks))

    def thorough(self, patches: list[Patch], steps: int, goal: float) -> Survey:
        """Look at a finer grid and around the poles, then zoom in on the highest peaks."""
        if isinstance(self.span, Points):
            return self.quick(patches, steps)
        # Separate bases see the same operator, so the poles of a few of them will do.
        found = [find_poles(patch, _SHARP) for patch in patches[:: len(patches) // 4 + 1]]
        poles = self.span.locate(np.concatenate([poles for poles, _ in found]))
        resolved = np.concatenate([residuals for _, residuals in found]) < _KEEP_OUT
        on_range = abs(poles - np.clip(poles.real, 0, 1)) < _ON_RANGE
        singular = np.sort(poles.real[on_range & resolved])
        self._singular = singular[np.diff(singular, prepend=-1) > _KEEP_OUT]
        widths = np.where(on_range, _KEEP_OUT, abs(poles.imag))
        near = (poles.real[:, None] + widths[:, None] * [-4, -1, 0, 1, 4]).ravel()
        survey = measure(patches, self._points(self._grid(65 + 8 * steps), self._peaks, near))
        for _ in range(_ZOOMS):
            t = self.span.locate(survey.points).real
            top = _peaks(survey.excess(goal).max(axis=1))[:_ZOOMED_PEAKS]
            between = np.linspace(t[np.maximum(top - 1, 0)], t[np.minimum(top + 1, len(t) - 1)], 8)[1:-1]
            survey = _merge(self.span, survey, measure(patches, self._points(t[top], between.ravel())))
        excess = survey.excess(goal).max(axis=1)
        top = _peaks(excess)
        self._peaks = self.span.locate(survey.points[top[excess[top] > 1]]).real
        return survey

    def singularities(self, patches: list[Patch], tol: float) -> tuple[Singularity, ...]:
        """Return the singular points on the range, each with the window in which tol is missed."""
        offsets = np.geomspace(1e-12, 0.04, 80)
        found = []
        for position in self._singular:
            others = self._singular[self._singular != position]
            sides = np.clip(position + np.outer(offsets, [-1, 1]), 0, 1)
            own = (abs(sides[..., None] - others) >= offsets[:, None, None]).all(axis=2)
            points = self.span.at(sides)
            missed = measure(patches, points.ravel()).residuals.max(axis=1).reshape(-1, 2) > tol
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
    points = np.append(first.points, second.points)
    order = np.unique(np.round(span.locate(points).real, 14), return_index=True)[1]
    return Survey(
        points[order],
        np.vstack([first.shown, second.shown])[order],
        np.vstack([first.floor, second.floor])[order],
    )
