"""From the unknowns on one stage's mesh to those of the same functions on a finer one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from paramsolve import Array
from paramsolve.backends import fixed_preconditioner

from .request import Request


def refinement(coarse: Request, fine: Request) -> Callable[[Array], Array]:
    """Return that map, for blocks of vectors. It goes through the values at the corners."""
    old, new = coarse.scene.surface, fine.scene.surface
    index = np.zeros((old.copies.max() + 1, len(coarse.scene.mesh.triangles)), dtype=int)
    index[old.copies, old.origins] = np.arange(len(old.copies))
    parents = index[new.copies, fine.nested.parents(coarse.scene.mesh)[new.origins]]
    outer, inner = old.mesh.vertices[old.mesh.triangles[parents]], new.mesh.vertices[new.mesh.triangles]
    sides = outer[:, 1:] - outer[:, :1]
    along = (inner - outer[:, :1]) @ np.linalg.pinv(sides)
    # Halving gives weights with few binary digits, so rounding makes them exact.
    weights = np.rint(np.dstack([1 - along.sum(axis=2), along]) * 2**30) / 2**30
    rows, columns = np.broadcast_arrays(
        np.arange(new.corners.size).reshape(-1, 3, 1), 3 * parents[:, None, None] + np.arange(3)
    )
    entries = weights.ravel(), (rows.ravel(), columns.ravel())
    between = scipy.sparse.csr_array(entries, shape=(new.corners.size, old.corners.size))
    before, after = coarse.formulation.corners, fine.formulation.corners
    moments = after.T @ (scipy.sparse.block_diag([between] * (after.shape[0] // new.corners.size)) @ before)
    # Only the functions at one vertex overlap, so this has nearly no fill.
    solve = fixed_preconditioner(after.T @ after)(0)
    return lambda x: solve(moments @ x)
