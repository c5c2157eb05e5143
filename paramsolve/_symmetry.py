"""Tell by random vectors whether a problem is symmetric, and whether its outputs are its loads."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ._linalg import norms
from ._problem import Problem
from ._protocols import CoefficientApplier
from ._ranges import Range
from ._types import Array

# Rounding in assembly and in the test explains this much of a difference between C and its transpose.
_SYMMETRIC = 2e-14
# An output is a combination of the loads if it lacks no more than this part of itself.
_COLLOCATED = 1e-10


def symmetric_terms(problem: Problem, applier: CoefficientApplier, terms: int) -> list[bool]:
    """Return which C_j equal their transposes. In an equilibrated problem, all rows count alike."""
    probes = np.random.default_rng(0).standard_normal((problem.n, 2))
    weights = np.sqrt(problem.scales.columns / problem.scales.rows)[:, None] if problem.scales else 1.0
    images = (y * weights for y in problem.each_product(applier, terms, probes / weights))
    return [
        bool(abs(probes[:, 0] @ y[:, 1] - probes[:, 1] @ y[:, 0]) <= _SYMMETRIC * norms(y).sum())
        for y in images
    ]


def is_collocated(problem: Problem, span: Range, outputs: Callable[[Array, Array], Array]) -> bool:
    """Return whether P has a symmetric split form, and each output is a combination of the loads."""
    if problem.applier is None:
        return False
    points, probes = span.at(np.array([0.13, 0.62])), np.random.default_rng(0).standard_normal((problem.n, 2))
    for mu in points[:, None]:
        loads = problem.rhs(mu.item()).conj()
        loads = loads / np.maximum(norms(loads), 1e-300)
        # The loads do no work on these vectors, so such outputs vanish on them.
        idle = probes - loads @ np.linalg.lstsq(loads, probes)[0]
        left, whole = (norms(outputs(mu, each)[0], axis=1) for each in (idle, probes))
        if not (left <= _COLLOCATED * whole).all():
            return False
    return all(symmetric_terms(problem, problem.applier, np.shape(problem.applier.weights(points))[-1]))
