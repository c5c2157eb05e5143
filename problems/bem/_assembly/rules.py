"""Quadrature rules on a triangle, and how large a triangle each of them can take."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi, roots_legendre

from paramsolve import Array

# Symmetric rules (Dunavant 1985) by degree, as orbits: (weight, a) stands for the permutations of
# (a, a, 1 - 2a), and (weight, a, b) for those of (a, b, 1 - a - b).
_SYMMETRIC: dict[int, list[tuple[float, ...]]] = {
    2: [(1 / 3, 1 / 6)],
    4: [(0.223381589678011, 0.445948490915965), (0.109951743655322, 0.091576213509771)],
    5: [(0.225, 1 / 3), (0.132394152788506, 0.470142064105115), (0.125939180544827, 0.101286507323456)],
    6: [
        (0.116786275726379, 0.249286745170910),
        (0.050844906370207, 0.063089014491502),
        (0.082851075618374, 0.053145049844817, 0.310352451033784),
    ],
    8: [
        (0.144315607677787, 1 / 3),
        (0.095091634267285, 0.459292588292723),
        (0.103217370534718, 0.170569307751760),
        (0.032458497623198, 0.050547228317031),
        (0.027230314174435, 0.008394777409958, 0.263112829634638),
    ],
}
DEGREES = (2, 3, 4, 5, 6, 8, 9, 11, 13, 15, 17, 19, 21)
# The rules beyond these are only for triangles about as long as a wave.
_USUAL = 9


@cache
def triangle_rule(degree: int) -> Array:
    """Return a rule of the given degree as rows (three barycentric coordinates, weight); weights sum to 1."""
    if degree in _SYMMETRIC:
        rows = []
        for weight, a, *rest in _SYMMETRIC[degree]:
            b = rest[0] if rest else a
            corners = (a, b, 1 - a - b if a != 1 / 3 else a)
            orbit = {
                (corners[i], corners[j], corners[3 - i - j]) for i in range(3) for j in range(3) if i != j
            }
            rows += [(*point, weight) for point in sorted(orbit)]
        return np.array(rows)
    # A product of Gauss rules on the square, collapsed to the triangle.
    (s, ws), (t, wt) = roots_jacobi(degree // 2 + 1, 1, 0), roots_legendre(degree // 2 + 1)
    u, v = np.repeat((1 + s) / 2, len(t)), np.outer((1 - s) / 2, (1 + t) / 2).ravel()
    return np.column_stack([u, v, 1 - u - v, np.outer(ws, wt).ravel() / 4])


@cache
def _error_constant(degree: int) -> float:
    """Return the rule's worst error on a basis function times the first power that it misses.

    The triangle is equilateral, with its corners at distance 1 from its center.
    """
    angles = np.linspace(0, np.pi, 37)[:, None] + 2 * np.pi * np.arange(3) / 3

    def integrals(rule: Array) -> Array:
        return (np.cos(angles) @ rule[:, :3].T) ** degree @ (rule[:, :3] * rule[:, 3:])

    return float(3 * abs(integrals(triangle_rule(degree)) - integrals(triangle_rule(degree + 7))).max())


class RuleSet(NamedTuple):
    """Rules of rising degree in flat arrays, each with the limits within which it meets a tolerance."""

    points: Array
    """The rows of all rules."""
    starts: Array
    """Rule k is ``points[starts[k]:starts[k + 1]]``."""
    max_ratio: Array
    """The largest radius of the triangle over the distance from its center to the singularity."""
    max_radius: Array
    """The largest radius, given the wavelength."""


def rule_set(tol: float, wavenumber: float, radius: float = 0.0, wave_tol: float | None = None) -> RuleSet:
    """Return the rules, for a relative error ``tol`` in the integral of a kernel times a basis function.

    One of them takes a whole triangle of the given ``radius``, if that is far enough away. The error that
    comes of the waves, and not of the distance, may have a tolerance of its own.
    """
    allowed, degrees = tol / np.array([_error_constant(degree) for degree in DEGREES]), np.array(DEGREES)
    factorials = np.array([float(math.factorial(degree)) for degree in DEGREES])
    # Nearer than the last bound, a triangle that faces another or points at it is far off the estimate.
    bounds = np.minimum(0.5 + 0.0875 * np.arange(len(DEGREES)), 0.85)
    max_ratio = np.minimum((allowed / degrees) ** (1 / degrees), bounds)
    max_radius = (allowed * (wave_tol or tol) / tol * factorials) ** (1 / degrees) / max(wavenumber, 1e-9)
    max_radius[-1] = np.inf
    count = max(_USUAL, int(np.argmax(max_radius >= radius)) + 1)
    rules = [triangle_rule(degree) for degree in DEGREES[:count]]
    starts = np.cumsum([0, *map(len, rules)])
    return RuleSet(np.vstack(rules), starts, max_ratio[:count], max_radius[:count])
