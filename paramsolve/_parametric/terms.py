"""The caller's family as a problem in mu at each p, and as fixed terms with functions of mu and p."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError
from .._linearization.approximation import FixedTerms
from .._model.output import OutputMap
from .._problem import Problem, scalar
from .._protocols import AffineFamily, CoefficientApplier
from .._types import Array
from .box import Box
from .pool import OutputTerms, Pool
from .separation import Sampler, affine, separate


class Slices:
    """Gives the problem at each p. All count their work together, and are in the scales of the first."""

    def __init__(self, family: AffineFamily, box: Box, outputs: Any, output_tol: float) -> None:
        if not isinstance(family, AffineFamily):
            raise InputError(
                f"the family ({type(family).__name__}) needs a method at(p); for matrices use "
                "paramsolve.backends.ParametricFamily"
            )
        self._family, self._box, self._outputs = family, box, outputs
        self.has_outputs = outputs is not None
        center = np.full((1, len(box)), 0.5)
        self.problem = Problem(family.at(box.at(center)[1][0]), box.ranges[0])
        """That in the middle of the box."""
        if self.problem.applier is None:
            raise InputError("at(p) must return a family with weights(mu) and apply_coefficient(index, x)")
        self._terms = self._sampled(_weights)(center).shape[1]
        if split := getattr(self.problem.family, "split_rhs", lambda: None)():
            self._loads, in_b = (
                np.reshape(split[1], (len(split[1]), self.problem.n, -1)),
                self._sampled(_load_weights),
            )
        else:
            self._loads, in_b = affine(self._load, box, "b(mu, p)")
        in_P = self._sampled(_weights)
        self._weights = separate(
            lambda positions: np.hstack([in_P(positions), in_b(positions)]), box, self._name
        )
        self._output_terms = None if outputs is None else self._separated_outputs(output_tol)

    def _name(self, index: int) -> str:
        return f"function {index} of P" if index < self._terms else "b"

    def _sampled(self, weights: Callable[[Any, Array], Array]) -> Sampler:
        """Return some functions of a slice at any positions, with one call for each p."""

        def sample(positions: Array) -> Array:
            mu, p = self._box.at(positions)
            distinct, which = np.unique(p, axis=0, return_inverse=True)
            order = np.argsort(which.ravel(), kind="stable")
            groups = np.split(mu[order], np.cumsum(np.bincount(which.ravel()))[:-1])
            with np.errstate(all="ignore"):
                rows = np.vstack(
                    [weights(self._family.at(own), at) for own, at in zip(distinct, groups, strict=True)]
                )
            if len(bad := np.argwhere(~np.isfinite(rows))):
                raise InputError(
                    f"function {bad[0, 1]} is NaN or infinite at "
                    f"{self._box.spoken(positions[order[bad[0, 0]]])}. Keep the box clear of its poles; for "
                    "the root of a negative number, add 0j to it"
                )
            return rows[np.argsort(order)]

        return sample

    def _load(self, position: Array) -> Array:
        (mu,), (p,) = self._box.at(position[None])
        b = self._family.at(p).rhs(scalar(mu))
        return self.problem.checked(b, self.problem.shape, f"b at {self._box.spoken(position)}").reshape(
            self.problem.n, -1
        )

    def _separated_outputs(self, tol: float) -> OutputTerms:
        n, given = self.problem.n, self._outputs
        if not _is_function(given):
            output = OutputMap(given, n)
            ones = separate(lambda positions: np.ones((len(positions), 1)), self._box, str)
            return OutputTerms(ones, partial(output, np.zeros(1)), tol)

        def columns(position: Array) -> Array:
            (mu,), (p,) = self._box.at(position[None])
            matrix = OutputMap(given(scalar(mu), p), n).dense()
            return self.problem.checked(
                matrix, matrix.shape, f"the output map at {self._box.spoken(position)}"
            ).T

        terms, weights = affine(columns, self._box, "the output map")
        return OutputTerms(
            separate(weights, self._box, lambda _: "the output map"),
            lambda vectors: terms.swapaxes(1, 2) @ vectors,
            tol,
        )

    def at(self, position: Array) -> tuple[Problem, OutputMap | None]:
        """Return the problem at the p of a position, and its outputs."""
        p, given = self._box.at(position[None])[1][0], self._outputs
        problem = Problem(self._family.at(p), self._box.ranges[0]).scaled(self.problem.scales)
        problem.account = self.problem.account
        own = (lambda mu: given(mu, p)) if _is_function(given) else given
        return problem, None if given is None else OutputMap(own, problem.n)

    def pool(self, first: Problem) -> Pool:
        """Take over the scales of a problem, and return an empty basis in those."""
        self.problem = problem = self.problem.scaled(first.scales)
        assert problem.applier
        terms = FixedTerms(problem.applier, self._terms, problem.weighted(self._loads), real=False)
        return Pool(problem, terms, self._box, self._weights, self._output_terms)


def _weights(family: CoefficientApplier, mu: Array) -> Array:
    return family.weights(mu)


def _load_weights(family: Any, mu: Array) -> Array:
    return family.split_rhs()[0](mu)


def _is_function(outputs: Any) -> bool:
    return callable(outputs) and not hasattr(outputs, "shape")
