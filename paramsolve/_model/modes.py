"""The mode shapes and residues of a model's poles, from a contour integral around each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._linalg import norms
from .._ranges import Range
from .._types import Array
from .poles import Poles, local_length

_TURNS = 1j ** np.arange(4) * np.exp(0.25j * np.pi)
# A circle's radius, over the distance to the next pole or branch point, lies between these.
_SMALLEST, _LARGEST = 1e-4, 0.1


class Modes:
    """The poles of a model, with their shapes and residues. Each of those is computed when first used.

    Near ``poles[k]``, the model is ``residues[k] / (mu - poles[k])`` plus a smooth part.
    """

    def __init__(
        self, poles: Poles, model: Callable[[Array], Array], shape: tuple[int, ...], pieces: Sequence[Range]
    ) -> None:
        self.poles, self._model, self._shape = poles, model, shape
        values = np.asarray(poles)
        lengths = local_length(max(pieces, key=lambda piece: piece.radius), values)
        gaps = abs(values[:, None] - np.append(values, [piece.root.point for piece in pieces if piece.root]))
        clear = np.minimum(np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf), lengths / 10)
        # The circle is wide against the error of the pole, and narrow against all else.
        self._radii = clear * np.clip(np.sqrt(poles.residuals * lengths / clear), _SMALLEST, _LARGEST)

    def __len__(self) -> int:
        return len(self.poles)

    def _residue(self, k: int) -> Array:
        steps = self._radii[k] * _TURNS
        return np.tensordot(steps, self._model(self.poles[k] + steps), 1) / len(steps)

    @cached_property
    def residues(self) -> Array:
        """For each pole, an array of the model's own shape."""
        return np.array([self._residue(k) for k in range(len(self))], complex).reshape(-1, *self._shape)

    @cached_property
    def shapes(self) -> Array:
        """For each pole a row, scaled so that its largest entry is 1.

        Where modes share a pole, it is the one that the loads excite most, and the residue holds them all.
        """
        shapes = np.zeros((len(self), self._shape[0]), complex)
        for k in range(len(self)):
            residue = self._residue(k).reshape(self._shape[0], -1)
            column = residue[:, np.argmax(norms(residue))]
            shapes[k] = column / (column[np.argmax(abs(column))] or 1.0)
        return shapes
