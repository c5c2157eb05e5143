"""Project the C_j and the b_l on a growing real basis, and tell when named outputs gain by that."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._linalg import Rows, norms, times
from .._linearization.approximation import SplitForm
from .._linearization.sampling import tabulate
from .._model.projection import ProjectedTerms
from .._problem import Problem
from .._protocols import CoefficientApplier
from .._ranges import Range
from .._types import Array
from .options import Options

# Rounding in assembly and in the test explains this much of a difference between C and its transpose.
_SYMMETRIC = 2e-14
# An output is a combination of the loads if it lacks no more than this part of itself.
_COLLOCATED = 1e-10
# With a tol below this part of output_tol, the residual decides when a run ends, and "minres" has the least.
_DECISIVE = 0.1


class Projector:
    """V^T C_j V and V^T b_l, where V is Q in the caller's units.

    A new vector adds a column to each matrix. For a symmetric C_j, that is the new row too. For any other the
    products with all vectors are kept, since a back end need not have a transpose.
    """

    def __init__(self, problem: Problem, form: SplitForm, columns: Array) -> None:
        scales = problem.scales
        self._weights = (scales.columns / scales.rows if scales else np.ones(problem.n))[:, None]
        """They turn the equilibrated rows into those that Q tests."""
        self._loads = form.vectors[:, :, columns] * self._weights
        symmetric = symmetric_terms(problem, form.applier, form.terms)
        self._kept = [None if each else Rows(problem.n) for each in symmetric]
        self._taken: list[list[Array]] = [[] for _ in symmetric]
        self.terms = ProjectedTerms(
            np.zeros((form.terms, 0, 0)), np.zeros((len(self._loads), 0, len(columns))), np.zeros((0, 0))
        )

    def take(self, Q: Array, term: int, products: Array) -> None:
        """Note the products of one C_j with the next new vectors of Q: shape (n, k)."""
        rows = (products * self._weights).T
        self._taken[term].append(times(rows, Q.T).T)
        if (kept := self._kept[term]) is not None:
            kept.append(rows)

    def extend(self, Q: Array) -> None:
        """Bring the terms up to date, once all new products have been taken."""
        old, matrices = len(self.terms.metric), []
        for G, taken, kept in zip(self.terms.G, self._taken, self._kept, strict=True):
            rows = None if kept is None else times(kept.array[:old], Q[old:].T).T
            matrices.append(_bordered(G, np.hstack(taken), rows))
            taken.clear()
        loads = times(self._loads.swapaxes(1, 2), Q[old:].T).swapaxes(1, 2)
        metric = _bordered(self.terms.metric, Q @ (Q[old:].T * self._weights**2), None)
        self.terms = ProjectedTerms(
            np.array(matrices), np.concatenate([self.terms.Gb, loads], axis=1), metric
        )


def _bordered(matrix: Array, columns: Array, rows: Array | None) -> Array:
    """Return a square matrix with new columns, and new rows up to those. Without rows it is symmetric."""
    old = len(matrix)
    if rows is None:
        rows, corner = columns[:old].T, columns[old:]
        columns = np.vstack([columns[:old], (corner + corner.T) / 2])
    return np.hstack([np.vstack([matrix, rows]), columns])


def symmetric_terms(problem: Problem, applier: CoefficientApplier, terms: int) -> list[bool]:
    """Return which C_j equal their transposes, as two random vectors show it in which all rows count alike."""
    probes = np.random.default_rng(0).standard_normal((problem.n, 2))
    weights = np.sqrt(problem.scales.columns / problem.scales.rows)[:, None] if problem.scales else 1.0
    images = (y * weights for y in problem.each_product(applier, terms, probes / weights))
    return [
        bool(abs(probes[:, 0] @ y[:, 1] - probes[:, 1] @ y[:, 0]) <= _SYMMETRIC * norms(y).sum())
        for y in images
    ]


def for_outputs(problem: Problem, span: Range, options: Options, free: bool) -> Options:
    """Return the options for a run with named outputs. If the extraction is ``free``, it may be changed."""
    wanted = options.extraction == "galerkin" or (free and options.tol >= _DECISIVE * options.output_tol)
    if not (wanted and problem.applier and (options.shared_basis or problem.columns == 1)):
        return options
    points = span.at(np.array([0.13, 0.62]))
    terms = tabulate(problem.applier.weights, points, "P(mu)").shape[1]
    collocated = all(_are_loads(problem, options, mu) for mu in points.tolist())
    if collocated and all(symmetric_terms(problem, problem.applier, terms)):
        return replace(options, collocated=True, may_project=free)
    return options


def _are_loads(problem: Problem, options: Options, mu: complex) -> bool:
    """Return whether the outputs vanish on a random vector on which the loads do no work."""
    assert options.outputs
    loads, probe = problem.rhs(mu).conj(), np.random.default_rng(0).standard_normal((problem.n, 2))
    loads = loads / np.maximum(norms(loads), 1e-300)
    idle = probe - loads @ np.linalg.lstsq(loads, probe)[0]
    sizes = [norms(options.outputs(np.array([mu]), each)[0], axis=1) for each in (idle, probe)]
    return bool((sizes[0] <= _COLLOCATED * sizes[1]).all())
