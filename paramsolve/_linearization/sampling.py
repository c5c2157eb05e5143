"""Reduce P(mu) and b(mu) to scalar functions that a scheme can fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._linalg import Sketch, norms, orthogonalize, pad
from .._problem import Problem
from .._protocols import CoefficientApplier
from .._ranges import Range, describe
from .._types import Array, ArrayFunction
from .aaa import aaa
from .schemes import ROUNDING

# A black-box P(mu) is known through this many entries of a sketch of its products with two
# random vectors. They mix all of its scalar functions, which is all that AAA needs.
_PROBE_ROWS = 32


def tabulate(function: ArrayFunction, points: Array, what: str) -> Array:
    """Evaluate vectorized scalar functions and refuse a value that is not finite."""
    with np.errstate(all="ignore"):
        values = np.asarray(function(points))
    if values.ndim != 2 or len(values) != len(points):
        raise InputError(f"{what} must have shape (len(mu), terms), got {values.shape}")
    bad = np.argwhere(~np.isfinite(values))
    if len(bad):
        raise InputError(
            f"function {bad[0, 1]} of {what} is NaN or infinite at mu = {describe(points[bad[0, 0]])}. "
            "Keep the range clear of its poles; for the root of a negative number, write mu + 0j"
        )
    return values * 1.0 if values.imag.any() else values.real * 1.0


def _memoized(row: Callable[[complex], Array]) -> ArrayFunction:
    """Vectorize a costly function of one mu, whose rows may get longer from call to call."""
    known: dict[complex, Array] = {}

    def table(points: Array) -> Array:
        keys = points.tolist()
        known.update({mu: row(mu) for mu in keys if mu not in known})
        width = max(len(values) for values in known.values())
        return np.array([pad(known[mu], width) for mu in keys])

    return table


class RightHandSides:
    """b(mu) = sum_l weights(mu)[l] vectors[l], in as few terms as give it to rounding level."""

    def __init__(self, problem: Problem, span: Range) -> None:
        self._problem = problem
        split = getattr(problem.family, "split_rhs", lambda: None)()
        self.weights: ArrayFunction
        self._measures: list[Array] | None = None
        if split is None:
            self._scale = np.max([norms(problem.rhs(mu)) for mu in span.at(np.linspace(0, 1, 8))], axis=0)
            self._scale[self._scale == 0] = self._scale.max() or 1.0
            self._rows: Array = np.zeros((0, problem.n * problem.columns))
            self.weights = _memoized(self._absorb)
        else:
            self.weights, vectors = split
            terms = len(vectors)
            vectors = problem.checked(vectors, (terms, *problem.shape), "b(mu)")
            self._rows = problem.weighted(vectors.reshape(terms, problem.n, -1)).reshape(terms, -1)
            self._scale = np.ones(problem.columns)

    def _absorb(self, mu: complex) -> Array:
        b = (self._problem.rhs(mu) / self._scale).ravel()
        coordinates, new = orthogonalize(self._rows, b if b.imag.any() else b.real)
        if new is not None:
            self._rows, self._measures = np.vstack([self._rows, new]), None
        return coordinates

    @property
    def vectors(self) -> Array:
        """Shape (terms, n, p)."""
        return np.asarray(self._rows.reshape(-1, self._problem.n, self._problem.columns) * self._scale)

    @property
    def sizes(self) -> Array:
        """The importance of each term."""
        return norms(self._rows, axis=1)

    def measures(self) -> list[Array]:
        """Return for each right-hand side a matrix R with |weights R| = |b|, up to a constant factor."""
        if self._problem.columns == 1:
            return [np.diag(self.sizes)]
        if self._measures is None:
            columns = self._rows.reshape(len(self._rows), self._problem.n, -1).T
            self._measures = [np.transpose(np.linalg.qr(column, mode="r")) for column in columns]
        return self._measures


@dataclass(frozen=True, eq=False)
class _Interpolant:
    """The split form of a black-box family: C_j = P(z_j)."""

    problem: Problem
    weights: ArrayFunction
    support: Array

    def apply_coefficient(self, index: int, x: Array) -> Array:
        z = self.support[index].item()
        return self.problem.family.apply(z if z.imag else z.real, x)


class Operator:
    """Samples of P(mu): the weights of its split form, or random probes of a black box."""

    def __init__(self, problem: Problem, span: Range) -> None:
        self._problem, self._span = problem, span
        self._probe = np.random.default_rng(0).standard_normal((problem.n, 1 if problem.applier else 2))
        self.samples: ArrayFunction
        if problem.applier is None:
            sketch = Sketch(problem.n, _PROBE_ROWS)
            self.samples = _memoized(lambda mu: sketch(problem.apply(mu, self._probe)).ravel())
            self.sizes = np.full(2 * _PROBE_ROWS, 1 / np.sqrt(2 * _PROBE_ROWS * self._probe.size))
            self.complex_matrices = False
        else:
            self.samples = problem.applier.weights
            self._measure(problem.applier, tabulate(self.samples, span.at([0.5]), "P(mu)").shape[1])

    def _measure(self, applier: CoefficientApplier, terms: int) -> None:
        """Estimate the norm of each C_j, and see whether any is complex."""
        probe = self._probe / np.linalg.norm(self._probe)
        self.sizes, self.complex_matrices = np.zeros(terms), False
        for j, y in enumerate(self._problem.each_product(applier, terms, probe)):
            self.sizes[j] = norms(y)[0]
            self.complex_matrices |= bool(y.imag.any())

    def split(self, points: Array, samples: Array) -> tuple[CoefficientApplier, Array, Array]:
        """Return the applier, its weights at the points, and the map from weights to samples."""
        if self._problem.applier is not None:
            return self._problem.applier, samples, np.eye(samples.shape[1])
        basis = aaa(points, samples / (abs(samples).max() or 1.0), self._span, ROUNDING)
        self.complex_matrices = np.iscomplexobj(samples)
        return _Interpolant(self._problem, basis, basis.support), basis(points), self.samples(basis.support)
