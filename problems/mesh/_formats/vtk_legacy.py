"""Legacy VTK files. meshio reads no polydata, and fails on grids that carry normals or strings."""

from __future__ import annotations

import re

import numpy as np

from paramsolve import Array

from ..._text import decode
from .._errors import MeshError
from .._soup import Soup
from .vtk_cells import LINES, POLYGONS, REGION_NAMES, STRIPS, VERTICES, Cells, vtk_surface

_TYPES = {
    "float": "f4",
    "double": "f8",
    "char": "i1",
    "short": "i2",
    "int": "i4",
    "long": "i8",
    "vtkidtype": "i4",
}
_TYPES |= {f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)}
_TYPES |= {
    re.sub("^vtktype", "vtktypeu", name) if "vtktype" in name else f"unsigned_{name}": f"u{code[1]}"
    for name, code in _TYPES.items()
}
_SECTIONS = {"vertices": VERTICES, "lines": LINES, "polygons": POLYGONS, "triangle_strips": STRIPS}


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.binary = re.search(rb"(?im)^BINARY\s*$", data[:1024]) is not None
        if not self.binary:
            data = (re.sub(r"[ \t]*\n[ \t]*", "\n", decode(data).strip()) + "\n").encode()
        # The second line is a title, which may hold any word.
        self.data, self.at = re.sub(rb"\n[^\n]*", b"\n", data, count=1), 0

    def find(self, pattern: str) -> list[str] | None:
        """Move past the next line that starts with a match, and return its words."""
        line = re.compile(rb"(?im)^(?:%b)[^\n]*\n" % pattern.encode()).search(self.data, self.at)
        if line is None:
            return None
        self.at = line.end()
        return line[0].decode().lower().split()

    def require(self, keyword: str) -> list[str]:
        words = self.find(keyword + r"[ \t]")
        if words is None:
            raise MeshError(f"the file is truncated or empty: it has no {keyword}. Copy or export it again")
        return words

    def numbers(self, count: int, kind: str) -> Array:
        dtype = np.dtype(">" + _TYPES[kind])
        if self.binary:
            values = np.frombuffer(self.data, dtype, count, self.at)
            self.at += values.nbytes
            return values
        words = self.data[self.at :].split(maxsplit=count)[:count]
        return np.array(words, dtype=float if dtype.kind == "f" else int).reshape(count)

    def cells(self, count: int, size: int) -> tuple[Array, Array]:
        """Read sizes and connectivity, in the layout of version 5 or of the earlier ones."""
        if self.data[self.at :].lstrip().startswith(b"OFFSETS"):
            offsets = self.numbers(count, self.require("OFFSETS")[1])
            return np.diff(offsets), self.numbers(size, self.require("CONNECTIVITY")[1])
        numbers, heads = self.numbers(size, "int").tolist(), [0]
        for _ in range(count):
            heads.append(heads[-1] + 1 + numbers[heads[-1]])
        return np.diff(heads) - 1, np.delete(numbers, heads[:-1])

    def labels(self) -> Array | None:
        """Read the cell array that gives regions, if there is one."""
        if (section := self.find(r"CELL_DATA[ \t]")) is None:
            return None
        words = self.find(rf"POINT_DATA[ \t]|(SCALARS[ \t]+)?({REGION_NAMES})[ \t]")
        if words is None or words[0] == "point_data":
            return None
        if words[0] == "scalars":
            self.require("LOOKUP_TABLE")
        return self.numbers(int(section[1]), words[2 if words[0] == "scalars" else 3])


def read_vtk(data: bytes) -> Soup:
    """Read polydata or an unstructured grid."""
    reader = _Reader(data)
    dataset = reader.require("DATASET")[1]
    if dataset not in ("polydata", "unstructured_grid"):
        raise MeshError(f"it holds a {dataset.upper()} data set; extract the surface and save that")
    words = reader.require("POINTS")
    vertices = reader.numbers(3 * int(words[1]), words[2]).reshape(-1, 3)
    parts = []
    if dataset == "polydata":
        while found := reader.find(rf"({'|'.join(_SECTIONS)})[ \t]+\d+[ \t]+\d+(?=\s*\n)"):
            sizes, connectivity = reader.cells(int(found[1]), int(found[2]))
            parts.append(Cells(np.full(len(sizes), _SECTIONS[found[0]]), sizes, connectivity))
        # Cell arrays follow this order of the sections, whichever the file has.
        parts.sort(key=lambda part: [list(_SECTIONS.values()).index(number) for number in part.types[:1]])
    else:
        sizes, connectivity = reader.cells(*map(int, reader.require("CELLS")[1:3]))
        parts.append(Cells(reader.numbers(int(reader.require("CELL_TYPES")[1]), "int"), sizes, connectivity))
    return vtk_surface(vertices, parts, reader.labels())
