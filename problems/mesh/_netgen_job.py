"""A script: mesh FOLDER/corners.npy with edges of about SIZE, and write FOLDER/mesh.npz."""

import sys
from pathlib import Path

import numpy as np


def main(folder: Path, size: float) -> None:
    """Hand the triangles to Netgen's STL mesher, as text so that they keep double precision."""
    from netgen.meshing import MeshingStep
    from netgen.stl import STLGeometry

    corners = np.load(folder / "corners.npy")
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    facet = (
        "facet normal %.17g %.17g %.17g\nouter loop\n"
        + "vertex %.17g %.17g %.17g\n" * 3
        + "endloop\nendfacet"
    )
    rows = np.hstack([normals, corners.reshape(-1, 9)])
    np.savetxt(folder / "body.stl", rows, fmt=facet, header="solid body", footer="endsolid body", comments="")
    mesh = STLGeometry(str(folder / "body.stl")).GenerateMesh(
        maxh=size, grading=0.4, perfstepsend=MeshingStep.MESHSURFACE
    )
    triangles = np.array([[vertex.nr - 1 for vertex in element.vertices] for element in mesh.Elements2D()])
    if not len(triangles):
        sys.exit("it made no triangles")
    np.savez(folder / "mesh.npz", vertices=mesh.Coordinates(), triangles=triangles)


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
