"""PLY. Neither trimesh nor meshio reads polygons of mixed sizes that have further properties."""

from __future__ import annotations

import re

import numpy as np

from paramsolve import Array

from ..._text import decode
from .._errors import MeshError
from .._polygons import from_faces
from .._regions import Regions
from .._soup import Soup
from .stream import Stream, whole

_CODES = dict(
    zip(["char", "uchar", "short", "ushort", "int", "uint", "float", "double"], "bBhHiIfd", strict=True)
)
_CODES |= {np.dtype(code).name: code for code in "bBhHiIqQfd"}
_ORDERS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}


def read_ply(data: bytes) -> Soup:
    """Read the vertices and the faces, in ASCII or binary."""
    if not re.search(rb"(?i)format\s+binary", data[:65536]):
        data = (decode(data) + "\n").encode()
    end = re.search(rb"(?i)end_header[ \t\r]*\n", data)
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
    if form not in _ORDERS:
        raise MeshError(f"its format, {form!r}, is none of {', '.join(_ORDERS)}; export it again")
    order = _ORDERS[form]
    stream = Stream(data, order, end.end()) if order else Stream(data[end.end() :], None)
    found: dict[tuple[str, str], tuple[Array, Array]] = {}
    for name, count, properties in elements:
        fields = [
            (_code(words[1]), _code(words[2])) if words[0] == "list" else (None, _code(words[0]))
            for words in properties
        ]
        columns = stream.records(fields, count) if fields else []
        found |= {(name, words[-1]): column for words, column in zip(properties, columns, strict=True)}
    if not stream.finished:
        raise MeshError("the file holds more than its header counts; export it again")
    faces = found.get(("face", "vertex_indices")) or found.get(("face", "vertex_index"))
    if faces is None or not all(("vertex", axis) in found for axis in "xyz"):
        raise MeshError("it needs the properties x, y and z for vertices, and vertex_indices for faces")
    if faces[0].min() < 3:
        raise MeshError("a face has fewer than three vertices; the file is truncated or damaged")
    vertices = np.column_stack([found["vertex", axis][1] for axis in "xyz"]).astype(float, copy=False)
    return from_faces(vertices, faces[0], whole(faces[1]), Regions())


def _code(name: str) -> str:
    if name not in _CODES:
        raise MeshError(f"a property has the type {name!r}, which PLY does not know; export it again")
    return _CODES[name]
