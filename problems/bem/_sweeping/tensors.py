"""The tensors of all media as one, on the whole surface and in the wavenumber of the job."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from paramsolve import Array
from paramsolve.backends.hierarchical import HMatrix, HTensor

from .._assembly.domain import Domain
from .._assembly.maps import Map
from .._formulations.protocol import Formulation

Product: TypeAlias = Callable[[int, list[Array], Array], Iterable[Array]]
"""Multiplies the tensor of a medium by some blocks of even and odd parts, given the signs of those."""

# A tensor that must be this many times as accurate as the job is of no use on its rough skeletons.
_ROUGH_GAIN = 5.0


def _folding(domain: Domain, parities: Array) -> tuple[Map, Map, Array]:
    """Return the maps from vectors on the whole surface to their even and odd parts on the given one, and
    back; and the signs of those, of shape (images, parts).
    """
    sides = []
    for groups in (domain.columns, domain.rows):
        matrix = scipy.sparse.hstack([groups.spread(signs) for signs in parities], format="csc")
        sides.append(matrix[:, np.arange(matrix.shape[1]).reshape(len(parities), -1).T.ravel()])
    return Map(sides[0].T / parities.shape[1]), Map(sides[1]), parities.T[domain.images]


def _once(function: Callable[[Array], Any], x: list[Array]) -> list[Any]:
    """Map some blocks. If they are all one, so are the results, which a tensor takes far faster."""
    return [function(x[0])] * len(x) if all(block is x[0] for block in x) else [*map(function, x)]


class MediaTensors:
    """The tensors of all media, applied as one. Rows and columns are those of the domains, in turn.

    It acts on the even and odd parts of a vector that the formulation has.
    """

    def __init__(self, parts: Sequence[HTensor], formulation: Formulation, tol: float) -> None:
        self.parts, self.domains, self.tol = parts, formulation.domains, tol
        self._foldings = [_folding(domain, formulation.parities) for domain in self.domains]

    @property
    def band(self) -> tuple[float, float]:
        """The first medium is the job's."""
        return self.parts[0].band

    @property
    def rough_tol(self) -> float | None:
        """See :attr:`HTensor.rough_tol`."""
        if min(part.tol for part in self.parts) * _ROUGH_GAIN < self.tol:
            return None
        return max(part.rough_tol or 0 for part in self.parts) or None

    def smooth(self) -> MediaTensors:
        """See :meth:`HTensor.smooth`."""
        other = copy(self)
        other.parts = [part.smooth() for part in self.parts]
        return other

    def _in_medium(self, product: Product, medium: int, x: list[Array]) -> list[Array]:
        """Return the products of a medium with some blocks. One that repeats is folded once."""
        (gather, spread, signs), count = self._foldings[medium], x[0].shape[1]
        folded = _once(lambda block: gather(block).reshape(-1, signs.shape[1] * count), x)
        y = product(medium, folded, np.repeat(signs, count, axis=1))
        return [spread(block.reshape(-1, count)) for block in y]

    def each(self, product: Product, x: Iterable[Array]) -> list[Array]:
        """Return the products of all media with some blocks."""
        cuts = np.cumsum([domain.columns.size for domain in self.domains])[:-1]
        columns = zip(*_once(lambda block: np.split(block, cuts), list(x)), strict=True)
        rows = [self._in_medium(product, k, list(own)) for k, own in enumerate(columns)]
        return rows[0] if len(rows) == 1 else [np.vstack(parts) for parts in zip(*rows, strict=True)]

    def apply(self, mu: Sequence[float] | Array, x: Sequence[Array] | Array) -> list[Array]:
        """See :meth:`HTensor.apply`."""

        def product(k: int, own: list[Array], signs: Array) -> Array:
            return self.parts[k].apply(np.multiply(mu, self.domains[k].medium.ratio), own, signs)

        return self.each(product, x)

    def slice(self, mu: complex, *, store_far: bool = True, reuse: MediaSlices | None = None) -> MediaSlices:
        """See :meth:`HTensor.slice`."""
        matrices = [
            part.slice(mu * domain.medium.ratio, store_far=store_far, reuse=reuse.parts[k] if reuse else None)
            for k, (part, domain) in enumerate(zip(self.parts, self.domains, strict=True))
        ]
        return MediaSlices(self, matrices)


class MediaSlices(NamedTuple):
    """Does what an :class:`HMatrix` does, for blocks of vectors."""

    tensors: MediaTensors
    parts: Sequence[HMatrix]

    def rough(self, x: Array) -> Array:
        """See :meth:`HMatrix.rough`."""
        return self.tensors.each(lambda k, own, signs: [self.parts[k].rough(own[0], signs)], [x])[0]

    def __matmul__(self, x: Array) -> Array:
        return self.tensors.each(lambda k, own, signs: [self.parts[k].times(own[0], signs)], [x])[0]
