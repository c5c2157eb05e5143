"""Functions on a mirrored surface, each with its images. Even and odd vectors are known from one of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from paramsolve import Array, InputError

from .._physics.surface import Surface


@dataclass(frozen=True, eq=False)
class MirrorGroups:
    """Some functions, grouped by the mirror planes."""

    members: Array
    """The images of one function of each group, which lies on the given part: shape (images, groups)."""
    size: int
    """The number of all functions."""

    @classmethod
    def of(cls, surface: Surface, tables: Sequence[Array]) -> MirrorGroups:
        """Group the functions of some tables, one after the other.

        A table has the function of each corner, or -1: on the front of each triangle, and then on its back.
        """
        found, size, count = [], 0, surface.corners.size
        for table in tables:
            # The given part comes first, so a function that has a corner on it has its first one there.
            flat = table.reshape(2, count).T.ravel()
            used = np.flatnonzero(flat >= 0)
            corners, sides = np.divmod(used[np.unique(flat[used], return_index=True)[1]], 2)
            given = surface.copies[corners // 3] == 0
            images = flat[2 * surface.images(corners[given]) + sides[given]]
            if (images < 0).any():
                raise InputError(
                    "sheets that cross on the line where two mirror planes meet are not supported; leave"
                    " out one of the planes"
                )
            found.append(images + size)
            size += len(corners)
        return cls(np.hstack(found), size)

    def spread(self, signs: Array) -> Any:
        """Return the sparse matrix from a value for each group to the vector whose images have these signs.

        A function that is its own image with the sign -1 gets 0.
        """
        shares = signs[:, None] / (self.members == self.members[0]).sum(axis=0)
        groups = np.broadcast_to(np.arange(self.members.shape[1]), self.members.shape)
        entries = shares.ravel(), (self.members.ravel(), groups.ravel())
        matrix = scipy.sparse.csc_array(entries, shape=(self.size, self.members.shape[1]))
        matrix.eliminate_zeros()
        return matrix

    def basis(self, parities: Array) -> Any:
        """Return a sparse orthonormal basis of the sums of vectors that each have one row of signs."""
        matrix = scipy.sparse.hstack([self.spread(signs) for signs in parities], format="csc")
        counts = np.diff(matrix.indptr)
        return matrix[:, counts > 0] @ scipy.sparse.diags_array(counts[counts > 0] ** -0.5)
