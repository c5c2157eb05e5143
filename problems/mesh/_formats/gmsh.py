"""Gmsh files. meshio sizes its arrays by the largest tag and by declared counts, and misses groups."""

from __future__ import annotations

import re

import numpy as np

from paramsolve import Array

from ..._text import decode
from .._errors import MeshError
from .._polygons import same_values
from .._regions import Regions
from .._soup import NO_REGION, Soup
from .cells import renumbered, surface
from .stream import TOO_SHORT, Stream, parse, whole

# For each kind of cell and its dimension, the number of nodes of each of Gmsh's element types.
_NODES = {
    ("vertex", 0): {15: 1},
    ("line", 1): {1: 2, 8: 3, 26: 4, 27: 5, 28: 6} | {62 + k: 7 + k for k in range(5)},
    ("triangle", 2): {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}
    | {42 + k: (7 + k) * (8 + k) // 2 for k in range(5)},
    ("quad", 2): {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20}
    | {47 + k: (7 + k) ** 2 for k in range(5)},
    ("tetra", 3): {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286},
    ("hexahedron", 3): {5: 8, 12: 27, 17: 20} | {92 + k: (4 + k) ** 3 for k in range(7)},
    ("wedge", 3): {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405, 110: 550},
    ("pyramid", 3): {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91},
}
_TYPES = {number: (*kind, nodes) for kind, types in _NODES.items() for number, nodes in types.items()}
_MISCOUNTED = "the file is truncated or damaged: its {} are not as many as it counts. Copy or export it again"

Elements = list[tuple[int, Array, Array]]
"""Blocks of one element type: its number, a tag for each element, and their nodes."""


def _type(number: int) -> tuple[str, int, int]:
    if number not in _TYPES:
        raise MeshError(f"Gmsh's element type {number} is not supported; mesh with elements of order 1 or 2")
    return _TYPES[number]


class _File:
    def __init__(self, data: bytes) -> None:
        binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:4096])
        self._data = data if binary else (decode(data) + "\n").encode()
        self._lower = self._data.lower()
        header = self.section("MeshFormat")
        if header is None:
            raise MeshError(
                "the file is not a Gmsh mesh: it has no $MeshFormat section. Save it in format 2.2 or 4.1"
            )
        version, _, size = header.split()[:3]
        self.old = float(version) < 3
        if not (self.old or float(version) == 4.1) or self.section("ParametricNodes"):
            raise MeshError(
                f"Gmsh's format {version.decode()}{' with parametric nodes' * self.old} is not supported; "
                "save it in format 4.1"
            )
        self.order = (">" if b"\n\0\0\0\1" in header else "<") if binary else None
        self.count = "Q" if size == b"8" else "I"
        """The type of counts and tags in format 4.1."""

    def section(self, name: str) -> bytes | None:
        """Return what stands between $name and $Endname."""
        key = name.lower().encode()
        start = re.search(rb"\$" + key + rb"[ \t\r]*\n", self._lower)
        if start is None:
            return None
        stop = self._lower.find(b"$end" + key, start.end())
        if stop < 0:
            raise MeshError(f"the file is truncated: its ${name} section has no end. Copy or export it again")
        if name in ("Nodes", "Elements") and re.compile(rb"\$" + key + rb"\s").search(self._lower, stop):
            raise MeshError(f"it has several ${name} sections; open it in Gmsh, and save it as one mesh")
        return self._data[start.end() : stop]


def _old_nodes(file: _File, section: bytes) -> tuple[Array, Array]:
    count, rest = section.lstrip().split(b"\n", 1)
    stream = Stream(rest, file.order)
    tags, points = stream.rows([("i", 1), ("d", 3)], int(count))
    if not stream.finished:
        raise MeshError(_MISCOUNTED.format("nodes"))
    return tags[:, 0], points


def _old_elements(file: _File, section: bytes) -> Elements:
    """Read format 2.2, in which an element's first tag is its physical group."""
    count, rest = section.lstrip().split(b"\n", 1)
    if file.order:
        numbers, heads, at = Stream(rest, file.order).take("i", len(rest) // 4), [], 0
        listed = numbers.tolist()
        while at + 3 <= len(listed):
            number, size, tags = listed[at : at + 3]
            step = 1 + tags + _type(number)[2]
            if min(size, tags) < 0 or at + 3 + size * step > len(listed):
                raise MeshError(TOO_SHORT)
            heads.append((number, size, tags, at + 4, step))
            at += 3 + size * step
        table = np.array(heads, dtype=int).reshape(-1, 5)
        types, _, tag_counts, starts, steps = np.repeat(table, table[:, 1], axis=0).T
        starts = starts + steps * (
            np.arange(len(types)) - np.repeat(np.cumsum(table[:, 1]) - table[:, 1], table[:, 1])
        )
        stops = starts + steps - 1
    else:
        values = parse(b"nan " + rest.replace(b"\n", b" nan ") + b" nan")
        marks, numbers = np.flatnonzero(np.isnan(values)), whole(np.nan_to_num(values))
        starts, stops = (ends[np.diff(marks) > 4] for ends in (marks[:-1] + 4, marks[1:]))
        types, tag_counts = numbers[starts - 2], numbers[starts - 1]
    if len(types) != int(count):
        raise MeshError(_MISCOUNTED.format("elements"))
    blocks = []
    for index in sorted(same_values(types), key=lambda index: index[0]):
        first, nodes = starts[index] + tag_counts[index], _type(types[index[0]])[2]
        if (stops[index] - first != nodes).any() or tag_counts[index].min() < 0:
            raise MeshError(
                f"the file is truncated or damaged: an element of type {types[index[0]]} lacks a node"
            )
        tags = numbers[starts[index]] * (tag_counts[index] > 0)
        blocks.append((int(types[index[0]]), tags, numbers[first[:, None] + np.arange(nodes)]))
    return blocks


def _nodes(file: _File, section: bytes) -> tuple[Array, Array]:
    stream, tags, points = Stream(section, file.order), [np.zeros(0, dtype=int)], [np.zeros((0, 3))]
    blocks, total, _, _ = stream.take(file.count, 4)
    for _ in range(blocks):
        (dimension, _, parametric), count = stream.take("i", 3), stream.count(file.count)
        tags.append(stream.take(file.count, count))
        points.append(stream.rows([("d", 3), ("d", int(np.clip(dimension * parametric, 0, 3)))], count)[0])
    if sum(map(len, tags)) != total or not stream.finished:
        raise MeshError(_MISCOUNTED.format("nodes"))
    return np.concatenate(tags), np.vstack(points)


def _elements(file: _File, section: bytes) -> Elements:
    """Read format 4.1, in which an element's tag is its entity."""
    stream, found = Stream(section, file.order), []
    blocks, total, _, _ = stream.take(file.count, 4)
    for _ in range(blocks):
        (_, entity, number), count = stream.take("i", 3).tolist(), stream.count(file.count)
        nodes = stream.rows([(file.count, 1), (file.count, _type(number)[2])], count)[1]
        found.append((number, np.full(count, entity), nodes))
    if sum(len(nodes) for _, _, nodes in found) != total or not stream.finished:
        raise MeshError(_MISCOUNTED.format("elements"))
    return found


def _groups_of_entities(file: _File) -> dict[tuple[int, int], list[int]]:
    """Return the physical groups of each (dimension, entity) of a 4.1 file."""
    partitioned, groups = file.section("PartitionedEntities"), dict[tuple[int, int], list[int]]()
    if not (section := partitioned or file.section("Entities")):
        return groups
    stream = Stream(section, file.order)
    if partitioned:
        stream.take("i", 2 * stream.take(file.count, 2)[1])
    for dimension, count in enumerate(stream.take(file.count, 4)):
        for _ in range(count):
            tag, parent = stream.count("i"), stream.take("i", 2)[0] if partitioned else dimension
            stream.take("i", stream.count(file.count) if partitioned else 0)
            stream.take("d", 6 if dimension else 3)
            own = abs(stream.take("i", stream.count(file.count))).tolist()
            # A face between two partitions carries the groups of their volume.
            groups[dimension, tag] = own if parent == dimension else []
            stream.take("i", stream.count(file.count) if dimension else 0)
    return groups


def read_gmsh(data: bytes) -> Soup:
    """Read format 2.2 or 4.1. Physical groups are regions, under their names or else their numbers."""
    file = _File(data)
    nodes, elements = file.section("Nodes"), file.section("Elements")
    if nodes is None or elements is None:
        raise MeshError(
            "the file is truncated or empty: it lacks $Nodes or $Elements. Mesh the model and save it again"
        )
    tags, points = (_old_nodes if file.old else _nodes)(file, nodes)
    found = (_old_elements if file.old else _elements)(file, elements)
    listed = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', decode(file.section("PhysicalNames") or b""))
    names = {(int(dimension), int(tag)): name for dimension, tag, name in listed}
    groups = None if file.old else _groups_of_entities(file)

    def regions_of(dimension: int, tag: int) -> list[str]:
        own = [tag] if groups is None else groups.get((dimension, tag), [])
        return [
            names.get((dimension, group), str(group) if dimension == 2 else f"volume {group}")
            for group in own
            if group and dimension >= 2
        ]

    keys = np.concatenate([np.zeros(0, dtype=int), *(4 * own + _type(number)[1] for number, own, _ in found)])
    distinct, kinds = np.unique(keys, return_inverse=True)
    members = [regions_of(key % 4, key // 4) for key in distinct.tolist()]
    cells = renumbered(tags, [block for _, _, block in found], "node")
    blocks = [(_type(number)[0], block) for (number, _, _), block in zip(found, cells, strict=True)]
    soup = surface(points, blocks, Regions.by_kind(kinds, members))
    named = ", ".join(repr(name) for (dimension, _), name in names.items() if dimension == 2)
    if named and file.old and not soup.regions.names:
        soup.repairs.append(
            f"{NO_REGION} for the physical groups {named}: with Mesh.SaveAll, Gmsh writes none in format "
            "2.2. Save in format 4.1, or without SaveAll"
        )
    if soup.regions.names and all(own for key, own in zip(distinct % 4, members, strict=True) if key >= 2):
        soup.why_open = (
            f"The file holds only the physical groups {', '.join(map(repr, soup.regions.names[:8]))}, "
            "since Gmsh saves nothing else once there are any. Put every face in a physical group, or set "
            "Mesh.SaveAll in format 4.1; if that is so already, fill the holes"
        )
    return soup
