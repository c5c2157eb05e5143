"""Problems on the outside meshes of the reference data, and their truth on finer meshes."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from paramsolve import Array
from paramsolve.problems.bem import Mesh, NormalVelocity, Scattering

SHARED = Path(__file__).resolve().parents[2] / "shared"
ACOUSTICS = SHARED / "data/acoustics"
DIRECTIONS = np.random.default_rng(0).normal(size=(1000, 3))
# The part of a mesh's error that the same facets, each cut into four, no longer have. It is 0.6 where edges
# cause the error, and 0.94 on a smooth body.
_REMOVED = 0.75


def head() -> Mesh:
    """The graded head, with one triangle in its left ear as a region."""
    mesh = Mesh.read(ACOUSTICS / "head_graded_left.ply", "mm")
    apart = np.linalg.norm(
        mesh.centroids - np.load(ACOUSTICS / "head_numcalc.npz")["source_centroid"], axis=1
    )
    return mesh.with_regions({"ear": [np.argmin(apart)]})


def vibrating(mesh: Mesh, region: str | None = None) -> Scattering:
    """A hard body that vibrates in a region, or all over."""
    return Scattering(mesh, NormalVelocity({region: 1.0} if region else 1.0), "hard")


def quartered(mesh: Mesh) -> Mesh:
    """Return the same facets, each cut into four."""
    from trimesh.remesh import subdivide

    vertices, triangles, pieces = subdivide(mesh.vertices, mesh.triangles, return_index=True)
    regions = {name: np.concatenate([pieces[k] for k in own]) for name, own in mesh.regions.items()}
    return Mesh(vertices, triangles, regions)


def gaps(found: Array, expected: Array) -> Array:
    """Return the relative difference of each row."""
    return np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)


def true_error(far_field: Array, finer: Scattering, frequency: float, tol: float) -> float:
    """Return the error of a far field in ``DIRECTIONS``, from a problem on the :func:`quartered` mesh."""
    return float(
        gaps(far_field, finer.solve(frequency=frequency, tol=tol).far_field(DIRECTIONS))[0] / _REMOVED
    )
