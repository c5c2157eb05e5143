"""Write the surface of a sweep for ParaView. The write is atomic."""

from __future__ import annotations

import numpy as np

from paramsolve import Array, storage

from .sweep import Sweep


def write_vtu(path: storage.Location, sweep: Sweep, wavenumber: float) -> None:
    """Write the surface with its pressure, and its density if it is soft, at one wavenumber."""
    import meshio

    mesh = sweep.mesh
    data: dict[str, Array] = {}
    for name, values in sweep._on_surface(wavenumber).items():
        sources = values[0].reshape(len(mesh.vertices), -1).T
        for index, column in enumerate(sources):
            suffix = f"_{index}" if len(sources) > 1 else ""
            for part, value in [("re", column.real), ("im", column.imag), ("abs", abs(column))]:
                data[f"{name}_{part}{suffix}"] = np.array(value)
    with storage.atomic(path) as temporary:
        meshio.Mesh(
            mesh.vertices.copy(), [("triangle", mesh.triangles.copy())], data, {"body": [mesh.bodies.copy()]}
        ).write(temporary, "vtu")
