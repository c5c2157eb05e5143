"""The sets of mu that a sweep covers.

Every range has a *position* coordinate, 0 at its start and 1 at its end. Grids and distances are
taken in that coordinate, so a logarithmic range is sampled logarithmically.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError
from ._types import Array

# Slack at the ends, in position, for values such as the last one of a computed grid.
_SLACK = 1e-9
# Rounding in a caller's functions moves a branch point by up to this part of its size.
ROOT_BLUR = 4 * np.finfo(float).eps
# P is asked for only where that changes a square root by less than this part of its size on the range.
STEADY = 3e-13


def _finite_numbers(values: Any, what: str) -> Array:
    try:
        array = np.asarray(values, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers, got {values!r}") from error
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, with no NaN or infinity; got {values!r}")
    return array if array.imag.any() else array.real.copy()


@dataclass(frozen=True)
class Root:
    """The variable z = sqrt((mu - point) / direction), in which a branch point at ``point`` is smooth."""

    point: complex
    direction: complex

    def __call__(self, mu: ArrayLike) -> Array:
        square = (np.asarray(mu) - self.point) / self.direction
        return np.asarray(np.sqrt(square if np.iscomplexobj(square) else np.maximum(square, 0)))

    def inverse(self, z: ArrayLike) -> Array:
        """Return mu."""
        return np.asarray(self.point + self.direction * np.square(z))


class Range:
    """Base class of :class:`Interval`, :class:`LogInterval`, :class:`Segment` and :class:`Points`."""

    start: Any
    stop: Any
    root: Root | None = None
    """On a piece beside a branch point, the variable in which P and b are approximated."""

    def at(self, position: ArrayLike) -> Array:
        """Return the values of mu at positions in [0, 1]."""
        t = np.asarray(position, dtype=float)
        return np.asarray((1 - t) * self.start + t * self.stop)

    def locate(self, mu: ArrayLike) -> Array:
        """Return the position of mu. Its imaginary part is the distance off the range."""
        return np.asarray((np.asarray(mu) - self.start) / (self.stop - self.start), dtype=complex)

    def distance(self, mu: ArrayLike) -> Array:
        """Return the distance from mu to the range, as a fraction of its length."""
        t = self.locate(mu)
        return np.asarray(abs(t - np.clip(t.real, 0, 1)))

    def contains(self, mu: ArrayLike) -> Array:
        """Return whether each mu lies in the range, up to rounding."""
        return self.distance(mu) <= _SLACK

    def grid(self, size: int) -> Array:
        """Return about ``size`` values of mu in order, closer together at both ends."""
        t = np.linspace(0, 1, size)
        return self.at((t + np.sin(np.pi * t / 2) ** 2) / 2)

    def halves(self) -> tuple[Range, Range]:
        """Split the range at its middle."""
        return split(self, 0.5)

    def _between(self, start: Any, stop: Any) -> Range:
        kind: Any = type(self)
        return kind(start, stop)

    @property
    def center(self) -> complex:
        """The midpoint between the two ends."""
        return (self.start + self.stop) / 2

    @cached_property
    def radius(self) -> float:
        """The largest distance from ``center``; 1 for a single point."""
        return float(abs(self.grid(2) - self.center).max()) or 1.0


@dataclass(frozen=True)
class Interval(Range):
    """The real numbers from ``start`` to ``stop``. A pair of real numbers means the same."""

    start: float
    stop: float
    breakpoints: Any = field(default=(), kw_only=True, repr=False, compare=False)
    """Where P or b has a kink, such as the rows of a table. The range is cut at those that lie inside it."""

    def __post_init__(self) -> None:
        ends = _finite_numbers([self.start, self.stop], "the ends of the range")
        if np.iscomplexobj(ends):
            raise InputError("an interval has real ends; use paramsolve.Segment for complex ones")
        if ends[0] == ends[1]:
            raise InputError(
                f"the range ({self.start}, {self.stop}) is empty; give start < stop, "
                "or paramsolve.Points([mu]) for a single value"
            )
        if ends[0] > ends[1]:
            raise InputError(f"the range ({self.start}, {self.stop}) is reversed; swap its ends")
        object.__setattr__(self, "start", float(ends[0]))
        object.__setattr__(self, "stop", float(ends[1]))
        if len(places := np.unique(_finite_numbers(self.breakpoints, "the breakpoints"))):
            if np.iscomplexobj(places):
                raise InputError("the breakpoints of an interval must be real")
            # One that rounding alone sets apart from its neighbour would make an empty piece.
            places = np.append(ends[0], places[(ends[0] < places) & (places < ends[1])])
            gaps = np.minimum(np.diff(places), ends[1] - places[1:])
            places = places[1:][gaps > 1e-13 * abs(places[1:])]
        object.__setattr__(self, "breakpoints", tuple(places.tolist()))


@dataclass(frozen=True)
class LogInterval(Interval):
    """A positive interval that is sampled and split on a logarithmic scale."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start <= 0:
            raise InputError(f"a logarithmic interval must start above 0, got {self.start}")

    def at(self, position: ArrayLike) -> Array:
        t = np.asarray(position, dtype=float)
        return np.asarray(self.start ** (1 - t) * self.stop**t)

    def locate(self, mu: ArrayLike) -> Array:
        ratio = np.asarray(mu, dtype=complex) / self.start
        return np.asarray(np.log(np.where(ratio == 0, 1e-300, ratio)) / np.log(self.stop / self.start))


@dataclass(frozen=True)
class Segment(Range):
    """The straight line between two complex numbers."""

    start: complex
    stop: complex

    def __post_init__(self) -> None:
        start, stop = _finite_numbers([self.start, self.stop], "the ends of the range").tolist()
        if start == stop:
            raise InputError(f"the segment from {start} to {stop} is empty; give two distinct ends")
        object.__setattr__(self, "start", start)
        object.__setattr__(self, "stop", stop)


@dataclass(frozen=True)
class Rooted(Range):
    """A straight piece with a branch point at or beyond one end. Its positions are even in the root."""

    start: Any
    stop: Any
    root: Root = field()

    @classmethod
    def beside(cls, start: complex, stop: complex, point: complex) -> Rooted:
        """Return the piece between two values of mu, for a branch point."""
        away = (start + stop) / 2 - point
        return cls(start, stop, Root(point, away / abs(away)))

    @cached_property
    def _ends(self) -> Array:
        return self.root(np.array([self.start, self.stop])).real

    def _between(self, start: Any, stop: Any) -> Range:
        return Rooted(start, stop, self.root)

    def at(self, position: ArrayLike) -> Array:
        t = np.asarray(position, dtype=float)
        mu = self.root.inverse((1 - t) * self._ends[0] + t * self._ends[1])
        return np.where(t == 0, self.start, np.where(t == 1, self.stop, mu))

    def locate(self, mu: ArrayLike) -> Array:
        return np.asarray((self.root(np.asarray(mu, dtype=complex)) - self._ends[0]) / np.diff(self._ends)[0])

    def contains(self, mu: ArrayLike) -> Array:
        # The root turns the usual slack into less than the rounding of mu.
        inner = self.start if self._ends[0] < self._ends[1] else self.stop
        return super().contains(mu) | (abs(np.asarray(mu) - inner) <= ROOT_BLUR * abs(inner))


class Points(Range):
    """A finite set of real or complex values. The tolerance holds at these and nowhere else."""

    def __init__(self, values: ArrayLike) -> None:
        points = _finite_numbers(values, "the points of the range")
        # A complex array may be a grid in the plane. Any other table looks like rows of several parameters.
        if points.squeeze().ndim > 1 and not (isinstance(values, np.ndarray) and np.iscomplexobj(values)):
            raise InputError(
                f"each point is one value of mu, and these have the shape {points.shape}; give a flat list, "
                "with a complex point as 9 + 1j. Several parameters need a sweep for each set of the others"
            )
        points = np.unique(points)
        if points.size == 0:
            raise InputError("the range is empty; give at least one point")
        if np.ptp(points.imag) > np.ptp(points.real):
            points = points[np.argsort(points.imag, kind="stable")]
        self.values = points
        self.start, self.stop = points[0].item(), points[-1].item()

    def __repr__(self) -> str:
        return f"Points({len(self.values)} values from {self.start} to {self.stop})"

    def at(self, position: ArrayLike) -> Array:
        index = np.rint(np.asarray(position) * (len(self.values) - 1)).astype(int)
        return np.asarray(self.values[index])

    def locate(self, mu: ArrayLike) -> Array:
        from scipy.spatial import KDTree

        z = np.asarray(mu, dtype=complex)
        tree = KDTree(np.column_stack([self.values.real, self.values.imag]))
        gap, index = tree.query(np.stack([z.real, z.imag], axis=-1))
        return np.asarray(index / max(len(self.values) - 1, 1) + 0.5j * np.asarray(gap) / self.radius)

    def grid(self, size: int) -> Array:
        """Return all the points, whatever ``size`` is."""
        return self.values


def variable(root: Root | None, mu: Array) -> Array:
    """Return the variable of a linearization: mu itself, or its root."""
    return root(mu) if root else mu


def unfolded(span: Range) -> Range:
    """Return the range that the variable covers."""
    return Interval(*np.sort(span.root(np.array([span.start, span.stop])).real)) if span.root else span


def steadied(span: Range, mu: Array) -> Array:
    """Move values of mu away from a branch point, if they are so near that rounding shows in the root."""
    if not (root := span.root):
        return mu
    top = unfolded(span).stop
    least = min(ROOT_BLUR * abs(root.point) / (2 * STEADY * top), top / 100)
    return np.where(abs(root(mu)) < least, root.inverse(least), mu)


def nearest(span: Range, mu: ArrayLike) -> Array:
    """Return the point of a range that is nearest to each mu."""
    return span.at(np.clip(span.locate(mu).real, 0, 1))


def split(span: Range, position: float) -> tuple[Range, Range]:
    """Cut a range at a position inside it. Of a set of points, the one there goes to the first part."""
    if isinstance(span, Points):
        count = min(round(position * (len(span.values) - 1)) + 1, len(span.values) - 1)
        return Points(span.values[:count]), Points(span.values[count:])
    first, second = cut_at(span, [span.at(position).item()])
    return first, second


def part_of(spans: Sequence[Range], start: complex, stop: complex) -> Range:
    """Return a stretch that lies in several ranges. It keeps a branch point, best one at its own end."""
    span = min(spans, key=lambda each: abs(each.root.point - stop) if each.root else np.inf)
    return span._between(start, stop)


def cut_at(span: Range, places: Sequence[complex]) -> list[Range]:
    """Cut a range that is no set of points at some values of mu inside it, which are in order."""
    return (
        [span._between(*ends) for ends in pairwise([span.start, *places, span.stop])]
        if len(places)
        else [span]
    )


def as_range(value: Range | ArrayLike) -> Range:
    """Read a pair of numbers as an interval or segment, and pass a range through."""
    if isinstance(value, Range):
        return value
    ends = _finite_numbers(value, "the ends of the range")
    if ends.shape != (2,):
        raise InputError(
            f"the range must be a pair (start, stop), got {ends.size} values; "
            "for a set of points use paramsolve.Points(values)"
        )
    return Segment(*ends) if np.iscomplexobj(ends) else Interval(*ends)


def describe(mu: complex) -> str:
    """Format a value of mu for a message."""
    return f"{mu.real:.8g}" if mu.imag == 0 else f"{mu:.8g}"
