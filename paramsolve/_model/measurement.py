"""Hold a model against all that is asked of it: its residual in each norm, and its outputs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from .._ranges import Range
from .._types import Array
from .patch import relative_errors
from .values import PointNorms

# The small problem has rounding errors of its own, so it gets down only to this many times the floor.
_FLOOR_MARGIN = 2.5
# The estimate of the error in x is pessimistic, and counts as met at this many times the tolerance.
ERROR_SLACK = 100
# The plain residual is out of reach where its floor exceeds this part of the tolerance.
_PLAIN_FLOOR = 1 / 3
# A model that leaves this part of b knows nothing of the adjoint, and cannot vouch for its outputs.
_IGNORANT = 0.9


@dataclass(frozen=True, eq=False)
class Measurement:
    """The errors of a model at some values of mu. The arrays have shape (len(points), right-hand sides).

    All are relative, and scaled so that they are acceptable at ``tol``.
    """

    points: Array
    reducible: Array
    """The part that steps can lower, of whichever error is furthest from acceptable."""
    floor: Array
    """The part of that error which is noise, so that no step lowers it."""
    scaled: Array
    """The true residual of the equilibrated system."""
    plain: Array
    """The same in the caller's units."""
    stand_in: Array
    """Where rounding keeps ``plain`` above ``tol``, the estimated error in x counts instead; else inf."""
    outputs: Array
    """The estimated error of the worst output."""

    def __getitem__(self, index: Array) -> Measurement:
        return Measurement(*(getattr(self, item.name)[index] for item in fields(self)))

    def joined(self, other: Measurement) -> Measurement:
        """Return the measurement at these points and then at the other's."""
        names = (item.name for item in fields(self))
        return Measurement(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))

    def merged(self, other: Measurement, span: Range) -> Measurement:
        """Return both in the order of a range. A point that both have keeps the figures of this one."""
        both = self.joined(other)
        return both[np.unique(np.round(span.locate(both.points).real, 14), return_index=True)[1]]

    @property
    def residuals(self) -> Array:
        """The larger of the residuals that must meet ``tol``."""
        return np.maximum(self.scaled, np.minimum(self.plain, self.stand_in))

    @property
    def errors(self) -> Array:
        """The largest of all that must meet ``tol``."""
        return np.maximum(self.residuals, self.outputs)

    @property
    def limited_by_error(self) -> bool:
        """Whether the largest of ``residuals`` is a stand-in."""
        return bool((self.residuals == self.stand_in).ravel()[np.argmax(self.residuals)])

    def where_largest(self, values: Array) -> complex:
        """Return the point at which one of the arrays is largest."""
        return self.points[np.argmax(values.max(axis=1))].item()

    def excess(self, goal: float) -> Array:
        """Return ``reducible`` over what can be asked of it: to meet the goal, or to come near the floor."""
        room = np.sqrt(np.maximum(goal**2 - self.floor**2, goal**2 / 4))
        return self.reducible / np.maximum(room, _FLOOR_MARGIN * self.floor)

    def for_strategies(self, goal: float, tol: float) -> Array:
        """Return :attr:`RunState.residuals`, which exceed ``tol`` just where a step is of use."""
        done = np.where(self.reducible > goal, 0, self.reducible)
        return np.where(self.excess(goal) > 1, np.maximum(self.reducible, 1.001 * tol), done).max(axis=1)


def assess(
    points: Array,
    found: PointNorms,
    noise: Array,
    tol: float,
    least_singular_values: Callable[[Array], Array],
    outputs: tuple[Array, bool, float] | None,
) -> Measurement:
    """Turn the norms of the small problems into a measurement.

    Args:
        points: The values of mu.
        found: The norms there.
        noise: That of each norm of the residual.
        tol: The bound on the residual.
        least_singular_values: Gives those of P(mu) Q. They are costly, and seldom needed.
        outputs: The three estimates of :class:`OutputErrors`, scaled to ``tol``; whether the noise is
            rounding alone; and the value in that scale of an error of 100%.
    """
    # Their first axis is for the norms: the equilibrated one, and last the plain one.
    reducible, floor = (
        (part / found.loads).swapaxes(0, 1) for part in (found.residuals, noise[:, None] * found.sizes)
    )
    true = np.hypot(reducible, floor)
    # Only the first norm is minimized, so nothing gains once that has reached its floor.
    gaining = reducible[0] > _FLOOR_MARGIN * np.maximum(floor[0], (found.rounding / found.loads)[:, 0])

    stand_in = np.full(gaining.shape, np.inf)
    lost = (true[-1] > tol) & ((floor[-1] > _PLAIN_FLOOR * tol) | ~gaining) & (len(noise) > 1)
    if len(index := np.flatnonzero(lost.any(axis=1))):
        residuals, sizes = found.residuals[index, 0], found.sizes[index, 0]
        estimates = relative_errors(residuals, sizes, least_singular_values(points[index]), noise[0])
        stand_in[index] = np.where(lost[index], np.where(sizes > 0, estimates, 1.0) / ERROR_SLACK, np.inf)

    # Each demand is a pair: what steps can lower, and its floor.
    zero = np.zeros_like(floor[0])
    plain = np.array([reducible[-1], floor[-1]]) * (reducible[-1] > _FLOOR_MARGIN * floor[-1])
    demands, output_errors = [np.where(stand_in < true[-1], [stand_in, zero], plain)], zero
    if outputs:
        (bound, change, drift), only_rounding, total = outputs
        largest = np.max([bound, change, drift], axis=0)
        # At the floor, the bound overstates rounding and the change lags behind the last step. The error of
        # an approximation in mu shows in the bound alone.
        settled = np.minimum(bound, change) if only_rounding else bound
        output_errors = np.maximum(np.where(gaining, largest, settled), (true[0] > _IGNORANT) * total)
        demands.append(np.array([largest, zero]))
    furthest = np.array([reducible[0], floor[0]])
    for demand in demands:
        furthest = np.where(gaining & (np.hypot(*demand) > np.hypot(*furthest)), demand, furthest)
    return Measurement(points, furthest[0], furthest[1], true[0], true[-1], stand_in, output_errors)
