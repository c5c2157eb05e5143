"""The caller's family as a problem in mu at each p, and as fixed terms with functions of mu and p."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._errors import ApproximationError, InputError
from .._linalg import norms
from .._linearization.approximation import FixedTerms
from .._model.output import OutputMap, is_function
from .._problem import Problem, scalar
from .._protocols import AffineFamily
from .._types import Array
from .box import Box
from .pool import OutputTerms, Pool
from .separation import Sampler, Separated, affine, separate
from .small import load_norms

# The fit of a function may have this part of tol.
_FIT = 1 / 30


class Slices:
    """Gives the problem at each p. All count their work together, and are in the scales of the first."""

    def __init__(self, family: AffineFamily, box: Box, outputs: Any) -> None:
        if not isinstance(family, AffineFamily):
            raise InputError(
                f"the family ({type(family).__name__}) needs a method at(p); for matrices use "
                "paramsolve.backends.ParametricFamily"
            )
        self._family, self._box, self.outputs = family, box, outputs
        self.problem = Problem(family.at(box.at(box.probes[:1])[1][0]), box.ranges[0])
        """That at any one p."""
        if self.problem.applier is None:
            raise InputError("at(p) must return a family with weights(mu) and apply_coefficient(index, x)")
        self._terms = self._sampled(_weights, box.probes).shape[1]
        self._split = getattr(self.problem.family, "split_rhs", lambda: None)()

    def at(self, position: Array) -> tuple[Problem, OutputMap | None]:
        """Return the problem at the p of a position, and its outputs."""
        p, given = self._box.at(position[None])[1][0], self.outputs
        problem = Problem(self._family.at(p), self._box.ranges[0]).scaled(self.problem.scales)
        problem.account = self.problem.account
        own = (lambda mu: given(mu, p)) if is_function(given) else given
        return problem, None if given is None else OutputMap(own, problem.n)

    def loaded(self, position: Array) -> Array:
        """Return a position itself, or another if b is zero for all mu at its p."""
        along = np.column_stack([np.linspace(0, 1, 9), np.tile(position[1:], (9, 1))])
        if any(self._load(*point).any() for point in self._box.each(along)):
            return position
        sizes = [norms(self._load(*point).ravel()) for point in self._box.each(self._box.probes)]
        return self._box.probes[np.argmax(sizes)]

    def pool(self, first: Problem, tol: float, output_tol: float) -> Pool:
        """Take over the scales of a problem, and return an empty basis with the terms in those."""
        self.problem = problem = self.problem.scaled(first.scales)
        in_b: Sampler
        if self._split:
            loads = problem.weighted(np.reshape(self._split[1], (-1, problem.n, problem.columns)))
            in_b = partial(self._sampled, _load_weights)
        else:
            loads, in_b = affine(self._load, self._box, "b")

        def name(index: int) -> str:
            return f"function {index} of P" if index < self._terms else "b"

        weights = separate(
            lambda at: np.hstack([self._sampled(_weights, at), in_b(at)]), self._box, _FIT * tol, name
        )
        self._check_loads(loads, in_b(self._box.probes), weights, tol)
        assert problem.applier
        outputs = None if self.outputs is None else self._output_terms(output_tol)
        return Pool(
            problem, FixedTerms(problem.applier, self._terms, loads, real=False), self._box, weights, outputs
        )

    def _sampled(self, weights: Callable[[Any, Array], Array], positions: Array) -> Array:
        """Return some functions of a slice at any positions, with one call for each p."""
        mu, p = self._box.at(positions)
        distinct, which = np.unique(p, axis=0, return_inverse=True)
        order = np.argsort(which.ravel(), kind="stable")
        groups = zip(distinct, np.split(mu[order], np.cumsum(np.bincount(which.ravel()))[:-1]), strict=True)
        with np.errstate(all="ignore"):
            rows = np.vstack([weights(self._family.at(own), at) for own, at in groups])[np.argsort(order)]
        if len(bad := np.argwhere(~np.isfinite(rows))):
            raise InputError(
                f"function {bad[0, 1]} is NaN or infinite at {self._box.spoken(positions[bad[0, 0]])}. Keep "
                "the box clear of its poles; for the root of a negative number, add 0j to it"
            )
        return rows

    def _load(self, mu: complex, p: Array) -> Array:
        problem = self.problem
        b = problem.checked(self._family.at(p).rhs(scalar(mu)), problem.shape, "b(mu, p)")
        return problem.weighted(b.reshape(problem.n, -1))

    def _check_loads(self, loads: Array, exact: Array, weights: Separated, tol: float) -> None:
        """The fit is accurate beside the largest b, and the residual counts against b at each point."""
        probes, by_column = self._box.probes, np.transpose(np.linalg.qr(loads.T, mode="r"))
        gaps, sizes = (
            norms(np.tensordot(v, by_column, 1), axis=1)
            for v in (weights(probes)[:, self._terms :] - exact, exact)
        )
        errors = (sizes > 0) * gaps / load_norms(weights, by_column, probes)
        if errors.max() > tol / 2:
            worst = np.unravel_index(errors.argmax(), errors.shape)
            raise ApproximationError(
                f"b falls to {sizes[worst] / sizes[:, worst[1]].max():.0e} of its peak at "
                f"{self._box.spoken(probes[worst[0]])}, and cannot be stored to tol there. Take a common "
                "factor out of it, and multiply the solution by that"
            )

    def _output_terms(self, tol: float) -> OutputTerms:
        n, given, box = self.problem.n, self.outputs, self._box
        if not is_function(given):
            ones = separate(lambda positions: np.ones((len(positions), 1)), box, tol, str)
            return OutputTerms(ones, partial(OutputMap(given, n), np.zeros(1)), tol)

        def columns(mu: complex, p: Array) -> Array:
            matrix = OutputMap(given(scalar(mu), p), n).dense()
            return self.problem.checked(matrix, matrix.shape, "the output map").T

        terms, weights = affine(columns, box, "the output map")
        fitted = separate(weights, box, _FIT * tol, lambda _: "the output map")
        return OutputTerms(fitted, lambda vectors: terms.swapaxes(1, 2) @ vectors, tol)


def _weights(family: Any, mu: Array) -> Array:
    return family.weights(mu)


def _load_weights(family: Any, mu: Array) -> Array:
    return family.split_rhs()[0](mu)
