"""Sauter-Schwab rules for triangles that touch, with the radial integrals done in advance.

Sauter and Schwab, "Boundary Element Methods", section 5.2. Their maps from the unit 4-cube turn
x - y into s d, where s is a product of radial variables and d depends on the others alone. For a
power of |x - y| the radial integrals are then polynomial, and the same for every pair of triangles.
What is left has 1, 2 or 3 dimensions, for a common triangle, edge or vertex.

A triangle is P0 + x1 (P1 - P0) + x2 (P2 - P1) for 0 <= x2 <= x1 <= 1, with common corners first.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from paramsolve import Array
from paramsolve.backends.simd import WIDTH, aligned_zeros, padded

LOWEST_POWER = -2
# Gauss orders to climb through, by the number of common corners.
_LADDERS = {1: (3, 4, 5, 6, 8, 10), 2: (4, 6, 8, 11, 15, 20), 3: (8, 12, 16, 24, 36, 52)}


class SingularRules(NamedTuple):
    """Ladders of rules in one flat array.

    ``places[common corners - 1, rung]`` is (offset, points). At the offset lie 4 rows of that many
    points, the coefficients of the four edge vectors in d; then for each power from -2 on, 9 rows of
    weights, one for each pair of basis functions.
    """

    data: Array
    places: Array
    powers: int


def _regions(common: int, xi: Array, a: Array, b: Array, c: Array) -> list[tuple[Array, ...]]:
    """Return (x1, x2, y1, y2, Jacobian) for each region. The first ``common`` variables are radial."""
    one = np.ones_like(xi)
    if common == 1:
        half = [(one, a, b, b * c, b)]
    elif common == 3:
        half = [
            (one, 1 - a + a * b, 1 - a * b * c, 1 - a, a * a * b),
            (one, a * (1 - b + b * c), 1 - a * b, a * (1 - b), a * a * b),
            (1 - a * b * c, a * (1 - b * c), one, a * (1 - b), a * a * b),
        ]
    if common == 2:
        regions = [
            (one, a * c, 1 - a * b, a * (1 - b), a * a),
            (one, a, 1 - a * b * c, a * b * (1 - c), a * a * b),
            (1 - a * b, a * (1 - b), one, a * b * c, a * a * b),
            (1 - a * b * c, a * b * (1 - c), one, a, a * a * b),
            (1 - a * b * c, a * (1 - b * c), one, a * b, a * a * b),
        ]
    else:
        regions = half + [(y1, y2, x1, x2, jacobian) for x1, x2, y1, y2, jacobian in half]
    return [(xi * x1, xi * x2, xi * y1, xi * y2, xi**3 * jacobian) for x1, x2, y1, y2, jacobian in regions]


def _gauss_grid(order: int, dimensions: int) -> tuple[Array, Array]:
    nodes, weights = roots_legendre(order)
    index = np.indices((order,) * dimensions).reshape(dimensions, -1)
    return (1 + nodes[index]) / 2, (weights[index] / 2).prod(axis=0)


def _rule(common: int, order: int, powers: int) -> Array:
    """Return the rows of one rule, padded with points of weight zero."""
    angular, angular_weights = _gauss_grid(order, 4 - common)
    # Apart from s^p the integrand is a polynomial of degree 5 at most in each radial variable. So
    # 6 nodes take the integral exactly, with weights that hold the power.
    nodes, weights = _gauss_grid(6, 1)
    fine, fine_weights = _gauss_grid(powers // 2 + 4, 1)
    lagrange = np.linalg.solve(np.vander(nodes[0] - 0.5).T, np.vander(fine[0] - 0.5, 6).T)
    exponents = np.arange(LOWEST_POWER, LOWEST_POWER + powers)[:, None]
    line = np.where(
        exponents < 0,
        weights * nodes**exponents,
        fine_weights * fine ** np.maximum(exponents, 0) @ lagrange.T,
    )
    index = np.indices((6,) * common).reshape(common, -1)
    radial, radial_weights = nodes[0][index], line[:, index].prod(axis=1)
    variables = np.broadcast_arrays(*radial[:, :, None], *angular[:, None, :])
    ends = _regions(common, *np.ones((common, len(angular_weights))), *angular)
    parts = []
    for (x1, x2, y1, y2, jacobian), end in zip(_regions(common, *variables), ends, strict=True):
        products = [
            radial_weights @ (u * v * jacobian) for u in (1 - x1, x1 - x2, x2) for v in (1 - y1, y1 - y2, y2)
        ]
        parts.append(
            np.vstack([*end[:4], (np.stack(products, axis=1) * angular_weights).reshape(9 * powers, -1)])
        )
    rows = np.hstack(parts)
    filler = np.zeros((len(rows), padded(rows.shape[1]) - rows.shape[1]))
    filler[:4] = rows[:4, :1]
    return np.hstack([rows, filler])


# A build uses one set in each precision, of some ten megabytes.
@lru_cache(2)
def singular_rules(powers: int, dtype: np.dtype[np.floating]) -> SingularRules:
    """Return the ladders for ``powers`` powers of the distance."""
    rules = [_rule(common, order, powers) for common, ladder in _LADDERS.items() for order in ladder]
    sizes = np.array([rule.size for rule in rules])
    data = aligned_zeros(int(sizes.sum()), dtype)
    data[:] = np.concatenate([rule.ravel() for rule in rules])
    index = np.column_stack([np.cumsum(sizes) - sizes, [rule.shape[1] for rule in rules]])
    assert not (index % WIDTH).any()
    return SingularRules(data, index.reshape(3, -1, 2), powers)
