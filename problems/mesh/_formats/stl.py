"""STL. trimesh skips damaged faces, and reads a truncated file as an empty one, without a word."""

from __future__ import annotations

import re

import numpy as np

from ..._text import decode
from .._errors import MeshError
from .._regions import Regions
from .._soup import Soup
from .stream import coordinates

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84
_VERTEX = re.compile("vertex(.*)")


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
        return Soup(corners.astype(float, order="C").reshape(-1, 3), np.arange(3 * count).reshape(-1, 3))


def _read_ascii_stl(text: str) -> Soup:
    # The names of solids come from the text itself, so its lower case must be just as long.
    lower = text.encode(errors="replace").lower().decode() if not text.isascii() else text.lower()
    marks, rows, counts, names = _solid_lines(lower), list[str](), [], []
    closed = bool(marks) and marks[-1][2] and not re.search("facet|vertex", lower[marks[-1][1] :])
    if not closed:
        raise MeshError("the file is truncated: it does not end with 'endsolid'. Copy or export it again")
    if "\0" in (tail := text[marks[-1][0] :].rstrip("\0 \n")) and len(tail) > _HEADER:
        raise MeshError("binary data follows its last 'endsolid'; export all bodies to one file")
    for (start, stop, ending), following in zip([(0, 0, True), *marks], marks, strict=False):
        own = _VERTEX.findall(lower, stop, following[0])
        if len(own) != 3 * max(lower.count(word, stop, following[0]) for word in ("endloop", "endfacet")):
            _check_facets(lower, stop, following[0])
        rows += own
        counts.append(len(own) // 3)
        name = " ".join(text[start:stop].split()[1:]).strip("\0")
        names.append([name] if name and not ending else [])
    regions = Regions.by_kind(np.repeat(np.arange(len(counts)), counts), names)
    return Soup(coordinates(rows), np.arange(len(rows)).reshape(-1, 3), regions)


def _solid_lines(lower: str) -> list[tuple[int, int, bool]]:
    """Return the ends of each line that opens or closes a solid, and whether it closes one."""
    marks = []
    for found in re.finditer("solid.*", lower):
        start = lower.rfind("\n", 0, found.start()) + 1
        if (before := lower[start : found.start()].strip()) in ("", "end"):
            marks.append((start, found.end(), before == "end"))
    return marks


def _check_facets(lower: str, start: int, stop: int) -> None:
    """Name the first facet that has not three vertices."""
    corners = 0
    for found in re.compile(r"vertex|end ?(?:loop|facet)|\Z").finditer(lower, start, stop):
        if found[0] != "vertex" and corners not in (0, 3):
            line = lower.count("\n", 0, found.start()) + 1
            raise MeshError(
                f"the facet that ends on line {line} has {corners} vertices, not 3; export the file again"
            )
        corners = corners + 1 if found[0] == "vertex" else 0
