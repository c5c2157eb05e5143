"""The model of x(mu, p), or of its outputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import storage
from .._blas import one_thread
from .._linalg import norms, times
from .._ranges import Range, describe
from .._types import Array
from .separation import Separated
from .small import SmallProblem


@dataclass(frozen=True, eq=False, repr=False)
class ParametricModel:
    """The solution x(mu, p) on a range and a box, or its outputs. :func:`solve_parametric` builds it.

    Its methods take mu of any shape, and p with the parameters on its last axis. The two broadcast, and their
    shape leads that of the result. With several right-hand sides, results have a last axis for those. Outside
    the range or the box they raise, unless ``extrapolate`` is set.
    """

    small: SmallProblem
    """Gives the coordinates in the basis."""
    basis: Array
    """Shape (r, n): each x is a combination of these rows. Outputs have their images."""
    shape: tuple[int, ...]
    """The shape of one x: (n,), or (n, right-hand sides)."""
    mixing: Separated | None = None
    """For outputs that vary with mu and p, the weights of their terms. ``basis`` has those side by side."""

    def __repr__(self) -> str:
        return (
            f"ParametricModel(shape={self.shape}, mu from {describe(self.span.start)} to "
            f"{describe(self.span.stop)}, parameters={len(self.bounds)}, basis size={len(self.basis)})"
        )

    @property
    def span(self) -> Range:
        """The range of mu."""
        return self.small.box.ranges[0]

    @property
    def bounds(self) -> Array:
        """The box, shape (parameters, 2)."""
        return self.small.box.bounds

    def __call__(self, mu: ArrayLike, p: ArrayLike, *, extrapolate: bool = False) -> Array:
        """Return x(mu, p)."""
        positions, shape = self.small.box.locate(mu, p, extrapolate)
        x = times(self.small.coordinates(positions).swapaxes(1, 2), self.basis)
        if self.mixing:
            weights = self.mixing(positions)
            x = np.einsum("mk,mpkq->mpq", weights, x.reshape(*x.shape[:2], weights.shape[1], self.shape[0]))
        return x.swapaxes(1, 2).reshape(shape + self.shape)

    def residual(self, mu: ArrayLike, p: ArrayLike, *, extrapolate: bool = False) -> Any:
        """Return the true relative residual ``|b - P x| / |b|``, at a cost independent of n."""
        small = self.small
        positions, shape = small.box.locate(mu, p, extrapolate)
        found, plain = small.loads(positions)[:, -1], small.norms[-1]
        with one_thread():
            for part, weights, c, _ in small.batches(positions):
                rest = norms(small.misfits(weights, c)[-1], axis=1)
                found[part] = np.hypot(rest, plain.noise * norms(c, axis=1)) / found[part]
        return found.reshape((*shape, *self.shape[1:]))[()]

    def save(self, path: storage.Location) -> None:
        """Write the model to an HDF5 file, atomically."""
        with storage.write_file(path, "parametric model") as file:
            self.small.write(file)
            storage.put(file, basis=self.basis, shape=self.shape)
            if self.mixing:
                self.mixing.write(file.create_group("mixing"))

    @classmethod
    def load(cls, path: storage.Location) -> ParametricModel:
        """Read a model that :meth:`save` wrote."""
        with storage.open_file(path, "parametric model") as file:
            basis, shape = storage.get(file, "basis", "shape")
            mixing = Separated.read(file["mixing"]) if "mixing" in file else None
            return cls(SmallProblem.read(file), basis, tuple(shape.tolist()), mixing)
