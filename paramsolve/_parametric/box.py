"""The range of mu and the box of p, as the unit cube. A *position* is a row: that of mu, then each of p."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, are_finite, untraced
from .._ranges import Interval, LogInterval, Range, as_range, describe
from .._types import Array

MAX_PARAMETERS = 8
# A positive pair whose ends differ by this factor is wide, and values that differ by the second are near.
_WIDE, _NEAR = 20, 3
_PROBES = 513


@dataclass(frozen=True, eq=False)
class Box:
    """The range of mu, and then that of each parameter."""

    ranges: tuple[Range, ...]

    @classmethod
    def of(cls, span: Range | ArrayLike, bounds: Any) -> Box:
        """Check the caller's ranges. A wide pair becomes logarithmic."""
        listed = list(bounds) if np.iterable(bounds) else []
        if not listed or not all(isinstance(each, Interval) or np.shape(each) == (2,) for each in listed):
            raise InputError(f"bounds must list a pair (lowest, highest) for each entry of p, got {bounds!r}")
        if len(listed) > MAX_PARAMETERS:
            raise InputError(
                f"a box of {len(listed)} parameters cannot be searched, and the limit is {MAX_PARAMETERS}; "
                "for gradients in many, use paramsolve.backends.jax.response"
            )
        for k, each in enumerate(listed):
            if not isinstance(each, Interval) and not (are_finite(each, "iuf") and each[0] < each[1]):
                raise InputError(
                    f"the bounds of p[{k}] must be real and finite, and the lower one first; got {each!r}. "
                    "Write a fixed value into the functions"
                )
        return cls(tuple(map(_widened, [span, *listed])))

    def __len__(self) -> int:
        return len(self.ranges)

    def at(self, positions: Array) -> tuple[Array, Array]:
        """Return mu and p, of shapes (count,) and (count, parameters)."""
        mu, *p = (span.at(t) for span, t in zip(self.ranges, positions.T, strict=True))
        # A logarithmic scale may round beyond its end, where a caller's function need not exist.
        return mu, np.clip(np.column_stack(p), *self.bounds.T)

    def each(self, positions: Array) -> Iterator[tuple[complex, Array]]:
        """Yield mu and p for one position at a time."""
        return zip(*self.at(positions), strict=True)

    def corners(self, along: Array) -> Array:
        """Return the positions of all corners of the box, each with some positions of mu."""
        return np.array([(t, *p) for p in product([0.0, 1.0], repeat=len(self) - 1) for t in along])

    @cached_property
    def probes(self) -> Array:
        """The positions at which a fit is tested: a fine grid in mu, with p inside and on the boundary."""
        grid = self.ranges[0].locate(self.ranges[0].grid(_PROBES)).real.clip(0, 1)
        p = np.random.default_rng(1).uniform(-0.1, 1.1, (_PROBES, len(self) - 1)).clip(0, 1)
        return np.vstack(
            [np.column_stack([np.resize(grid, _PROBES), p]), self.corners(grid[[0, len(grid) // 2, -1]])]
        )

    @property
    def bounds(self) -> Array:
        """Those of p, shape (parameters, 2)."""
        return np.array([(span.start, span.stop) for span in self.ranges[1:]])

    @untraced()
    def locate(self, mu: ArrayLike, p: ArrayLike, extrapolate: bool) -> tuple[Array, tuple[int, ...]]:
        """Return the positions of a caller's mu and p, and the shape to which these broadcast."""
        mu, p = np.asarray(mu), np.asarray(p)
        shape = self.broadcast(mu.shape, p.shape)
        if not (are_finite(mu) and are_finite(p, "iuf")):
            raise InputError("mu and p must be finite numbers, and p real")
        values = [mu, *np.moveaxis(np.atleast_1d(p), -1, 0)]
        positions = np.empty((*shape, len(self)), dtype=complex)
        for k, (span, own) in enumerate(zip(self.ranges, values, strict=True)):
            positions[..., k], outside = span.locate(own), ~span.contains(own)
            if outside.any() and not extrapolate:
                raise InputError(
                    f"{f'p[{k - 1}]' if k else 'mu'} = {describe(np.asarray(own)[outside][0])} is outside "
                    f"the model's range, {describe(span.start)} to {describe(span.stop)}. Solve on a wider "
                    "one, or pass extrapolate=True to accept an unchecked value"
                )
        positions = positions.reshape(-1, len(self))
        return positions if extrapolate and positions.imag.any() else positions.real, shape

    def broadcast(self, mu: tuple[int, ...], p: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of all pairs of mu and p, from their own shapes."""
        count = len(self) - 1
        try:
            if (p or (1,))[-1] == count:
                return np.broadcast_shapes(mu, p[:-1])
        except ValueError:
            pass
        raise InputError(
            f"p must have {count} entries on its last axis, and its other axes must broadcast with mu; got "
            f"the shapes {p} for p and {mu} for mu"
        )

    def are_near(self, positions: Array, other: Array) -> Array:
        """Return for which positions p is within a small factor of another's, on each logarithmic scale."""
        widths = [
            np.log(each.stop / each.start) if isinstance(each, LogInterval) else 0 for each in self.ranges[1:]
        ]
        return (abs(positions - other)[:, 1:] * widths <= np.log(_NEAR)).all(axis=1)

    def spoken(self, position: Array) -> str:
        """Return one point in words."""
        (mu,), (p,) = self.at(position[None])
        return f"mu = {describe(mu)}, p = ({', '.join(f'{value:.6g}' for value in p)})"


def _widened(given: Range | ArrayLike) -> Range:
    span = as_range(given)
    wide = span is not given and isinstance(span, Interval) and 0 < _WIDE * span.start <= span.stop
    return LogInterval(span.start, span.stop) if wide else span
