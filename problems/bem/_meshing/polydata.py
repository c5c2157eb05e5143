"""Legacy VTK POLYDATA, which ParaView writes for a surface and meshio does not read."""

from __future__ import annotations

import re

import numpy as np

from paramsolve import Array

from .._errors import MeshError
from .soup import Soup, from_faces

_TYPES = {
    "float": ">f4",
    "double": ">f8",
    "int": ">i4",
    "long": ">i8",
    "vtktypeint32": ">i4",
    "vtktypeint64": ">i8",
}


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0
        self.binary = re.search(rb"(?im)^BINARY\s*$", data[:1024]) is not None

    def keyword(self, pattern: bytes) -> list[str] | None:
        """Move past the next line that matches, and return its words."""
        line = re.compile(rb"(?im)^(?:" + pattern + rb")\b[^\n]*\n").search(self.data, self.at)
        if line is None:
            return None
        self.at = line.end()
        return line[0].decode().lower().split()

    def numbers(self, count: int, kind: str) -> Array:
        dtype = np.dtype(_TYPES[kind])
        if self.binary:
            values = np.frombuffer(self.data, dtype, count, self.at)
            self.at += values.nbytes
            return values
        return np.array(
            self.data[self.at :].split(maxsplit=count)[:count], dtype=float if dtype.kind == "f" else int
        ).reshape(count)

    def cells(self, count: int, size: int) -> list[list[int]]:
        """Read a list of cells, in the layout of version 5 or of the earlier ones."""
        if self.data[self.at :].lstrip().startswith(b"OFFSETS"):
            offsets = self.numbers(count, (self.keyword(b"OFFSETS") or [""])[-1])
            flat = self.numbers(size, (self.keyword(b"CONNECTIVITY") or [""])[-1])
            return [part.tolist() for part in np.split(flat, offsets[1:-1])]
        numbers, cells, at = self.numbers(size, "int").tolist(), [], 0
        for _ in range(count):
            cells.append(numbers[at + 1 : at + 1 + numbers[at]])
            at += 1 + numbers[at]
        return cells


def read_polydata(data: bytes) -> Soup:
    """Read the polygons and triangle strips of a file."""
    reader = _Reader(data)
    words = reader.keyword(b"POINTS")
    if words is None:
        raise MeshError("the file is truncated or empty: it has no POINTS")
    vertices = reader.numbers(3 * int(words[1]), words[2]).astype(float).reshape(-1, 3)
    faces: list[list[int]] = []
    strays = 0
    while words := reader.keyword(b"POLYGONS|TRIANGLE_STRIPS|LINES|VERTICES"):
        cells = reader.cells(int(words[1]), int(words[2]))
        if words[0] == "polygons":
            faces += cells
        elif words[0] == "triangle_strips":
            faces += [
                strip[k : k + 3][:: -1 if k % 2 else 1] for strip in cells for k in range(len(strip) - 2)
            ]
        else:
            strays += len(cells)
    soup = from_faces(vertices, faces, {})
    soup.note(strays, "ignored {} stray points and lines")
    return soup
