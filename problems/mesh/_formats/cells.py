"""The surface of a mesh of any cells: its faces, and the outside of its volume cells."""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from .._errors import MeshError
from .._polygons import from_polygons
from .._regions import Regions
from .._soup import HIGHER_ORDER, NO_REGION, Soup, check_indices
from .._topology import group_rows

# The faces of each kind of cell, by its corners. Higher orders list their corners first.
_FACES = {
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2, 3]],
    "tetra": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "wedge": [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}

Blocks = list[tuple[str, Array]]
"""Cells by size and kind: a key of ``_FACES``, "polygon", "line" or "vertex"."""


def renumbered(tags: Array, blocks: list[Array], noun: str) -> list[Array]:
    """Return blocks of cells with the index of each point in place of its tag."""
    order = np.argsort(tags, kind="stable")
    ranked = np.append(tags[order], np.iinfo(np.int64).max)
    if (twice := np.flatnonzero(ranked[1:] == ranked[:-1])).size:
        raise MeshError(f"{noun} {ranked[twice[0]]} is given twice; renumber the model")
    dense = len(tags) > 0 and ranked[-2] - ranked[0] == len(tags) - 1
    found = []
    for block in blocks:
        place = np.clip(block - ranked[0], 0, len(tags)) if dense else np.searchsorted(ranked, block)
        if (missing := ranked[place] != block).any():
            raise MeshError(
                f"the file is truncated or damaged: an element refers to {noun} {block[missing][0]}, which "
                "it lacks"
            )
        found.append(order[place])
    return found


def labelled_surface(points: Array, blocks: Blocks, labels: Array) -> Soup:
    """Return the surface, with a region for each whole number that labels a cell. NaN is no label."""
    values, kinds = np.unique(labels, return_inverse=True)
    proper = np.isfinite(values) & (values == np.rint(values))
    names = [[str(int(value))] if good else [] for value, good in zip(values.tolist(), proper, strict=True)]
    soup = surface(points, blocks, Regions.by_kind(kinds, names))
    if (odd := ~proper & ~np.isnan(values)).any():
        soup.note(
            odd[kinds].sum(),
            f"{NO_REGION} for {{}} cells whose label, such as {values[odd][0]:g}, is not a whole number",
        )
    return soup


def surface(points: Array, blocks: Blocks, regions: Regions) -> Soup:
    """Return the surface. The regions run over the cells of all blocks."""
    vertices = np.asarray(points, dtype=float)
    if vertices.ndim != 2 or not len(vertices):
        raise MeshError("the file holds no vertices: it is empty or truncated")
    if vertices.shape[1] != 3:
        raise MeshError("the mesh is two-dimensional; export a closed surface in 3D")
    # For each number of corners: blocks of faces, whether they bound a volume cell, and their cells.
    found: dict[int, list[tuple[Array, Array, Array]]] = {}
    strays = curved = volumes = total = 0
    # Cells may meet without sharing points, as the pieces of a partitioned file do.
    kept, place = group_rows(vertices)
    owners = [np.zeros(0, dtype=int)]
    for kind, cells in blocks:
        owners.append(np.arange(total, total := total + len(cells)))
        if kind in ("vertex", "line"):
            strays += len(cells)
            continue
        faces = [list(range(cells.shape[1]))] if kind == "polygon" else _FACES[kind]
        if cells.shape[1] <= max(2, *map(max, faces)):
            raise MeshError(f"the file is truncated or damaged: a {kind} has only {cells.shape[1]} corners")
        check_indices(vertices, cells)
        curved += len(cells) * (cells.shape[1] > max(map(max, faces)) + 1)
        volumes += len(cells) * (len(faces) > 1)
        owner = owners[-1]
        if len(faces) > 1:
            # Gmsh lists a cell once for each of its groups.
            first, label = group_rows(np.sort(cells := kept[place[cells]], axis=1))
            cells, owners[-1], owner = cells[first], owner[first[label]], owner[first]
        for face in faces:
            found.setdefault(len(face), []).append(
                (cells[:, face], np.full(len(cells), len(faces) > 1), owner)
            )
    polygons, sources, inner = list[Array](), [np.zeros((2, 0), dtype=int)], 0
    for parts in found.values():
        block, solid, owner = (np.concatenate(part) for part in zip(*parts, strict=True))
        target, keep, hidden = _outside(place[block], solid)
        sources.append(np.array([owner, target + sum(map(len, polygons))])[:, target >= 0])
        polygons.append(block[keep])
        inner += hidden
    owner, target = np.hstack(sources)
    regions = (
        regions.united(np.concatenate(owners), total).take(owner).united(target, sum(map(len, polygons)))
    )
    soup = from_polygons(vertices, polygons, regions)
    soup.note(strays, "ignored {} stray points and lines")
    soup.note(curved, f"used only the corners of {{}} {HIGHER_ORDER}")
    soup.note(volumes, "took the surface of {} volume cells")
    soup.note(inner, "dropped {} faces that lie between two volume cells")
    return soup


def _outside(faces: Array, solid: Array) -> tuple[Array, Array, int]:
    """Return the kept face that each one lends its regions to, or -1; which are kept; and a count.

    That is the number of listed faces inside the volume. One that matches a cell's face is not kept itself.
    """
    if not solid.any():
        return np.arange(len(faces)), ~solid, 0
    label = group_rows(np.sort(faces, axis=1))[1]
    cells = np.bincount(label, solid)[label]
    keep, target = cells == solid, np.full(len(faces), -1)
    target[label[keep]] = np.arange(keep.sum())
    return target[label], keep, int((~solid & (cells > 1)).sum())
