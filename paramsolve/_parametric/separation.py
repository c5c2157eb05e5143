"""Functions on the unit cube, as sums of products of functions of one position.

A model must be stored and differentiated, and a caller's functions can be neither. Along each axis, a few
*fibres* of a function span all the others. These are fitted by piecewise Chebyshev series, and combined so
as to interpolate the function on a small grid. A product of powers needs one fibre on each axis.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from .. import storage
from .._errors import ApproximationError
from .._linalg import Rows, norms
from .._ranges import Points
from .._types import Array
from .box import Box

Sampler = Callable[[Array], Array]
"""Gives a row of values for each of some positions."""

_NODES = chebyshev.chebpts1(20)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_ROUNDING = 1e-14
# With more panels than the first, the error is relative to the peak too. The second is the most on all fibres
# together.
_MANY_PANELS, _MAX_PANELS = 100, 3000
# Fibres are dependent below the first, and a fit needs no more of them below the second.
_DEPENDENT, _EXACT = 1e-13, 1e-10
# The most terms of an array.
_MAX_TERMS = 64
# The fibres that are tried on each axis, and the most products that a function may take.
_FIBRES, _MAX_PRODUCTS = (3, 8, 24, 64, 128), 50_000
# Entries that are held at once in an evaluation.
_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class Separated:
    """Several functions. Product m takes the factor ``index[m, k]`` on axis k."""

    edges: tuple[Array, ...]
    """The ends of the panels on each axis."""
    series: tuple[Array, ...]
    """The Chebyshev series of the factors on each axis: shape (panels, terms, factors)."""
    index: Array
    coefficients: Array
    """Shape (products, functions)."""

    def __call__(self, positions: Array) -> Array:
        """Return the functions, shape (len(positions), functions)."""
        parts = -(-len(positions) * (len(self.index) + len(_NODES) * self.series[0].shape[2]) // _AT_ONCE)
        return np.concatenate([self.evaluate(part, np) for part in np.array_split(positions, parts or 1)])

    def evaluate(self, positions: Any, xp: Any) -> Any:
        """Do the same with the arrays of a namespace, which may be that of JAX."""
        places = [
            xp.searchsorted(edges[1:-1], t.real) for edges, t in zip(self.edges, positions.T, strict=True)
        ]
        low, high = (
            xp.stack(
                [xp.asarray(edges)[panel + end] for edges, panel in zip(self.edges, places, strict=True)]
            )
            for end in (0, 1)
        )
        z = (2 * positions.T - low - high) / (high - low)
        polynomials = [xp.ones_like(z), z]
        for _ in _NODES[2:]:
            polynomials.append(2 * z * polynomials[-1] - polynomials[-2])
        products = 1
        for own, series, panel, index in zip(
            xp.stack(polynomials, axis=2), self.series, places, self.index.T, strict=True
        ):
            products = products * (own[:, None] @ xp.asarray(series)[panel])[:, 0, index]
        return products @ self.coefficients

    def write(self, group: storage.Group) -> None:
        """Store the functions in an empty group."""
        storage.put(group, index=self.index, coefficients=self.coefficients)
        for k, (edges, series) in enumerate(zip(self.edges, self.series, strict=True)):
            storage.put(group, **{f"edges{k}": edges, f"series{k}": series})

    @classmethod
    def read(cls, group: storage.Group) -> Separated:
        """Read what :meth:`write` stored."""
        index, coefficients = storage.get(group, "index", "coefficients")
        axes = (storage.get(group, f"edges{k}", f"series{k}") for k in range(index.shape[1]))
        edges, series = zip(*axes, strict=True)
        return cls(edges, series, index, coefficients)


def separate(sample: Sampler, box: Box, allowed: float, name: Callable[[int], str]) -> Separated:
    """Fit some functions, if it can be to rounding level. Name any whose error is more than is allowed."""
    tests, anchors = box.probes, np.random.default_rng(0).uniform(size=(_FIBRES[-1], len(box)))
    exact, missed, best = sample(tests), tests[:0], np.inf
    sizes = np.maximum(abs(exact), 1e-3 * abs(exact).max(axis=0) + 1e-300)
    for count in _FIBRES:
        axes = [_fibres(sample, box, anchors[:count], k, missed[:, k], name) for k in range(len(box))]
        fitted = _interpolant(sample, axes, name)
        errors = abs(fitted(tests) - exact) / sizes
        last = count == _FIBRES[-1] or errors.max() > best / 2
        if errors.max() <= _EXACT or (last and errors.max() <= allowed):
            return fitted
        # The next fibres pass through the points that these could not serve, and their panels end at the
        # worst.
        worst, best = tests[np.argsort(-errors.max(axis=1))], min(best, errors.max())
        anchors[count : 2 * count], missed = (
            worst[: len(anchors[count : 2 * count])],
            np.vstack([missed, worst[0]]),
        )
    point, function = np.unravel_index(errors.argmax(), errors.shape)
    raise _rough(name(int(function)), f"its fit is off by {errors.max():.0e} at {box.spoken(tests[point])}")


def _rough(name: str, fault: str) -> ApproximationError:
    return ApproximationError(
        f"{name} cannot be stored as a smooth function of mu and p: {fault}. It may be noisy, or have a "
        "kink, a pole or a branch point that moves with p. Narrow the box, or choose other parameters"
    )


def _fibres(
    sample: Sampler, box: Box, anchors: Array, axis: int, cuts: Array, name: Callable[[int], str]
) -> tuple[Array, Array]:
    """Return the ends of panels that resolve the fibres, and these: (panels, nodes, fibres, functions)."""
    span = box.ranges[axis]
    own = span.locate(np.array(getattr(span, "breakpoints", ()))).real
    if isinstance(span, Points):
        own = (np.arange(len(span.values) - 1) + 0.5) / max(len(span.values) - 1, 1)
    ends = np.unique([0.0, *own, *cuts, 1.0])
    pending, peaks = np.column_stack([ends[:-1], ends[1:]]), np.zeros(())
    done, tables = np.zeros(0), []
    while len(pending):
        positions = np.tile(anchors, (len(pending), len(_NODES), 1, 1))
        positions[..., axis] = _nodes(pending)[:, :, None]
        values = sample(positions.reshape(-1, len(box))).reshape(*positions.shape[:3], -1)
        peaks, count = np.maximum(peaks, abs(values).max(axis=(0, 1))), len(done) + len(pending) - len(ends)
        # Each half of a panel counts by its own size, so that a power is accurate where it is small.
        sizes = np.min([half.max(axis=1) for half in np.split(abs(values), 2, axis=1)], axis=0)
        # On a narrow panel, the rounding of the argument itself shows.
        blur = (
            np.maximum(pending[:, 1], abs(span.at(pending[:, 1])) / span.radius / 2) / np.diff(pending)[:, 0]
        )
        noise = (
            sizes
            + blur[:, None, None] * abs(values - values[:, :1]).max(axis=1)
            + peaks * (count > _MANY_PANELS)
        )
        unresolved = abs(np.tensordot(_TO_SERIES[-2:], values, (1, 1))).max(axis=0) > _ROUNDING * noise
        rough = unresolved.any(axis=(1, 2)) & (np.diff(pending)[:, 0] > _ROUNDING**2)
        if rough.any() and count * len(anchors) > _MAX_PANELS:
            panel, fibre, function = np.argwhere(unresolved)[0]
            raise _rough(name(function), f"it is rough near {box.spoken(positions[panel, 0, fibre])}")
        done = np.append(done, pending[~rough, 0])
        tables.append(values[~rough])
        low, high = pending[rough].T
        pending = np.column_stack([low, (low + high) / 2, (low + high) / 2, high]).reshape(-1, 2)
    return np.append(np.sort(done), 1), np.concatenate(tables)[np.argsort(done)]


def _nodes(panels: Array) -> Array:
    return panels[:, :1] + np.diff(panels) * (1 + _NODES) / 2


def _interpolant(
    sample: Sampler, axes: Sequence[tuple[Array, Array]], name: Callable[[int], str]
) -> Separated:
    """Return the combinations of the fibres that interpolate each function on a grid of its own."""
    functions = axes[0][1].shape[3]
    factors: list[list[Array]] = [[] for _ in axes]
    index, coefficients = [], []
    for function in range(functions):
        grid, firsts = [], [sum(part.shape[1] for part in own) for own in factors]
        for (edges, values), own in zip(axes, factors, strict=True):
            cardinal, pivots = _cardinal(values[..., function].reshape(-1, values.shape[2]))
            own.append(cardinal)
            grid.append(_nodes(np.column_stack([edges[:-1], edges[1:]])).ravel()[pivots])
        if (count := np.prod([len(nodes) for nodes in grid], dtype=float)) > _MAX_PRODUCTS:
            raise _rough(name(function), f"it couples its arguments in {count:,.0f} products")
        own_index = np.indices([len(nodes) for nodes in grid]).reshape(len(axes), -1).T
        positions = np.column_stack([nodes[k] for nodes, k in zip(grid, own_index.T, strict=True)])
        index.append(own_index + firsts)
        coefficients.append(sample(positions)[:, [function]])
    series = tuple(
        _series(np.hstack(own).reshape(*values.shape[:2], -1))
        for own, (_, values) in zip(factors, axes, strict=True)
    )
    return Separated(
        tuple(edges for edges, _ in axes), series, np.vstack(index), scipy.linalg.block_diag(*coefficients)
    )


def _series(values: Array) -> Array:
    """Return the series on each panel. Terms that are only rounding would spoil it outside the cube."""
    series = _TO_SERIES @ values
    return series * (abs(series) > 1e-15 * abs(values).max(axis=1, keepdims=True))


def _cardinal(columns: Array) -> tuple[Array, Array]:
    """Return a basis of some columns that is the identity in some rows, and those rows."""
    if not columns.any():
        return np.ones((len(columns), 1)), np.zeros(1, dtype=int)
    # Elimination keeps each entry of a single column accurate, however small, as reflections would not.
    rest, rows = columns / np.maximum(abs(columns).max(axis=0), 1e-300), []
    basis = np.zeros((len(rest), 0))
    while abs(rest).max() > _DEPENDENT:
        row, column = np.unravel_index(abs(rest).argmax(), rest.shape)
        new = rest[:, [column]] / rest[row, column]
        rest, basis = rest - new * rest[row], np.hstack([basis - new * basis[row], new])
        rows.append(row)
    return basis, np.array(rows)


def affine(array: Callable[[complex, Array], Array], box: Box, name: str) -> tuple[Array, Sampler]:
    """Write an array that depends on mu and p as sum_l v_l(position) terms[l]. Returns the terms and v.

    Each v_l is an entry of the array itself. A column, on its last axis, counts by its own size.
    """
    scale = np.max([norms(array(*point)) for point in box.each(box.probes[::16])], axis=0)
    scale, rows = np.where(scale > 0, scale, 1.0), None
    for point in box.each(np.random.default_rng(0).permutation(box.probes)):
        value = array(*point) / scale
        rows = rows or Rows(value.size)
        # What has all but vanished is rounding.
        rows.include(value.ravel(), _DEPENDENT * max(1e-3 / (float(norms(value.ravel())) + 1e-300), 1))
        if len(rows.array) > _MAX_TERMS:
            raise _rough(name, f"it is no sum of {_MAX_TERMS} fixed arrays with factors")
    assert rows
    cardinal, entries = _cardinal(rows.array.T if len(rows.array) else np.eye(value.size, 1))

    def weights(positions: Array) -> Array:
        return np.array([(array(*point) / scale).ravel()[entries] for point in box.each(positions)])

    return cardinal.T.reshape(-1, *value.shape) * scale, weights
