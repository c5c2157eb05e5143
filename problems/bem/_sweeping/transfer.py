"""Carry the models of all stages to the finest mesh. A function on a coarser mesh is one on that too."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from paramsolve import Array, ReducedModel, Result
from paramsolve.backends import fixed_preconditioner

from ...mesh._nested import corner_weights
from .job import MeshStage


def on_finest_mesh(pieces: Sequence[tuple[MeshStage, Result]]) -> list[Result]:
    """Return the results of some pieces on the mesh of the last, which was cut from those of the others."""
    results: list[Result] = []
    for k, (stage, result) in enumerate(pieces):
        if k and stage.nested is not (coarse := pieces[k - 1][0]).nested:
            step = _refinement(coarse, stage)
            results = [replace(each, model=_mapped(each.model, step)) for each in results]
        results.append(result)
    return results


def _mapped(model: ReducedModel, step: Callable[[Array], Array]) -> ReducedModel:
    patches = [patch.with_basis(step(patch.basis.T).T) for patch in model.blocks]
    return ReducedModel(patches, (patches[0].basis.shape[1], *model.shape[1:]))


def _refinement(coarse: MeshStage, fine: MeshStage) -> Callable[[Array], Array]:
    """Return the map between two meshes, for blocks of vectors. It goes through the values at the corners."""
    old, new = coarse.scene.surface, fine.scene.surface
    index = np.zeros((old.copies.max() + 1, len(coarse.scene.mesh.triangles)), dtype=int)
    index[old.copies, old.origins] = np.arange(len(old.copies))
    parents = index[new.copies, fine.nested.parents(coarse.scene.mesh)[new.origins]]
    weights = corner_weights(
        old.mesh.vertices[old.mesh.triangles[parents]], new.mesh.vertices[new.mesh.triangles]
    )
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
