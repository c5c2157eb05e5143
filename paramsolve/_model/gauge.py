"""Measure a model against all that is asked of it: its residual in each norm, and its outputs."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from .._types import Array
from .output_error import OutputErrors
from .patch import Patch, relative_errors
from .readings import Reader

# The small problem has rounding errors of its own, so it cannot be driven right down to the floor.
_FLOOR_MARGIN = 2.5
# The estimate of the error in x is pessimistic, and counts as met at this many times the tolerance.
ERROR_SLACK = 100


@dataclass(frozen=True, eq=False)
class Survey:
    """A model at some values of mu. The arrays have shape (len(points), p)."""

    points: Array
    shown: Array
    """What steps can lower, for the demand that is furthest from being met. It is met at ``tol``."""
    floor: Array
    """The level at which rounding hides that."""
    scaled: Array
    """The true residual of the equilibrated system, as far as it is known."""
    plain: Array
    """The same in the caller's units."""
    stand_in: Array
    """Where rounding keeps ``plain`` above ``tol``, a share of the estimated error in x; else infinite."""
    outputs: Array
    """The estimated error of the outputs, scaled so that their own tolerance is met at ``tol``."""

    def __getitem__(self, index: Array) -> Survey:
        return Survey(*(getattr(self, item.name)[index] for item in fields(self)))

    def joined(self, other: Survey) -> Survey:
        """Return the survey of these points and then the other's."""
        names = (item.name for item in fields(self))
        return Survey(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))

    @property
    def residuals(self) -> Array:
        """The larger of the residuals that must meet ``tol``."""
        return np.asarray(np.maximum(self.scaled, np.minimum(self.plain, self.stand_in)))

    @property
    def limited_by_error(self) -> bool:
        """Whether the largest of ``residuals`` is a stand-in."""
        return bool((self.residuals == self.stand_in).ravel()[np.argmax(self.residuals)])

    @property
    def misses(self) -> Array:
        """The largest of all that must meet ``tol``."""
        return np.asarray(np.maximum(self.residuals, self.outputs))

    def excess(self, goal: float) -> Array:
        """Return what is shown over what can be asked of it: the goal, or a few times the floor."""
        room = np.sqrt(np.maximum(goal**2 - self.floor**2, goal**2 / 4))
        return np.asarray(self.shown / np.maximum(room, _FLOOR_MARGIN * self.floor))


class Gauge:
    """Takes surveys of patches that share a range and hold consecutive columns."""

    def __init__(self, tol: float, outputs: OutputErrors | None) -> None:
        self.tol, self.outputs = tol, outputs
        self.only_rounding = True
        """Whether the floor comes from rounding alone, and not from an approximation of P."""
        self._read = Reader(outputs)

    def _outputs(self, patches: list[Patch], mu: Array) -> tuple[Array, Array]:
        found = self._read(patches, mu)
        residuals = np.hypot(found.residuals[:, :1], _noise(patches)[:1] * found.sizes)
        return found.y, np.array([found.adjoints * residuals, found.changes, found.drifts])

    def scan(self, patches: list[Patch], points: Array) -> Survey:
        """Measure at points that cover the range, and so show the peaks of the outputs."""
        return self.measure(patches, points, covering=True)

    def dips(self, patches: list[Patch], points: Array) -> Array:
        """Return the positions between the points at which outputs come close to zero."""
        return self.outputs.dips(partial(self._outputs, patches), points) if self.outputs else np.zeros(0)

    def measure(self, patches: list[Patch], points: Array, covering: bool = False) -> Survey:
        """Measure at any points."""
        found = self._read(patches, points)
        shown, floor = (np.array([found.residuals, _noise(patches) * found.sizes]) / found.loads).swapaxes(
            1, 2
        )
        # Only the first norm is minimized, so nothing gains once that has reached its floor.
        live = shown[0] > _FLOOR_MARGIN * np.maximum(floor[0], (found.rounding / found.loads)[:, 0])
        true, stand_in = np.hypot(shown, floor), np.full(live.shape, np.inf)
        lost = (true[-1] > self.tol) & ((3 * floor[-1] > self.tol) | ~live) & (len(shown) > 1)
        if len(index := np.flatnonzero(lost.any(axis=1))):
            least = self._read.least_singular_values(patches, points[index])
            known = found.residuals[index, 0], found.sizes[index, 0], least, _noise(patches)[0]
            estimates = np.where(found.sizes[index, 0] > 0, relative_errors(*known), 1.0)
            stand_in[index] = np.where(lost[index], estimates / ERROR_SLACK, np.inf)
        plain = np.array([shown[-1], floor[-1]]) * (shown[-1] > _FLOOR_MARGIN * floor[-1])
        demands = [np.where(stand_in < true[-1], [stand_in, 0 * shown[0]], plain)]
        errors = np.zeros_like(shown[0])
        if self.outputs:
            bound, change, drift = self.tol * self.outputs.estimate(
                partial(self._outputs, patches), points, covering
            )
            # At the floor, the bound overstates rounding and the change lags behind the last step.
            # An approximation's error shows in the bound alone.
            settled = np.minimum(bound, change) if self.only_rounding else bound
            errors = np.where(live, largest := np.max([bound, change, drift], axis=0), settled)
            # A model that leaves most of b knows nothing of the adjoint either.
            errors = np.maximum(errors, (true[0] > 0.9) * self.tol / self.outputs.target.tol)
            demands.append(np.array([largest, 0 * bound]))
        furthest = np.array([shown[0], floor[0]])
        for demand in demands:
            furthest = np.where(live & (np.hypot(*demand) > np.hypot(*furthest)), demand, furthest)
        return Survey(points, furthest[0], furthest[1], true[0], true[-1], stand_in, errors)


def _noise(patches: list[Patch]) -> Array:
    """Return that of each norm and column."""
    each = [[patch.noise, *([patch.plain.noise] if patch.plain else [])] for patch in patches]
    return np.repeat(each, [len(patch.columns) for patch in patches], axis=0).T
