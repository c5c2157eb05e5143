"""Named sets of faces, held so that the cost follows their sizes and not their number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from paramsolve import Array

from ._errors import MeshError


def _indices(name: str, members: ArrayLike, count: int) -> Array:
    index = np.asarray(members)
    if index.dtype == bool and index.shape == (count,):
        return np.flatnonzero(index)
    if index.size and (index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= count):
        raise MeshError(
            f"region {name!r} must be triangle indices from 0 to {count - 1}, or a mask of length {count}"
        )
    return index.astype(int).ravel()


def _pairs(rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]) -> Any:
    index = np.asarray(rows, dtype=int), np.asarray(columns, dtype=int)
    return scipy.sparse.csr_array((np.ones(len(index[0]), dtype=bool), index), shape=shape)


@dataclass(frozen=True, eq=False)
class Regions:
    """Regions, which may overlap."""

    names: tuple[str, ...] = ()
    member: Any = None
    """A sparse Boolean matrix of shape (faces, names), if there are any names."""

    @classmethod
    def of(cls, regions: Mapping[str, ArrayLike], count: int) -> Regions:
        """Take regions of ``count`` faces, each given by indices or as a mask."""
        if not regions:
            return cls()
        named = {str(name): _indices(name, members, count) for name, members in regions.items()}
        columns = np.repeat(np.arange(len(named)), [len(index) for index in named.values()])
        return cls(tuple(named), _pairs(np.concatenate(list(named.values())), columns, (count, len(named))))

    @classmethod
    def by_kind(cls, kinds: Array, names: Sequence[Sequence[str]]) -> Regions:
        """Take faces of several kinds, where those of kind k lie in the regions ``names[k]``."""
        numbers: dict[str, int] = {}
        pairs = [(k, numbers.setdefault(name, len(numbers))) for k, own in enumerate(names) for name in own]
        if not pairs:
            return cls()
        rows, columns = zip(*pairs, strict=True)
        return cls(tuple(numbers), _pairs(rows, columns, (len(names), len(numbers)))[kinds])

    def take(self, index: Array) -> Regions:
        """Return the regions of some faces, which may repeat."""
        return Regions(self.names, self.member[index]) if self.names else self

    def united(self, label: Array, count: int) -> Regions:
        """Return the regions of ``count`` groups of faces: each lies in all those of its members."""
        if not self.names:
            return self
        return Regions(self.names, _pairs(label, np.arange(len(label)), (count, len(label))) @ self.member)

    def indices(self) -> dict[str, Array]:
        """Return the faces of each region that has any, in order."""
        if not self.names:
            return {}
        by_name = self.member.tocsc()
        parts = np.split(by_name.indices.astype(int), by_name.indptr[1:-1])
        return {name: index for name, index in zip(self.names, parts, strict=True) if len(index)}

    def differ(self, first: Array, second: Array) -> Array:
        """Return for some pairs of faces whether a border runs between them."""
        if not self.names:
            return np.zeros(len(first), dtype=bool)
        marks = self.member @ np.random.default_rng(0).integers(2**62, size=len(self.names))
        return marks[first] != marks[second]

    def totals(self, values: Array) -> Array:
        """Return the sum over each region of a value for each face."""
        return np.asarray(values @ self.member) if self.names else np.zeros(0)
