"""The error of the outputs as z^T r, with z from a rough sweep of the transposed problem.

The basis of a run lacks a mode that the loads hardly excite, and so do the estimates that are taken on it.
If the outputs read that mode, z has it. One z serves all outputs: that of a random mixture of them.
"""

from __future__ import annotations

import numpy as np

from .._linalg import norms
from .._linearization.approximation import SplitForm
from .._model.output_error import SMALLEST
from .._model.patch import Patch, SolvedChunk
from .._model.peaks import around_poles
from .._model.reduced import ReducedModel
from .._model.small import combined, images
from .._problem import Problem
from .._types import Array
from .basis import tested_loads, tested_products

# An output at one of n unknowns sees about 1 / sqrt(n) of a mode. z is resolved to this part of that.
_SEEN = 0.1


def adjoint_tol(unknowns: int) -> float:
    """Return the tolerance of the sweep for z."""
    return min(_SEEN / unknowns**0.5, 1e-2)


def mixture(y: Array) -> Array:
    """Return weights under which all outputs count alike, from their values: (len(mu), outputs, p)."""
    sizes = norms(y, axis=2)
    usual = np.maximum(np.median(sizes, axis=0), SMALLEST * sizes.max(axis=0))
    z = np.random.default_rng(0).uniform(-0.5, 0.5, len(usual))
    return (z + np.copysign(1, z)) / np.where(usual > 0, usual, np.inf)


class Adjoint:
    """z on one piece, for the mixture of the outputs with some ``weights``."""

    def __init__(self, problem: Problem, form: SplitForm, model: ReducedModel, weights: Array) -> None:
        self._problem, self._form, self.weights = problem, form, weights
        self.peaks = around_poles(model.patches)
        """The mu at which z is large."""
        vectors, self._coordinates = model.factored()
        self._vectors = vectors.T
        self._loads = tested_loads(problem, form, self._vectors)
        self._products: dict[int, Array] = {}
        """W^T C_j V for each patch, by its first column. W holds the vectors of z, and V those of x."""

    def __call__(self, patch: Patch, mu: Array, batch: SolvedChunk) -> Array:
        """Return |z^T r|, shape (len(mu), 1, p)."""
        key, s = int(patch.columns[0]), self._form.terms
        known = self._products.get(key, np.zeros((s, len(self._vectors), 0)))
        if len(fresh := patch.basis[known.shape[2] :]):
            new = tested_products(self._problem, self._form, self._vectors, fresh)
            known = self._products[key] = np.concatenate([known, new], axis=2)
        loads = combined(batch.weights[:, s:], self._loads[:, :, patch.columns])
        rest = loads - images(known[:, :, : len(patch.basis)], batch.weights, batch.c)
        return abs(self._coordinates(mu, extrapolate=True).swapaxes(1, 2) @ rest)
