"""STL. trimesh skips damaged faces, and reads a truncated file as an empty one, without a word."""

from __future__ import annotations

import re

import numpy as np

from ..._text import decode
from .._errors import MeshError
from .._soup import Soup
from .coordinates import coordinates

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84


def read_stl(data: bytes) -> Soup:
    """Read binary or ASCII STL. The solids of an ASCII file are regions."""
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    size = _HEADER + count * _FACET.itemsize
    # Binary files may begin with "solid" too, so the size decides first.
    if len(data) != size:
        text = decode(data)
        plain = "\0" not in text[:1000] and re.match(r"\s*solid", text, re.IGNORECASE)
        if plain or re.search(r"(?i)facet\s+normal[^\n]*\s+outer\s+loop", text[:2000]):
            return _read_ascii_stl(text)
        if len(data) < size:
            raise MeshError(
                f"the file is truncated, or not STL: it has {len(data):,} bytes, and its header "
                f"promises {size:,}. Copy or export it again"
            )
        if len(data) - size >= _FACET.itemsize and data[size:].strip(b"\0 \r\n"):
            raise MeshError(
                f"the header counts {count:,} triangles, but the file holds more; export it again"
            )
    corners = np.frombuffer(data, _FACET, count, _HEADER)["corners"]
    with np.errstate(invalid="ignore"):
        return Soup(corners.reshape(-1, 3).astype(float), np.arange(3 * count).reshape(-1, 3))


def _read_ascii_stl(text: str) -> Soup:
    rows: list[list[str]] = []
    solids: list[tuple[str, int]] = []
    corners, last = 0, ""
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.split()):
            continue
        key = words[0].lower()
        if key == "vertex":
            rows.append(words[1:])
            corners += 1
        elif key == "solid":
            solids.append((" ".join(words[1:]).strip("\0"), len(rows) // 3))
        elif key in ("endloop", "endfacet") and corners:
            if corners != 3:
                raise MeshError(
                    f"the facet that ends on line {number} has {corners} vertices, not 3; export the file"
                    " again"
                )
            corners = 0
        last = (
            "endsolid"
            if "".join(words[:2]).lower().startswith("endsolid")
            else key
            if key in ("solid", "facet", "vertex")
            else last
        )
    if last != "endsolid" or corners:
        raise MeshError("the file is truncated: it does not end with 'endsolid'. Copy or export it again")
    index = np.arange(len(rows) // 3)
    solid = np.searchsorted([first for _, first in solids], index, side="right") - 1
    names = np.array([name for name, _ in solids])
    return Soup(
        coordinates(rows),
        np.arange(len(rows)).reshape(-1, 3),
        {str(name): names[solid] == name for name in names if name},
    )
