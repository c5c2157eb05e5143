"""What the acoustic benchmarks share: their meshes, bands and wave."""

from __future__ import annotations

import warnings

import numpy as np
from irregular import IRREGULAR

from paramsolve.problems.bem import AcousticsWarning, Mesh, PlaneWave, Scattering, shapes

WAVE = PlaneWave((0, 0, 1))

warnings.simplefilter("ignore", AcousticsWarning)


def load(name: str) -> Mesh:
    """Return "icosphere:TRIANGLES", "SHAPE:TRIANGLES" or a mesh file."""
    shape, _, count = name.partition(":")
    if shape == "icosphere":
        import trimesh

        sphere = trimesh.creation.icosphere((int(count) // 20).bit_length() // 2)
        return Mesh(sphere.vertices, sphere.faces)
    makers = shapes.SHAPES | IRREGULAR
    return makers[shape](int(count)) if shape in makers else Mesh.read(name)


def band(mesh: Mesh, low: float = 20, high: float = 30) -> tuple[float, float]:
    """Return the wavenumbers for a band in wavenumber times diameter."""
    return low / mesh.diameter, high / mesh.diameter


def warm_up(tol: float = 1e-5, boundary: str = "soft", sources: int = 1) -> None:
    """Compile or load the kernels of a sweep at this tolerance. Two bodies make sure of a far field."""
    body = shapes.hull(1500)
    mesh = Mesh(
        np.vstack([body.vertices, body.vertices + 2 * body.diameter]),
        np.vstack([body.triangles, body.triangles + len(body.vertices)]),
    )
    for count in {1, sources}:
        Scattering(mesh, [WAVE] * count, boundary).sweep((0.5, 0.6), tol).backscatter(0.5)
