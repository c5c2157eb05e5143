"""Read and repair a large mesh in each format, beside trimesh's time to load and merge it.

python benchmarks/meshes.py [TRIANGLES [FILE...]]
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import meshio
import trimesh
from timing import header, row, timed

from paramsolve.problems.mesh import Mesh, shapes


def writers(mesh: Mesh) -> dict[str, Callable[[Path], object]]:
    """Return a function that writes each file. trimesh reads those of meshio through meshio."""
    own = trimesh.Trimesh(mesh.vertices, mesh.triangles, process=False)
    other = meshio.Mesh(mesh.vertices, [("triangle", mesh.triangles)])
    return {
        "binary.stl": own.export,
        "ascii.stl": partial(own.export, file_type="stl_ascii"),
        "binary.ply": own.export,
        "ascii.ply": partial(own.export, encoding="ascii"),
        "mesh.obj": own.export,
        "ascii-2.2.msh": partial(other.write, file_format="gmsh22", binary=False),
        "binary-2.2.msh": partial(other.write, file_format="gmsh22"),
        "ascii-4.1.msh": partial(other.write, file_format="gmsh", binary=False),
        "binary-4.1.msh": partial(other.write, file_format="gmsh"),
        "ascii.vtk": partial(other.write, binary=False),
        "binary.vtk": other.write,
        "mesh.vtu": other.write,
        # meshio cannot fit every number of 17 digits into a field.
        "mesh.bdf": meshio.Mesh(mesh.vertices.round(8), other.cells).write,
    }


def main(triangles: str = "1000000", *names: str) -> None:
    """Print the best of three times."""
    header("File", "MB", "paramsolve, s", "trimesh, s", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name, write in writers(shapes.trefoil(int(triangles))).items():
            if names and name not in names:
                continue
            write(path := Path(folder, name))
            own, mesh = timed(partial(Mesh.read, path), 3)
            peer, loaded = timed(partial(trimesh.load_mesh, path, process=True), 3)
            assert len(mesh.triangles) == len(loaded.faces)
            row(name, round(path.stat().st_size / 1e6), own, peer, own / peer)
            path.unlink()


if __name__ == "__main__":
    main(*sys.argv[1:])
