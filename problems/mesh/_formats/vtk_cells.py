"""VTK's cell types, which its legacy and its XML files share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from paramsolve import Array

from .._errors import MeshError
from .._polygons import same_values
from .._regions import Regions
from .._soup import Soup
from .cells import labelled_surface, surface
from .stream import whole

REGION_NAMES = "region|regionid|cellentityids|gmsh:physical"
"""A pattern for the cell arrays whose values are regions."""
VERTICES, LINES, STRIPS, POLYGONS = 2, 4, 6, 7

_KINDS = {
    "vertex": (0, 1, VERTICES),
    "line": (3, LINES, 21, 35, 68, 75),
    "polygon": (POLYGONS,),
    "triangle": (5, STRIPS, 22, 34, 69, 76),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37),
}
# Pixels and voxels list their corners row by row, not around each face.
_ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}


class Cells(NamedTuple):
    """A list of cells, with the vertices of one after the other in ``connectivity``."""

    types: Array
    sizes: Array
    connectivity: Array


def vtk_surface(vertices: Array, parts: list[Cells], labels: Array | None) -> Soup:
    """Return the surface of some lists of cells. ``labels`` has a region for each cell of them all."""
    if not parts:
        raise MeshError("the file holds no cells: it is empty or truncated")
    types, sizes, connectivity = (whole(np.concatenate(arrays)) for arrays in zip(*parts, strict=True))
    if (
        sizes.sum() != len(connectivity)
        or not 0 <= sizes.min(initial=0) <= sizes.max(initial=0) <= len(connectivity)
        or len({len(types), len(sizes), len(sizes if labels is None else labels)}) > 1
    ):
        raise MeshError("the file is truncated or damaged: its cell arrays differ in length. Export it again")
    starts, blocks, owners = np.cumsum(sizes) - sizes, [], []
    for index in same_values(np.clip(types, -1, 255) * (len(connectivity) + 1) + sizes):
        number, size = int(types[index[0]]), int(sizes[index[0]])
        kind = next((kind for kind, numbers in _KINDS.items() if number in numbers), None)
        if kind is None:
            raise MeshError(
                f"cells of VTK type {number}{', polyhedra,' * (number == 42)} are not supported; extract the "
                "surface and save that"
            )
        cells = connectivity[starts[index, None] + np.array(_ORDERS.get(number, range(size)), dtype=int)]
        if number == STRIPS:
            corners = np.arange(size - 2)[:, None] + np.arange(3)
            corners[1::2] = corners[1::2, ::-1]
            cells, index = cells[:, corners].reshape(-1, 3), np.repeat(index, len(corners))
        blocks.append((kind, cells))
        owners.append(index)
    if labels is None or not owners:
        return surface(vertices, blocks, Regions())
    return labelled_surface(vertices, blocks, labels[np.concatenate(owners)])
