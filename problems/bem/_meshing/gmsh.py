"""Gmsh files, through meshio.

meshio reads names only as UTF-8, and fails on a 4.1 file in which some entities have no physical
group. So the names and the entities are read here, and meshio gets the nodes and the elements.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from paramsolve import Array

from .._errors import MeshError
from .cells import surface
from .soup import Soup
from .text import decode


def _section(data: bytes, name: bytes) -> bytes | None:
    start = re.search(rb"(?m)^\$" + name + rb"[ \t\r]*\n", data)
    if start is None:
        return None
    stop = data.find(b"$End" + name, start.end())
    if stop < 0:
        raise MeshError(
            f"the file is truncated: its ${name.decode()} section has no end. Copy or export it again"
        )
    return data[start.end() : stop]


def _groups_of_entities(section: bytes, binary: bool, size: str) -> dict[tuple[int, int], list[int]]:
    """Return the physical groups of each (dimension, entity) of a 4.1 file."""
    words, at = iter(() if binary else section.split()), 0

    def take(kind: str, count: int = 1) -> list[int]:
        nonlocal at
        if not binary:
            return [0 if kind == "d" else int(word) for word in [next(words) for _ in range(count)]]
        values = struct.unpack_from(f"={count}{kind}", section, at)
        at += struct.calcsize(f"={count}{kind}")
        return list(values)

    groups = {}
    for dimension, count in enumerate(take(size, 4)):
        for _ in range(count):
            (tag,) = take("i")
            take("d", 6 if dimension else 3)
            groups[dimension, tag] = [abs(group) for group in take("i", *take(size))]
            if dimension:
                take("i", *take(size))
    return groups


def read_gmsh(data: bytes, load: Callable[[bytes], Any]) -> Soup:
    """Read format 2.2 or 4.1. Physical groups are regions, under their names or else their numbers."""
    binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:4096]) is not None
    if not binary:
        data = (re.sub(r"[ \t]*\n\s*", "\n", decode(data).strip()) + "\n").encode()
    header = _section(data, b"MeshFormat")
    if header is None:
        raise MeshError(
            "the file is not a Gmsh mesh: it has no $MeshFormat section. Save it in format 2.2 or 4.1"
        )
    version, _, size = header.split()[:3]
    parts = {name: _section(data, name) for name in (b"MeshFormat", b"Nodes", b"Elements")}
    if None in parts.values():
        raise MeshError(
            "the file is truncated or empty: it lacks $Nodes or $Elements. Mesh the model and save it again"
        )
    mesh = load(b"".join(b"$%s\n%s$End%s\n" % (name, body, name) for name, body in parts.items()))
    listed = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', decode(_section(data, b"PhysicalNames") or b""))
    names = {(int(dimension), int(tag)): name for dimension, tag, name in listed}
    entities = _section(data, b"Entities") if version == b"4.1" else None
    groups = _groups_of_entities(entities, binary, "Q" if size == b"8" else "I") if entities else None
    tags = mesh.cell_data.get("gmsh:physical" if groups is None else "gmsh:geometrical", [])
    sets: dict[str, list[Array]] = {}
    for k, (block, values) in enumerate(zip(mesh.cells, tags, strict=False)):
        for tag in np.unique(values).tolist() if block.dim >= 2 else []:
            for group in filter(None, [tag] if groups is None else groups.get((block.dim, tag), [])):
                name = names.get((block.dim, group), str(group) if block.dim == 2 else f"volume {group}")
                sets.setdefault(name, [np.zeros(len(cells), dtype=bool) for cells in mesh.cells])[k] |= (
                    values == tag
                )
    return surface(mesh, sets)
