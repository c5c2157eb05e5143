"""Wavefront OBJ. meshio fails on a textured file, and trimesh skips damaged faces without a word."""

from __future__ import annotations

import re
from collections import defaultdict

from ..._text import decode
from .._errors import MeshError
from .._soup import Soup, from_faces
from .coordinates import coordinates

_NAMED = {"g": "group", "o": "object", "usemtl": "material"}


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
