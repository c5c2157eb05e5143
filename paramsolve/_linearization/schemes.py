"""Ways to linearize: each turns samples of the scalar functions into a linearization."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from .._errors import InputError, check_count
from .._protocols import Linearization
from .._ranges import Range
from .._types import Array
from .aaa import RationalBasis, aaa
from .companion import Companion, fit_coefficients

# The schemes approximate to rounding level whatever the tolerance of the run: P(mu) x = b can
# magnify an error in a scalar function by the condition number of P.
ROUNDING = 2e-15
_MAX_DEGREE = 40


@runtime_checkable
class LinearizationScheme(Protocol):
    """Builds a linearization from samples."""

    def fit(self, span: Range, points: Array, values: Array, /) -> Linearization:
        """Fit ``values``, shape (len(points), s) and at most 1 in size, as closely as possible."""


@dataclass(frozen=True)
class Barycentric:
    """Set-valued AAA in barycentric form, with B = 0.

    A range that needs more than ``max_degree`` support points is split.
    """

    max_degree: int = _MAX_DEGREE

    def __post_init__(self) -> None:
        check_count("max_degree", self.max_degree)

    def fit(self, span: Range, points: Array, values: Array) -> Companion:
        basis = aaa(points, values, span, ROUNDING, self.max_degree)
        rows = abs(points[:, None] - basis.support).argmin(axis=0)
        return _barycentric(basis, values[rows])


def _barycentric(basis: RationalBasis, values: Array) -> Companion:
    """Linearize sum_j values[j] g_j. With k the heaviest node, f = (1, g_j for j != k).

    The relations are (mu - z_j) g_j = (w_j / w_k) (mu - z_k) g_k, with g_k = 1 - sum_j g_j.
    """
    k = int(np.argmax(abs(basis.weights)))
    others = np.delete(np.arange(len(basis.support)), k)
    own = np.eye(len(others), len(others) + 1, 1)
    shared = np.outer(basis.weights[others] / basis.weights[k], np.append(1, -np.ones(len(others))))
    M = basis.support[others, None] * own - basis.support[k] * shared
    A = np.vstack([values[k], values[others] - values[k]])
    return Companion(M, own - shared, A, np.zeros_like(A))


def _search_degree(
    pencil: Callable[[int], tuple[Array, Array]], degree: int | None, points: Array, values: Array
) -> Companion:
    """Fit in the basis ``pencil(d)`` of d functions; with no degree given, raise it while that pays."""
    best, best_error = None, np.inf
    for d in [degree] if degree else range(1, min(_MAX_DEGREE, len(points)) + 1):
        fitted = fit_coefficients(*pencil(d), points, values)
        error = abs(fitted.weights(points) - values).max()
        if best is None or error < best_error / 2:
            best, best_error = fitted, error
        if best_error <= 2 * ROUNDING:
            break
    assert best is not None
    return best


def _two_term(nodes: Array, poles: Array, span: Range) -> tuple[Array, Array]:
    """Return M, N of f_{i+1} = f_i (mu - node_i) / (pole_i - mu), each scaled to size 1 on the span.

    An infinite pole drops its denominator.
    """
    grid, count = span.grid(129), len(nodes)
    M = np.zeros((count, count + 1), dtype=np.result_type(nodes, poles, float))
    N = np.zeros_like(M)
    f = np.ones(len(grid))
    for i, (node, pole) in enumerate(zip(nodes, poles, strict=True)):
        constant, slope = (pole, 1) if np.isfinite(pole) else (1, 0)
        f = f * (grid - node) / (constant - slope * grid)
        size = abs(f).max() or 1.0
        f = f / size
        M[i, i : i + 2], N[i, i : i + 2] = (node, size * constant), (1, size * slope)
    return M, N


def leja_points(grid: Array, count: int, poles: Array | None = None) -> Array:
    """Pick points of the grid one by one, each where the nodal function so far is largest."""
    chosen, potential = [], np.zeros(len(grid))
    point = grid[0]
    for i in range(count):
        chosen.append(point)
        potential += np.log(abs(grid - point) + 1e-300)
        if poles is not None and np.isfinite(poles[i]):
            potential -= np.log(abs(grid - poles[i]) + 1e-300)
        point = grid[np.argmax(potential)]
    return np.array(chosen, dtype=grid.dtype)


@dataclass(frozen=True)
class _Polynomial:
    degree: int | None = None
    """The degree of the approximation. By default, the lowest that reaches rounding level."""

    def __post_init__(self) -> None:
        if self.degree is not None:
            check_count("degree", self.degree)

    def pencil(self, span: Range, d: int) -> tuple[Array, Array]:
        """Return M and N of the first d basis functions."""
        raise NotImplementedError

    def fit(self, span: Range, points: Array, values: Array) -> Companion:
        return _search_degree(lambda d: self.pencil(span, d), self.degree, points, values)


class Monomial(_Polynomial):
    """Powers of mu, shifted and scaled to the range."""

    def pencil(self, span: Range, d: int) -> tuple[Array, Array]:
        return _two_term(np.full(d - 1, span.center), np.full(d - 1, np.inf), span)


class Newton(_Polynomial):
    """Newton polynomials on Leja points of the range."""

    def pencil(self, span: Range, d: int) -> tuple[Array, Array]:
        return _two_term(leja_points(span.grid(513), d - 1), np.full(d - 1, np.inf), span)


class Chebyshev(_Polynomial):
    """Chebyshev polynomials of the range."""

    def pencil(self, span: Range, d: int) -> tuple[Array, Array]:
        neighbours = (np.eye(d - 1, d, 1) + np.eye(d - 1, d, -1)) / 2
        neighbours[:1] *= 2
        half = (span.stop - span.start) / 2 or 1.0
        N = np.eye(d - 1, d)
        return half * neighbours + span.center * N, N


@dataclass(frozen=True)
class RationalNewton:
    """Rational Newton functions on Leja-Bagby points.

    ``poles`` are used in turn and cycled; by default they are those that AAA finds.
    """

    poles: Sequence[complex] | None = None
    degree: int | None = None

    def __post_init__(self) -> None:
        if self.degree is not None:
            check_count("degree", self.degree)
        if self.poles is not None and (len(self.poles) == 0 or np.isnan(self.poles).any()):
            raise InputError("poles must hold at least one number and no NaN; infinity is allowed")

    def fit(self, span: Range, points: Array, values: Array) -> Companion:
        if self.poles is None:
            found = aaa(points, values, span, ROUNDING).poles()
            poles = np.append(found[np.argsort(span.distance(found))], np.full(_MAX_DEGREE, np.inf))
        else:
            poles = np.asarray(self.poles) + 0.0
            if span.contains(poles[np.isfinite(poles)]).any():
                raise InputError(f"a pole of the rational Newton basis lies on {span}; move it off")

        def pencil(d: int) -> tuple[Array, Array]:
            used = np.resize(poles, d - 1)
            used = used if used.imag.any() else used.real
            return _two_term(leja_points(span.grid(513), d - 1, used), used, span)

        return _search_degree(pencil, self.degree, points, values)


@dataclass(frozen=True)
class PolynomialAAA:
    """Chebyshev polynomials for the functions that are polynomials, and AAA for the others.

    This is the default.
    """

    max_polynomial_degree: int | None = 4
    max_degree: int = _MAX_DEGREE

    def __post_init__(self) -> None:
        if self.max_polynomial_degree is not None:
            check_count("max_polynomial_degree", self.max_polynomial_degree)
        check_count("max_degree", self.max_degree)

    def fit(self, span: Range, points: Array, values: Array) -> Companion:
        trial = Chebyshev(self.max_polynomial_degree).fit(span, points, values)
        exact = abs(trial.weights(points) - values).max(axis=0) <= 4 * ROUNDING
        polynomial = Chebyshev().fit(span, points, values * exact)
        rational = Barycentric(self.max_degree).fit(span, points, values * ~exact)
        return _direct_sum(polynomial, rational)


def _direct_sum(first: Companion, second: Companion) -> Companion:
    """Join two linearizations, which share their constant function, and add their weights."""
    d1, d2 = len(first.A), len(second.A)
    left = np.eye(d1, d1 + d2 - 1)
    right = np.eye(d1 + d2 - 1)[[0, *range(d1, d1 + d2 - 1)]]
    return Companion(
        np.vstack([first.M @ left, second.M @ right]),
        np.vstack([first.N @ left, second.N @ right]),
        left.T @ first.A + right.T @ second.A,
        left.T @ first.B + right.T @ second.B,
    )


@dataclass(frozen=True, eq=False)
class CustomBasis:
    """Your own basis, by its pencil: (M - mu N) f(mu) = 0 with f_1 = 1. A and B are fitted."""

    M: Array
    N: Array

    def __post_init__(self) -> None:
        blank = np.zeros((len(self.M) + 1, 1))
        checked = Companion(self.M, self.N, blank, blank)
        object.__setattr__(self, "M", checked.M)
        object.__setattr__(self, "N", checked.N)

    def fit(self, span: Range, points: Array, values: Array) -> Companion:
        return fit_coefficients(self.M, self.N, points, values)
