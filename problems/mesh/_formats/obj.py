"""Wavefront OBJ. meshio fails on a textured file, and trimesh skips damaged faces without a word."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from paramsolve import Array

from ..._text import decode
from .._errors import MeshError
from .._polygons import from_faces
from .._regions import Regions
from .._soup import Soup
from .stream import coordinates, parse, whole

_NAMED = {"g": "group", "o": "object", "usemtl": "material"}
_REFUSED = {
    "surf": "a free-form surface; export the model as polygons",
    "call": "another file; export one file",
}
_STRAY = ("l", "p", "curv", "curv2")
_IRRELEVANT = re.compile(
    "|v[tnpcw]|s|mg|mtllib|maplib|usemap|lod|bevel|[cd]_interp|shadow_obj|trace_obj|[cs]tech|cstype|deg|parm|end"
)


def read_obj(data: bytes) -> Soup:
    """Read Wavefront OBJ. Objects, groups and materials are regions; texture and normals are ignored."""
    text = decode(data).replace("\t", " ")
    if "\\\n" in text:
        # A backslash continues a line, unless it ends a comment, as a Windows path does.
        text = re.sub(r"(?m)(#.*)\\$", r"\1", text).replace("\\\n", " ")
    rows: list[str] = []
    faces: list[str] = []
    # For each face the number of vertices before it, and for each change of names the number of faces.
    known, changes = [], [(0, dict[str, list[str]]())]
    others: Counter[str] = Counter()
    group_start = 0
    for line in text.split("\n"):
        key, _, rest = line.lstrip().partition(" ")
        if key in ("v", "V"):
            rows.append(rest.partition("#")[0])
        elif key in ("f", "F", "fo"):
            faces.append(rest.partition("#")[0])
            known.append(len(rows))
        elif (key := key.lower()) in _NAMED:
            # In a name such as "Material #25", the sign starts no comment.
            words, current = re.split(r"(?:^|\s)#(?:\s|$)", rest)[0].split(), dict(changes[-1][1])
            if key == "o" and len(faces) > group_start:
                current.pop("g", None)
            group_start = len(faces) if key == "g" else group_start
            # The words after "g" are several groups by the standard, and one name to most exporters.
            current[key] = (
                list(dict.fromkeys([" ".join(words), *(words if key == "g" else [])])) if words else []
            )
            changes.append((len(faces), current))
        else:
            others[key.partition("#")[0]] += 1
    for key in others.keys() & _REFUSED.keys():
        raise MeshError(f"its '{key}' line asks for {_REFUSED[key]}")
    vertices, (sizes, corners) = coordinates(rows), _corners(faces)
    corners = corners + np.where(corners > 0, -1, np.repeat(np.array(known, dtype=int), sizes))
    members = _members(changes, len(faces))
    soup = from_faces(vertices, sizes, corners, Regions.of(_regions(members), len(faces)))
    soup.note(
        sum(kind == "g" and " " in name for kind, name in members),
        "put the faces of {} groups with several words in their names into a group for each word too",
    )
    soup.note(sum(others[key] for key in _STRAY), "ignored {} stray points and lines")
    unknown = [key for key in others if key not in _STRAY and not _IRRELEVANT.fullmatch(key)]
    listed = ", ".join(repr(key[:20]) for key in unknown[:5])
    soup.note(
        sum(others[key] for key in unknown), f"ignored {{}} lines that start with unknown words: {listed}"
    )
    return soup


def _corners(faces: list[str]) -> tuple[Array, Array]:
    """Return the size of each face, and their vertices as the file numbers them."""
    try:
        # No vertex has the number 0, so that can mark the ends of the faces.
        numbers = whole(parse(re.sub(r"/\S*", "", " 0 ".join([*faces, ""]))))
        sizes = np.diff(np.flatnonzero(numbers == 0), prepend=-1) - 1
        if len(sizes) == len(faces) and (sizes >= 3).all():
            return sizes, numbers[numbers != 0]
    except MeshError:
        pass
    proper = re.compile(r"(\s*[-+]?0*[1-9]\d{0,14}(/\S*)?(?!\S)){3,}\s*")
    bad = next(face for face in faces if not proper.fullmatch(face))
    raise MeshError(
        f"'f {bad[:80]}' is not a face of three or more vertices; the file is truncated or damaged"
    )


def _members(changes: list[tuple[int, dict[str, list[str]]]], count: int) -> dict[tuple[str, str], Array]:
    """Return the faces of each (keyword, name)."""
    runs: dict[tuple[str, str], list[Array]] = {}
    for (start, current), (stop, _) in zip(changes, [*changes[1:], (count, {})], strict=True):
        for kind, names in current.items() if stop > start else ():
            for name in names:
                runs.setdefault((kind, name), []).append(np.arange(start, stop))
    return {entry: np.concatenate(parts) for entry, parts in runs.items()}


def _regions(members: dict[tuple[str, str], Array]) -> dict[str, Array]:
    """Name the regions. A name that is taken by other faces gets its kind as a suffix."""
    regions: dict[str, Array] = {}
    for kind, name in sorted(members, key=lambda entry: list(_NAMED).index(entry[0])):
        own = members[kind, name]
        regions[name if np.array_equal(regions.get(name, own), own) else f"{name} ({_NAMED[kind]})"] = own
    return regions
