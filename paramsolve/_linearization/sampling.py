"""Reduce P(mu) and b(mu) to scalar functions that a scheme can fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError
from .._linalg import DEPENDENT, Sketch, norms, orthogonalize, pad
from .._problem import SAMPLES, Problem, scalar
from .._protocols import CoefficientApplier
from .._ranges import STEADY, Points, Range, describe, steadied, unfolded, variable
from .._types import Array, ArrayFunction
from .aaa import aaa
from .nodes import Nodes, choose_nodes
from .roughness import find_kinks, find_roots, noise_level
from .schemes import ROUNDING

# A black-box P(mu) is known through this many entries of a sketch of its products with two
# random vectors. They mix all of its scalar functions, which is all that AAA needs.
_PROBE_ROWS = 32
# The relative noise of numbers in single precision.
_SINGLE = 4e-8
# Roughness of a black box counts as noise below the first level, or below so many times what is required.
_FAINT, _TOLERATED = 1e-6, 3
# Noise shows over a step of this many times its level, in position, by at least the second part of that.
_SHORT, _JUMP = 1e-4, 0.03
# The error of a polynomial through noisy samples is up to about so many times their noise.
_MAGNIFIED = 10
ABOVE_NOISE = 30
"""A fit of noisy samples is good enough within this factor of their noise."""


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

    def __init__(self, problem: Problem, span: Range, noise: float = 0.0) -> None:
        self._problem = problem
        split = getattr(problem.family, "split_rhs", lambda: None)()
        self.weights: ArrayFunction
        self._measures: list[Array] | None = None
        self.noise = noise
        """The relative noise in b, which gets no terms."""
        if split is None:
            some = [problem.rhs(mu) for mu in span.at(np.linspace(0, 1, 2 if problem.costly else 8))]
            entries = np.array(some).reshape(len(some), -1)[:, :: some[0].size // 1000 + 1]
            self.noise = max(noise, _SINGLE * _is_single(entries, np.all))
            self._scale = np.max([norms(b) for b in some], axis=0)
            self._scale[self._scale == 0] = self._scale.max() or 1.0
            self._rows: Array = np.zeros((0, problem.n * problem.columns))
            self.weights = _memoized(self._absorb)
            # Where b is zero, any vector will do for its one term.
            if not any(b.any() for b in some):
                self._rows = np.eye(1, self._rows.shape[1])
        else:
            self.weights, vectors = split
            terms = len(vectors)
            vectors = problem.checked(vectors, (terms, *problem.shape), "b(mu)")
            self._rows = problem.weighted(vectors.reshape(terms, problem.n, -1)).reshape(terms, -1)
            self._scale = np.ones(problem.columns)

    def _absorb(self, mu: complex) -> Array:
        b = (self._problem.rhs(mu) / self._scale).ravel()
        coordinates, new = orthogonalize(
            self._rows, b if b.imag.any() else b.real, max(DEPENDENT, 3 * self.noise)
        )
        if new is not None:
            self._rows, self._measures = np.vstack([self._rows, new]), None
        return coordinates

    @property
    def vectors(self) -> Array:
        """Shape (terms, n, p)."""
        return self._rows.reshape(-1, self._problem.n, self._problem.columns) * self._scale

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
        return self.problem.family.apply(scalar(self.support[index]), x)

    def apply_coefficient_transposed(self, index: int, x: Array) -> Array:
        return self.problem.family.apply_transposed(scalar(self.support[index]), x)  # type: ignore[attr-defined]


class Operator:
    """Samples of P(mu): the weights of its split form, or random probes of a black box."""

    def __init__(self, problem: Problem, span: Range, applier: CoefficientApplier | None) -> None:
        self._problem, self._span, self.applier = problem, span, applier
        probe = np.random.default_rng(0).standard_normal((problem.n, 1 if applier else 2))
        self.samples: ArrayFunction
        if applier is None:
            sketch = Sketch(problem.n, _PROBE_ROWS)
            self.samples = _memoized(lambda mu: sketch(problem.apply(mu, probe)).ravel())
            self.sizes = np.full(2 * _PROBE_ROWS, 1 / np.sqrt(2 * _PROBE_ROWS * probe.size))
            self.complex_matrices = False
        else:
            self.samples = applier.weights
            terms = tabulate(self.samples, span.at([0.5]), "P(mu)").shape[1]
            # One product estimates the norm of each C_j, and shows whether it is complex.
            self.sizes, self.complex_matrices = np.zeros(terms), False
            unit = probe / np.linalg.norm(probe)
            for j, y in enumerate(problem.each_product(applier, terms, unit)):
                self.sizes[j] = norms(y)[0]
                self.complex_matrices |= bool(y.imag.any())

    def split(self, points: Array, samples: Array) -> tuple[CoefficientApplier, Array, Array]:
        """Return the applier, its weights at the points, and the map from weights to samples."""
        if self.applier is not None:
            return self.applier, samples, np.eye(samples.shape[1])
        root, scaled = self._span.root, samples / (abs(samples).max() or 1.0)
        z = variable(root, points)
        basis = aaa(z, scaled, unfolded(self._span), ROUNDING)
        support = points[abs(z[:, None] - basis.support).argmin(axis=0)]
        self.complex_matrices = np.iscomplexobj(samples)
        interpolant = _Interpolant(self._problem, lambda mu: basis(variable(root, mu)), support)
        return interpolant, basis(z), self.samples(support)


def with_midpoints(span: Range, points: Array, others: Array) -> Array:
    """Return some points in order, with one between each two and with some others."""
    if isinstance(span, Points):
        return points
    merged = np.repeat(points, 2)[:-1]
    # Off centre, so that a function which oscillates with the grid cannot hide.
    merged[1::2] = 0.53 * points[:-1] + 0.47 * points[1:]
    merged = np.unique(np.append(merged, others))
    return merged[np.argsort(span.locate(merged).real)]


class Samples:
    """P and b on one piece, with what a first look at them shows."""

    def __init__(self, problem: Problem, span: Range, required: float) -> None:
        """``required`` is the relative error that a fit may have."""
        self.problem, self.span, self._required = problem, span, required
        self.operator, self.rhs = Operator(problem, span, problem.applier), RightHandSides(problem, span)
        self.grid = _distinct(
            steadied(span, span.grid((SAMPLES if problem.costly else problem.samples) // 2 + 1))
        )
        self.noise = 0.0
        """The relative noise in P or b."""
        self.assumed = False
        """Whether that is only taken for noise, since it is slight."""
        self._tables: tuple[Array, ...] = ()
        if not (problem.costly or isinstance(span, Points)):
            self._points = with_midpoints(span, self.grid, self.grid[:0])
            self._t = span.locate(self._points).real
            self._look()

    def _look(self) -> None:
        """Tabulate P and b, and find their noise."""
        P = tabulate(self.operator.samples, self._points, "P(mu)")
        b = tabulate(self.rhs.weights, self._points, "b(mu)")
        self._tables, self.noise, mu = (P, b), self.rhs.noise, self._points[len(P) // 3].item()
        for table, sizes in (P, self.operator.sizes), (b, self.rhs.sizes):
            if not (level := noise_level(self._t, table * sizes)):
                continue
            if _is_single(table) or (self.problem.applier is None and level < _FAINT):
                self.noise = max(self.noise, level)
            elif self._is_noise(mu, level) and table is b and level > 3 * self.rhs.noise:
                self.rhs = RightHandSides(self.problem, self.span, level)
                self._tables = P, tabulate(self.rhs.weights, self._points, "b(mu)")

    def _is_noise(self, mu: complex, level: float) -> bool:
        """Note roughness of some level as noise, if P or b jumps by it over a very short step from mu.

        Else it may be a fine feature, or the rows of a long table. To resolve a slight one is not worth the
        assemblies of a black box, unless the run turns out to need that.
        """
        if self.problem.applier is None and level < _TOLERATED * self._required:
            self.noise, self.assumed = max(self.noise, level), True
            return True
        t = self.span.locate(mu).real
        pair = np.append(mu, self.span.at(t + np.copysign(_SHORT * level, 0.5 - t)))
        tables = tabulate(self.operator.samples, pair, "P(mu)"), tabulate(self.rhs.weights, pair, "b(mu)")
        for first, second in (
            table * sizes for table, sizes in zip(tables, (self.operator.sizes, self.rhs.sizes), strict=True)
        ):
            if norms(second - first) > _JUMP * level * norms(first):
                self.noise = max(self.noise, level)
                return True
        return False

    def interpolate(self, goal: float) -> Nodes:
        """Put polynomials through a few samples in the place of P and b."""
        problem, probes, loads = self.problem, self.operator.samples, self.rhs.weights

        # An error that all entries share hardly shows in a random vector. It does in b, which is more like x.
        load = problem.rhs(self.span.start).sum(axis=1, keepdims=True)
        images = _memoized(lambda mu: problem.apply(mu, load)[:, 0])

        def misfit(mu: Array, weights: Array) -> float:
            P, b = tabulate(probes, mu, "P(mu)"), tabulate(loads, mu, "b(mu)")
            tables = [P, images(mu), *(b @ measure for measure in self.rhs.measures())]
            sizes = (norms(table, axis=1) for table in tables)
            return max(
                float(norms(weights @ table[:-1] - table[-1]) / max(size[-1], size.max() / 10, 1e-300))
                for table, size in zip(tables, sizes, strict=True)
            )

        def is_noise(mu: complex, error: float) -> bool:
            return error <= ABOVE_NOISE * self.noise or self._is_noise(mu, error / _MAGNIFIED)

        nodes = choose_nodes(
            self.span, problem.account.visited, misfit, is_noise, goal, problem.samples * problem.costly
        )
        self.operator = Operator(problem, self.span, _Interpolant(problem, nodes.weights, nodes.values))
        at_nodes = tabulate(loads, nodes.values, "b(mu)")
        self.rhs.weights = lambda mu: at_nodes[0] + nodes.weights(mu) @ (at_nodes - at_nodes[0])
        return nodes

    def kinks(self) -> list[complex]:
        """Return the values of mu at which P, or else b, has a kink that the samples show."""
        for sample, table in self._groups(apart=False):
            # The search may run into a pole, which the fit then reports.
            with suppress(InputError):
                if found := find_kinks(lambda t, f=sample: f(self.span.at(t)), self._t, table, self._blur):  # type: ignore[misc]
                    return self.span.at(found).tolist()
        return []

    def roots(self) -> Iterator[complex]:
        """Yield the square-root branch points that the samples show, on the piece or very near to it."""
        for sample, table in self._groups(apart=True):
            with suppress(InputError):
                yield from find_roots(sample, self._points, self._t, table, self._blur)

    @property
    def _blur(self) -> float:
        return max(self.noise, STEADY if self.span.root else 0.0)

    def _groups(self, apart: bool) -> Iterator[tuple[ArrayFunction, Array]]:
        """Yield the functions of P, all at once or ``apart``, and then those of b: each with its samples."""
        if not self._tables:
            return
        (P, b), split = self._tables, self.operator.applier is not None
        columns = np.arange(P.shape[1])
        groups = [
            (self.operator.samples, P, own) for own in (columns[:, None] if split and apart else [columns])
        ]
        for function, table, own in [*groups, (self.rhs.weights, b, np.arange(b.shape[1]))]:
            if (table[:, own] == table[0, own]).all():
                continue
            # The terms of a split form each count by their own size.
            scale = np.maximum(abs(table[:, own]).max(axis=0 if split and table is P else None), 1e-300)
            yield partial(_scaled, function, own, scale), table[:, own] / scale


def _scaled(function: ArrayFunction, columns: Array, scale: Array, mu: Array) -> Array:
    return tabulate(function, mu, "P(mu) or b(mu)")[:, columns] / scale


def _distinct(mu: Array) -> Array:
    return mu[np.sort(np.unique(mu, return_index=True)[1])]


def _is_single(values: Array, quantifier: Callable[[Array], Any] = np.any) -> bool:
    """Return whether any or all of the columns that vary were rounded to single precision."""
    varying = values[:, (values != values[0]).any(axis=0)]
    with np.errstate(over="ignore"):
        exact = (varying.astype(np.complex64) == varying).all(axis=0)
    # Round numbers, such as those of a function that levels off, fit any precision.
    digits = np.frexp([varying.real, varying.imag])[0] * 2**14
    long = (digits != np.round(digits)).any(axis=0).sum(axis=0) >= 3
    return bool((exact & long).any() and quantifier(exact))
