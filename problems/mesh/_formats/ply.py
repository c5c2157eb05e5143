"""PLY. Neither trimesh nor meshio reads polygons of mixed sizes that have further properties."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._text import decode
from .._errors import MeshError
from .._soup import Soup, from_faces

_CODES = dict(
    zip(["char", "uchar", "short", "ushort", "int", "uint", "float", "double"], "bBhHiIfd", strict=True)
)
_CODES |= {np.dtype(code).name: code for code in "bBhHiIqQfd"}

Take = Callable[[str, int], Sequence[Any]]


def _source(body: bytes, form: str) -> tuple[Take, Callable[[], bool]]:
    """Return a function that gives the next so many numbers of a type, and one that says if any are left."""
    words, at = body.split() if form == "ascii" else [], 0
    order = ">" if "big" in form else "<"

    def take(kind: str, count: int) -> Sequence[Any]:
        nonlocal at
        layout = f"{order}{count}{_CODES[kind]}"
        start, at = at, at + (count if form == "ascii" else struct.calcsize(layout))
        if at > len(words if form == "ascii" else body):
            raise MeshError(
                "the file is truncated: it holds less than its header counts. Copy or export it again"
            )
        if form == "ascii":
            return list(map(float if layout[-1] in "fd" else int, words[start:at]))
        return struct.unpack_from(layout, body, start)

    return take, lambda: bool(words[at:] if form == "ascii" else body[at:].strip(b"\0 \r\n"))


def _element(take: Take, count: int, properties: list[list[str]]) -> dict[str, list[Any]]:
    """Read the rows of an element, and return the values of each property."""
    columns: dict[str, list[Any]] = {words[-1]: [] for words in properties}
    for _ in range(count if properties else 0):
        for words in properties:
            value = take(words[2], *take(words[1], 1)) if words[0] == "list" else take(words[0], 1)[0]
            columns[words[-1]].append(value)
    return columns


def read_ply(data: bytes) -> Soup:
    """Read the vertices and the faces, in ASCII or binary."""
    if not re.search(rb"format\s+binary", data[:1024]):
        data = (decode(data) + "\n").encode()
    end = re.search(rb"end_header[ \t\r]*\n", data)
    if end is None:
        raise MeshError("the file is truncated, or not PLY: its header has no end")
    form, elements = "", list[tuple[str, int, list[list[str]]]]()
    for key, *words in filter(None, map(str.split, decode(data[: end.start()]).lower().split("\n"))):
        if key == "format":
            form = words[0]
        elif key == "element":
            elements.append((words[0], int(words[1]), []))
        elif key == "property":
            elements[-1][2].append(words)
    if any(name == "tristrips" and count for name, count, _ in elements):
        raise MeshError("it holds triangle strips; export plain triangles")
    if not any(name == "face" and count for name, count, _ in elements):
        raise MeshError("the file holds points but no faces; reconstruct a surface first")
    take, left_over = _source(data[end.end() :], form)
    found = {name: _element(take, count, properties) for name, count, properties in elements}
    if left_over():
        raise MeshError("the file holds more than its header counts; export it again")
    faces = found["face"].get("vertex_indices") or found["face"]["vertex_index"]
    if min(map(len, faces)) < 3:
        raise MeshError("a face has fewer than three vertices; the file is truncated or damaged")
    return from_faces(np.array([found["vertex"][axis] for axis in "xyz"], dtype=float).T, faces, {})
