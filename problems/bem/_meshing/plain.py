"""STL and OBJ.

Both are read here because the libraries lose too much: meshio fails on textured OBJ, and trimesh
skips damaged faces, and reads a truncated STL as an empty one, without a word.
"""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from .._errors import MeshError
from .soup import Soup, from_faces
from .text import coordinates, decode

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84
_NAMED = {"g": "group", "o": "object", "usemtl": "material"}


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


def read_obj(data: bytes) -> Soup:
    """Read Wavefront OBJ. Objects, groups and materials are regions; texture and normals are ignored."""
    rows: list[list[str]] = []
    faces: list[list[int]] = []
    members: dict[tuple[str, str], list[int]] = defaultdict(list)
    current: dict[str, list[str]] = {}
    strays = group_start = 0
    # A backslash continues a line, unless it ends a comment, as a Windows path does.
    text = re.sub(r"(?m)(#.*)\\$", r"\1", decode(data)).replace("\\\n", " ")
    for number, line in enumerate(text.split("\n"), 1):
        key, *words = line.partition("#")[0].split() or [""]
        key = key.lower()
        if key == "v":
            rows.append(words[:3])
        elif key == "f":
            try:
                indices = [int(word.partition("/")[0]) for word in words]
            except ValueError:
                indices = []
            if len(indices) < 3 or 0 in indices or max(map(abs, indices)) > 2**40:
                raise MeshError(
                    f"line {number}, '{line[:80]}', is not a face of three or more vertices; the file is"
                    " truncated or damaged"
                )
            for kind, names in current.items():
                for name in names:
                    members[kind, name].append(len(faces))
            faces.append([index - 1 if index > 0 else len(rows) + index for index in indices])
        elif key in _NAMED:
            # In a name such as "Material #25", the sign starts no comment.
            words = re.split(r"\s#(?:\s|$)", line)[0].split()[1:]
            if key == "o" and len(faces) > group_start:
                current.pop("g", None)
            group_start = len(faces) if key == "g" else group_start
            # The words after "g" are several groups by the standard, and one name to most exporters.
            current[key] = (
                list(dict.fromkeys([" ".join(words), *(words if key == "g" else [])])) if words else []
            )
        elif key in ("l", "p"):
            strays += 1
        elif key == "surf":
            raise MeshError(f"line {number} holds a free-form surface; export the model as polygons")
    regions: dict[str, list[int]] = {}
    for kind, name in sorted(members, key=lambda entry: list(_NAMED).index(entry[0])):
        own = members[kind, name]
        regions[name if regions.get(name, own) == own else f"{name} ({_NAMED[kind]})"] = own
    soup = from_faces(coordinates(rows), faces, regions)
    soup.note(
        sum(kind == "g" and " " in name for kind, name in members),
        "put the faces of {} groups with several words in their names into a group for each word too",
    )
    soup.note(strays, "ignored {} stray points and lines")
    return soup
