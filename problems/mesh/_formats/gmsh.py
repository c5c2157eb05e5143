"""Gmsh files, through meshio.

meshio reads names only as UTF-8, and fails on a 4.1 file in which some entities have no physical
group. So the names and the entities are read here, and meshio gets the nodes and the elements.
"""

from __future__ import annotations

import contextlib
import io
import re
import struct
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from paramsolve import Array

from ..._text import decode
from .._errors import MeshError
from .._soup import Soup
from .cells import Block, surface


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


def _load(data: bytes) -> Any:
    """Call meshio's reader. ``meshio.read`` itself exits the process on a bad file."""
    import meshio

    # meshio reads these cells, and then fails for want of their dimension.
    getattr(meshio._mesh, "topological_dimension", {}).update(wedge15=3, pyramid13=3)
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        warnings.simplefilter("ignore")
        path = Path(folder) / "mesh"
        path.write_bytes(data)
        try:
            return meshio.gmsh.read(str(path))
        except (KeyError, meshio.ReadError) as error:
            raise MeshError(
                f"the file is truncated, or has parametric nodes or incomplete elements above order 2"
                f" ({error!r}); save it again without those"
            ) from error


def _groups_of_entities(
    section: bytes, binary: bool, size: str, partitioned: bool
) -> dict[tuple[int, int], list[int]]:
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
    if partitioned:
        ghosts = take(size, 2)[1]
        take("i", 2 * ghosts)
    for dimension, count in enumerate(take(size, 4)):
        for _ in range(count):
            (tag,) = take("i")
            parent = take("i", 2)[0] if partitioned else dimension
            take("i", *take(size) if partitioned else [0])
            take("d", 6 if dimension else 3)
            # A face between two partitions carries the groups of their volume.
            groups[dimension, tag] = [abs(group) for group in take("i", *take(size)) if parent == dimension]
            if dimension:
                take("i", *take(size))
    return groups


def read_gmsh(data: bytes) -> Soup:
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
    if version in (b"4", b"4.0") or b"$ParametricNodes" in data:
        raise MeshError(
            "Gmsh's format 4.0 and parametric nodes are not supported; save it in plain 2.2 or 4.1"
        )
    parts = {name: _section(data, name) for name in (b"MeshFormat", b"Nodes", b"Elements")}
    if None in parts.values():
        raise MeshError(
            "the file is truncated or empty: it lacks $Nodes or $Elements. Mesh the model and save it again"
        )
    mesh = _load(b"".join(b"$%s\n%s$End%s\n" % (name, body, name) for name, body in parts.items()))
    listed = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', decode(_section(data, b"PhysicalNames") or b""))
    names = {(int(dimension), int(tag)): name for dimension, tag, name in listed}
    partitioned = _section(data, b"PartitionedEntities")
    entities = partitioned or (_section(data, b"Entities") if version == b"4.1" else None)
    count = "Q" if size == b"8" else "I"
    groups = _groups_of_entities(entities, binary, count, bool(partitioned)) if entities else None
    tags = mesh.cell_data.get("gmsh:physical" if groups is None else "gmsh:geometrical", [])
    sets: dict[str, list[Array]] = {}
    for k, (block, values) in enumerate(zip(mesh.cells, tags, strict=False)):
        for tag in np.unique(values).tolist() if block.dim >= 2 else []:
            for group in filter(None, [tag] if groups is None else groups.get((block.dim, tag), [])):
                name = names.get((block.dim, group), str(group) if block.dim == 2 else f"volume {group}")
                sets.setdefault(name, [np.zeros(len(cells), dtype=bool) for cells in mesh.cells])[k] |= (
                    values == tag
                )
    blocks = [
        Block(block.type.rstrip("0123456789"), np.asarray(block.data, dtype=int)) for block in mesh.cells
    ]
    return surface(mesh.points, blocks, sets)
