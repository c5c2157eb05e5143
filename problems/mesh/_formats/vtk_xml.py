"""VTK's XML files. meshio mixes up raw appended arrays, keeps one piece of several, and reads no polydata."""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from itertools import pairwise
from typing import Literal
from xml.etree import ElementTree

import numpy as np

from paramsolve import Array

from ..._text import decode
from .._errors import MeshError
from .._soup import Soup
from .stream import parse, whole
from .vtk_cells import LINES, POLYGONS, REGION_NAMES, STRIPS, VERTICES, Cells, vtk_surface

# Where a piece keeps its cells, in the order of its cell arrays, and their type if they all have one.
_SECTIONS = {"Cells": None, "Verts": VERTICES, "Lines": LINES, "Polys": POLYGONS, "Strips": STRIPS}


def _from_base64(text: bytes) -> bytes:
    """Decode an array, whose header and content may have been encoded apart."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


class _Document:
    def __init__(self, data: bytes) -> None:
        if b"<VTKFile" not in data:
            data = decode(data).encode()
        # Raw appended data is no XML, so it is cut off before parsing.
        mark = re.search(rb"<AppendedData([^>]*)>\s*_", data)
        self.appended = data[mark.end() : data.rindex(b"</AppendedData")] if mark else b""
        self.raw = mark is not None and b"raw" in mark[1]
        text = decode(data[: mark.start()] + b"</VTKFile>" if mark else data)
        self.root = ElementTree.fromstring(text[text.index("<VTKFile") :])
        self.order: Literal["<", ">"] = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        offsets = sorted({int(node.attrib["offset"]) for node in self.root.iterfind(".//*[@offset]")})
        self.ends = dict(pairwise(offsets))

    def _dtype(self, name: str) -> np.dtype[np.generic]:
        if not re.fullmatch(r"(u?int|float)\d+", name.lower()):
            raise MeshError(
                f"an array has the type {name!r}, which is not supported; save it as Int32 or Float64"
            )
        return np.dtype(name.lower()).newbyteorder(self.order)

    def _unpack(self, stream: bytes) -> bytes:
        """Take the header off an array's bytes, and decompress them."""
        word, compressor = self._dtype(self.root.get("header_type", "UInt32")), self.root.get("compressor")
        count = int(np.frombuffer(stream, word, 1)[0])
        if not compressor:
            return stream[word.itemsize :][:count]
        if "LZ4" in compressor:
            raise MeshError("its data is compressed by LZ4; save it with ZLib, or without compression")
        decompress = lzma.decompress if "LZMA" in compressor else zlib.decompress
        sizes = np.frombuffer(stream, word, count, 3 * word.itemsize).astype(int)
        ends = (3 + count) * word.itemsize + np.cumsum(sizes)
        return b"".join(decompress(stream[end - size : end]) for end, size in zip(ends, sizes, strict=True))

    def array(self, node: ElementTree.Element | None) -> Array:
        if node is None:
            raise MeshError("the file is truncated or damaged: an array is missing. Export it again")
        dtype = self._dtype(node.attrib["type"])
        text = " ".join([node.text or "", *(child.tail or "" for child in node)])
        if node.get("format", "ascii") == "ascii":
            return parse(text)
        if node.get("format") == "binary":
            stream = _from_base64(text.encode())
        else:
            start = int(node.attrib["offset"])
            stream = self.appended[start : self.ends.get(start)]
            stream = stream if self.raw else _from_base64(stream)
        return np.frombuffer(self._unpack(stream), dtype)

    def cells(self, section: ElementTree.Element, number: int | None, first: int) -> Cells:
        """Read a list of cells, for a piece whose vertices start at ``first``."""
        offsets, connectivity = (
            whole(self.array(section.find(f"*[@Name='{name}']"))) for name in ("offsets", "connectivity")
        )
        types = (
            self.array(section.find("*[@Name='types']")) if number is None else np.full(len(offsets), number)
        )
        return Cells(types, np.diff(offsets, prepend=0), connectivity + first)


def read_vtk_values(data: bytes) -> tuple[Soup, dict[str, Array], dict[str, Array]]:
    """Also read the arrays that all pieces have at their points, with a row for each, and the fields."""
    document, found = _Document(data), dict[str, list[Array]]()

    def numeric(parent: ElementTree.Element, path: str) -> dict[str, Array]:
        nodes = [node for node in parent.iterfind(path) if node.get("type", "").lower() != "string"]
        return {node.get("Name", ""): document.array(node).astype(float) for node in nodes}

    pieces = [piece for piece in document.root.iter("Piece") if int(piece.attrib["NumberOfPoints"])]
    for piece in pieces:
        count = int(piece.attrib["NumberOfPoints"])
        for name, values in numeric(piece, "PointData/DataArray").items():
            found.setdefault(name, []).append(values.reshape(count, -1))
    arrays = {name: np.vstack(parts) for name, parts in found.items() if len(parts) == len(pieces)}
    return read_vtk_xml(data), arrays, numeric(document.root, ".//FieldData/DataArray")


def read_vtk_xml(data: bytes) -> Soup:
    """Read all pieces of polydata or of an unstructured grid."""
    document = _Document(data)
    if (dataset := document.root.get("type")) not in ("PolyData", "UnstructuredGrid"):
        raise MeshError(f"it holds a {dataset} data set; extract the surface and save that")
    vertices, parts, labels, first = [np.zeros((0, 3))], list[Cells](), [np.zeros(0)], 0
    for piece in document.root.iter("Piece"):
        if not (count := int(piece.attrib["NumberOfPoints"])):
            continue
        before = len(parts)
        for name, number in _SECTIONS.items():
            section = piece.find(name)
            if section is not None and int(piece.get(f"NumberOf{name}", 1)):
                parts.append(document.cells(section, number, first))
        first += count
        vertices.append(document.array(piece.find("Points/DataArray")).reshape(count, -1))
        arrays = piece.findall("CellData/DataArray")
        named = [node for node in arrays if re.fullmatch(REGION_NAMES, node.get("Name", "").lower())]
        cells = sum(len(part.sizes) for part in parts[before:])
        labels.append(document.array(named[0]) if named else np.full(cells, np.nan))
    return vtk_surface(np.vstack(vertices), parts, np.concatenate(labels))
