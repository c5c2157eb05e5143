"""What the small problems give at each mu, kept until the model changes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg import concatenated, norms
from .._types import Array
from .output_error import OutputErrors
from .patch import Patch

# Relative to the terms of a small problem. Those of one unknown leave up to 3 units in the last place.
_ROUNDING = 4 * np.finfo(float).eps
# A projection does not minimize the residual, and may magnify that by this much.
_OBLIQUE = 1e3


class PointNorms(NamedTuple):
    """Absolute sizes that do not depend on the noise. The first axis is for mu, the last for the columns."""

    residuals: Array
    """For each norm: shape (mu, norms, p)."""
    loads: Array
    """|b|, in the same shape."""
    sizes: Array
    """|c|, shape (mu, 1, p)."""
    rounding: Array
    """What rounding in the small problem itself may leave of the first residual, in the same shape."""
    y: Array
    """The outputs, shape (mu, outputs, p). There may be none."""
    adjoints: Array
    """The norm of the adjoint solution of each."""
    changes: Array
    """How far the last steps have moved each."""
    drifts: Array
    """The same for more steps."""
    mixed: Array
    """The error of a mixture of the outputs, or 0 if that is not known: shape (mu, 1, p)."""


def rounding(terms: Array, projected: bool, weights: Array, sizes: Array) -> Array:
    """Return :attr:`PointNorms.rounding`, from the norms of the terms of the small P and those of c."""
    level = _ROUNDING * (_OBLIQUE if projected else 1)
    return level * sizes * (abs(weights[:, : len(terms)]) @ terms)[:, None, None]


def _read(patch: Patch, mu: Array, outputs: OutputErrors | None) -> PointNorms:
    loads, parts = np.stack([view.rhs_norms(mu) for view in patch.in_each_norm], axis=1), []
    functionals: Callable[[Array], Array] | None = outputs.on_basis(patch) if outputs else None
    terms = norms(patch.T.reshape(len(patch.T), -1), axis=1)
    for batch in patch.batches(mu, "both" if outputs else "residual", functionals):
        own = outputs.read(patch, mu[batch.part], batch) if outputs else [batch.c[:, :0].real] * 5
        sizes = norms(batch.c, axis=1)[:, None]
        floor = rounding(terms, bool(patch.projection), batch.weights, sizes)
        parts.append(PointNorms(patch.residual_norms(batch), loads[batch.part], sizes, floor, *own))
    return concatenated(parts, 0)


class PointNormCache:
    """Gives the norms of a model on one piece, and solves no small problem twice."""

    def __init__(self, outputs: OutputErrors | None) -> None:
        self._outputs = outputs
        self._model: list[Patch] | None = None
        self._rows: dict[complex, int] = {}
        self._known: list[PointNorms] = []
        self._least: dict[complex, list[float]] = {}

    def __call__(self, patches: list[Patch], mu: Array) -> PointNorms:
        if patches is not self._model:
            self._model, self._rows, self._known, self._least = patches, {}, [], {}
        keys = mu.tolist()
        if fresh := [key for key in dict.fromkeys(keys) if key not in self._rows]:
            new = concatenated([_read(patch, np.array(fresh), self._outputs) for patch in patches], 2)
            self._known = [concatenated([*self._known, new], 0)]
            self._rows.update(zip(fresh, range(len(self._rows), len(self._rows) + len(fresh)), strict=True))
        index = np.array([self._rows[key] for key in keys], dtype=int)
        return PointNorms(*(array[index] for array in self._known[0]))

    def least_singular_values(self, patches: list[Patch], mu: Array) -> Array:
        """Return those of the patches that were given last, for each column: shape (len(mu), p)."""
        if fresh := [key for key in mu.tolist() if key not in self._least]:
            values = np.array([patch.least_singular_values(np.array(fresh)) for patch in patches])
            self._least.update(zip(fresh, values.T.tolist(), strict=True))
        counts = [len(patch.columns) for patch in patches]
        return np.repeat([self._least[key] for key in mu.tolist()], counts, axis=1)
