"""Legacy VTK files. meshio reads no polydata, and fails on grids that carry normals or strings."""

from __future__ import annotations

import re

import numpy as np

from paramsolve import Array

from ..._text import decode
from .._errors import MeshError
from .._soup import Soup
from .stream import Stream
from .vtk_cells import LINES, POLYGONS, REGION_NAMES, STRIPS, VERTICES, Cells, vtk_surface

_TYPES = {"float": "f", "double": "d", "char": "b", "signed_char": "b", "short": "h", "int": "i", "long": "q"}
_TYPES |= {f"unsigned_{name}": _TYPES[name].upper() for name in ("char", "short", "int", "long")}
_TYPES |= {"vtkidtype": "i", "long_long": "q", "unsigned_long_long": "Q"}
_TYPES |= {f"vtktype{np.dtype(code).name}": code for code in "bBhHiIqQfd"}
_SECTIONS = {"vertices": VERTICES, "lines": LINES, "polygons": POLYGONS, "triangle_strips": STRIPS}
# A letter that no number holds, unless it is NaN or infinite.
_LETTER = re.compile(rb"[a-df-z_]")


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.binary = re.search(rb"(?im)^[ \t]*BINARY\s*$", data[:1024]) is not None
        if not self.binary:
            data = (decode(data).strip() + "\n").encode()
        # The second line is a title, which may hold any word.
        self.data = re.sub(rb"\n[^\n]*", b"\n", data, count=1)
        self.lower, self.at = self.data.lower(), 0

    def find(self, keywords: str, *arguments: str) -> list[str] | None:
        """Move past the next keyword that has arguments of these patterns, and return its words."""
        pattern = rf"(?:{keywords})" + "".join(rf"\s+(?:{argument})" for argument in arguments)
        # Text may go on in the same line, and binary data starts with the next.
        search = re.compile(
            pattern.encode() + (rb"(?:[ \t][^\n]*)?\r?\n" if self.binary else rb"(?=\s)")
        ).search
        found = search(self.lower, self.at)
        while found and not self.lower[found.start() - 1 : found.start()].isspace():
            found = search(self.lower, found.start() + 1)
        self.at = found.end() if found else self.at
        return found and found[0].decode(errors="replace").split()

    def require(self, keyword: str, *arguments: str) -> list[str]:
        words = self.find(keyword, *arguments)
        if words is None:
            raise MeshError(
                f"the file is truncated or empty: it has no {keyword.upper()}. Copy or export it again"
            )
        return words

    def stream(self) -> Stream:
        """Return the numbers that follow."""
        if self.binary:
            return Stream(self.data, ">", self.at)
        stop = self.at
        while (letter := _LETTER.search(self.lower, stop)) and self.lower.startswith(
            (b"nan", b"inf"), letter.start()
        ):
            stop = letter.start() + 3
        text = self.data[self.at : letter.start() if letter else None]
        start, self.at = self.at, self.at + max(text.rfind(space) for space in (b" ", b"\t", b"\n")) + 1
        return Stream(self.data[start : self.at], None)

    def numbers(self, count: int, kind: str) -> Array:
        if kind not in _TYPES:
            raise MeshError(
                f"the file is truncated, or has an array of type {kind!r}; save it as int or float"
            )
        stream = self.stream()
        values = stream.take(_TYPES[kind], count)
        self.at = stream.at if self.binary else self.at
        return values

    def cells(self, count: int, size: int) -> tuple[Array, Array]:
        """Read sizes and connectivity, in the layout of version 5 or of the earlier ones."""
        if re.compile(rb"\s*offsets").match(self.lower, self.at):
            offsets = self.numbers(count, self.require("offsets", r"\w+")[1])
            return np.diff(offsets), self.numbers(size, self.require("connectivity", r"\w+")[1])
        stream = self.stream()
        ((sizes, connectivity),) = stream.records([("i", "i")], count)
        if count + len(connectivity) != size:
            raise MeshError("the file is truncated or damaged: its cells are not as large as it says")
        self.at = stream.at if self.binary else self.at
        return sizes, connectivity

    def labels(self) -> Array | None:
        """Read the cell array that gives regions, if there is one."""
        if (section := self.find("cell_data", r"\d+")) is None:
            return None
        named = rf"(?:{REGION_NAMES})\s+"
        forms = [r"point_data\s+\d+", rf"(?:color_)?scalars\s+{named}\w+", rf"{named}1\s+\d+\s+\w+"]
        words, count = self.find("|".join(forms)), int(section[1])
        if words is None or words[0] == "point_data":
            return None
        if words[0] == "color_scalars":
            # VTK writes an array of bytes so, and in text as fractions of 255.
            values = self.numbers(count * int(words[2]), "unsigned_char" if self.binary else "float")
            return values if self.binary else np.rint(255 * values)
        if words[0] == "scalars":
            if re.compile(rb"\s*(\d+\s+)?lookup_table").match(self.lower, self.at):
                self.require("lookup_table", r"\S+")
            elif not self.binary:
                self.at = self.lower.index(b"\n", self.at)
        kind = words[2 if words[0] == "scalars" else 3]
        return self.numbers(count, kind if self.binary or kind not in (*_TYPES, "bit") else "double")


def read_vtk(data: bytes) -> Soup:
    """Read polydata or an unstructured grid."""
    reader = _Reader(data)
    dataset = reader.require("dataset", r"\w+")[1]
    if dataset not in ("polydata", "unstructured_grid"):
        raise MeshError(f"it holds a {dataset.upper()} data set; extract the surface and save that")
    words = reader.require("points", r"\d+", r"\w+")
    vertices = reader.numbers(3 * int(words[1]), words[2]).reshape(-1, 3)
    parts = []
    if dataset == "polydata":
        while found := reader.find("|".join(_SECTIONS), r"\d+", r"\d+(?!\d|[ \t]+[a-z])"):
            sizes, connectivity = reader.cells(int(found[1]), int(found[2]))
            parts.append(Cells(np.full(len(sizes), _SECTIONS[found[0]]), sizes, connectivity))
        # Cell arrays follow this order of the sections, whichever the file has.
        parts.sort(key=lambda part: [list(_SECTIONS.values()).index(number) for number in part.types[:1]])
    else:
        sizes, connectivity = reader.cells(*map(int, reader.require("cells", r"\d+", r"\d+")[1:3]))
        parts.append(
            Cells(reader.numbers(int(reader.require("cell_types", r"\d+")[1]), "int"), sizes, connectivity)
        )
    return vtk_surface(vertices, parts, reader.labels())
