"""Nastran bulk data.

It is read here because meshio silently skips elements in large fields, and cards that it does not know.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..._text import decode
from .._errors import MeshError
from .._soup import Soup
from .cells import labelled_surface, renumbered

# For each pattern of card names: the kind of cell, its corners, and the most grid points that it lists.
_ELEMENTS = {
    "CTRIA[3R]": ("triangle", 3, 3),
    "CTRIA6": ("triangle", 3, 6),
    "CQUAD[4R]|CSHEAR": ("quad", 4, 4),
    "CQUAD[89]?": ("quad", 4, 8),
    r"CTETRA\d*": ("tetra", 4, 10),
    r"CPYRAM?\d*": ("pyramid", 5, 13),
    r"CPENTA\d*": ("wedge", 6, 15),
    r"CHEXA?\d*": ("hexahedron", 8, 20),
}
_GRID = r"\n[ \t]*GRID[*, \t]+\d"
_STRAY = re.compile("C(BAR|BEAM|BEND|BUSH|DAMP|ELAS|FAST|GAP|MASS|ONM|ONROD|ROD|TUBE|VISC|WELD)|PLOTEL|RB")
_PLANAR = re.compile("C(TRIA|QUAD|TRAX|TRAP|PLST|QPST|TPST|QAXI|TAXI)")
# Cards that make or move geometry, and those that start as an element's name does but make none.
_GEOMETRY = re.compile("GRID|EGRID|CGEN|SPCG|INSTNCE|RELOC|SELOC|CSUPER")
_HARMLESS = re.compile("C(ORD|SET|HBDY|AERO|AABSF|ONV|ONTACT|LOAD|YJOIN|YAX|YSUP|SSCHD|MSMETH|REEP|AMPBLL)")


def _bulk(text: str) -> tuple[str, bool]:
    """Return the lines between BEGIN BULK and ENDDATA, or all of them in a file that has no such frame.

    Also whether grid points follow the end.
    """
    # OptiStruct has two more marks for a comment.
    text = re.sub(r"\n[ \t]*(#|//).*", "\n", re.sub(r"\$.*", "", "\n" + text.upper()))
    head, *sections = re.split(r"(?m)^[ \t]*BEGIN\b.*$", text)
    bulk, *after = re.split(r"(?m)^[ \t]*ENDDATA", sections[0] if sections else head)
    if len(sections) > 1 or (sections and re.search(_GRID, head)):
        raise MeshError("it has several BEGIN sections, such as superelements; export it as one model")
    if indented := re.search(r"\n(?: {8}|\t)[ \t]*(GRID|C(?:TRIA|QUAD|TETRA|PYRA|PENTA|HEXA)\w*)\b", bulk):
        raise MeshError(f"a {indented[1]} card is indented like a continuation; start it in column 1")
    if sections and not after:
        raise MeshError("the file is truncated: it has BEGIN BULK and no ENDDATA. Copy or export it again")
    if re.search(r"(?m)^[ \t]*INCLUDE\b", bulk):
        raise MeshError("it has INCLUDE statements; write the whole model to one file")
    if replicated := "=" in bulk and re.search(r"(?m)^[ \t]*=.*|^(GRID|C[A-Z]+\d*)\b[^'\n]*=.*", bulk):
        raise MeshError(
            f"the line '{replicated[0].strip()[:60]}' replicates a card with '=', which is not supported; "
            "have your preprocessor write every card out"
        )
    return bulk, any(re.search(_GRID, part) for part in after)


def _fields(line: str) -> tuple[str, list[str]]:
    """Split a line in free, small or large fields into its first field and its data fields."""
    if "," not in line[:72]:
        width = 16 if "*" in line[:8] else 8
        return line[:8].strip(), [line[at : at + width].strip() for at in range(8, 72, width)]
    name, *fields = (field.strip() for field in line.split(","))
    count = 4 if "*" in name else 8
    if len(fields) == count + 1 and not re.match(r"[-.\d]", fields[-1]):
        fields.pop()  # It marks a continuation.
    return name, fields + [""] * (count - len(fields))


def _cards(bulk: str) -> Iterator[tuple[str, list[str]]]:
    """Yield the name and the fields of each card, with its continuation lines joined."""
    name, fields = "", [""]
    for line in bulk.split("\n"):
        if not line.strip():
            continue
        first, more = _fields(line.expandtabs(8))
        if first[:1] in "+*":
            fields += more
        else:
            yield name, fields
            name, fields = first.strip("* "), more
    yield name, fields


def _real(field: str) -> float:
    """Read a number whose exponent may be marked by D, or by its sign alone."""
    try:
        return float(field)
    except ValueError:
        return float(re.sub(r"(?<=[\d.])(?=[-+])", "E", field.replace("D", "E")) or 0)


def _refuse_geometry(name: str, fields: list[str]) -> None:
    """Refuse a card that is not read, if the surface would lack something without it."""
    first = re.split("[ ;]", name)[0]
    if first != name and (first == "GRID" or any(re.fullmatch(form, first) for form in _ELEMENTS)):
        raise MeshError(f"a {first} card is neither in fields of 8 or 16 columns nor separated by commas")
    if _PLANAR.match(name):
        raise MeshError(f"{name} elements are not supported; export shells or solids in 3D")
    lists_points = name[:1] == "C" and sum(map(str.isdecimal, fields)) >= 5
    if name.isalnum() and (_GEOMETRY.match(name) or (lists_points and not _HARMLESS.match(name))):
        raise MeshError(f"{name} cards are not supported; export plain GRID points, and shells or solids")


def read_nastran(data: bytes) -> Soup:
    """Read the grid points and the elements. Property numbers are regions."""
    points: dict[int, tuple[float, ...]] = {}
    rows: dict[tuple[str, int], list[list[int]]] = defaultdict(list)
    kinds: dict[str, tuple[str, int, int] | None] = {}
    strays, (bulk, more) = 0, _bulk(decode(data))
    for name, fields in _cards(bulk):
        if name not in kinds:
            kinds[name] = next((kind for form, kind in _ELEMENTS.items() if re.fullmatch(form, name)), None)
        if name in ("GRID", "GRDSET") and int(fields[1] or 0):
            raise MeshError("some grid points use a local coordinate system; export in the basic system")
        if name == "GRID":
            if len(fields) < 5:
                raise MeshError(f"the file is truncated or damaged: GRID {fields[0]} lacks its second line")
            point = tuple(map(_real, fields[2:5]))
            if points.setdefault(int(fields[0]), point) != point:
                raise MeshError(f"GRID {fields[0]} is given twice, at two places; renumber the model")
        elif element := kinds[name]:
            kind, corners, most = element
            if len(list(filter(None, fields[2 : 2 + corners]))) < corners:
                raise MeshError(f"the file is truncated or damaged: {name} {fields[0]} lacks a corner")
            nodes = [int(field) for field in fields[2 : 2 + most] if field.strip("0")]
            if not (fields[1] or "0").isdecimal():
                raise MeshError(f"the property of {name} {fields[0]}, {fields[1]!r}, is not a whole number")
            rows[kind, len(nodes)].append([int(fields[1] or -1), *nodes])
        elif _STRAY.match(name):
            strays += 1
        else:
            _refuse_geometry(name, fields)
    tables = [np.array(table) for table in rows.values()]
    cells = renumbered(np.array(list(points), dtype=int), [table[:, 1:] for table in tables], "GRID")
    blocks = [(kind, block) for (kind, _), block in zip(rows, cells, strict=True)]
    labels = np.concatenate([np.zeros(0), *(table[:, 0] for table in tables)])
    soup = labelled_surface(np.array(list(points.values())), blocks, np.where(labels < 0, np.nan, labels))
    soup.note(strays, "ignored {} beams, springs and other elements without a surface")
    soup.note(more, "ignored the cards after ENDDATA, as Nastran does")
    return soup
