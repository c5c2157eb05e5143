"""Points from a table that a user brings."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from paramsolve import Array, InputError

from ._table import Line, Table

_REMEDY = "Give a row for each point, under a heading such as 'name, x (mm), y (mm), z (mm)'"
_SPELLED = {
    "m": "m|m[eè]t(er|re)[sn]?",
    "cm": "cm|[cz]entim[eè]t(er|re)[sn]?",
    "mm": "mm|millim[eè]t(er|re)[sn]?",
    "um": "[u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]m|microns?|micromet(er|re)s?",
    "in": "in|inch(es)?",
    "ft": "ft|feet|foot",
}
_ANY = "|".join([*_SPELLED.values(), "[kdn]m|(kilo|deci|nano)met(er|re)s?|yd|yards?"])
_LABEL = rf"(?i)\S+( (in|/))?( ({_ANY})\b)?"
# A note states a unit if it announces one, and no number follows. Some are a doubt anywhere else.
_STATED = rf"(?i)(?:\bunit\w*\W+|einheit\W+|\b[ie]n |[(\[/] ?)({_ANY})\b(?!/|(?<=in) \w|\W+\d[\d.,]*$)"
_MENTIONED = r"(?<![^\W_])(?<!\d[ -])(mm|cm|(?i:mil+[ií]m[eè]t\w+|inches|feet))\b(?!/)|\bunit = "
_AROUND = r"pos\w*|[ck]oord\w*|mic(?!ron|romet)\w*|points?|loc\w*|receivers?|axis"
_OTHER_AXES = r"(?i)\b(azim|elev|theta|phi\b|deg\b|degree|angle|radius|latit|(x\W+z|y\W+[xz]|z\W+[xy])\b)"


def _words(label: str) -> list[str]:
    """Return those of a label that say its axis and its unit. ParaView numbers the axes of its points."""
    label = re.sub(r"^Points[:_]([012])$", lambda match: "xyz"[int(match[1])], label)
    words = re.findall(
        r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[XYZ])|(?<=^[xyzXYZ])(?=[cm]?m$|pos)", " ", label).lower()
    )
    return [word for word in words if not re.fullmatch(_AROUND, word)]


def _axes(labels: list[str]) -> list[list[int]]:
    return [[k for k, label in enumerate(labels) if _words(label)[:1] == [axis]] for axis in "xyz"]


def _unit(words: list[str], line: Line) -> str:
    """Return the unit that some words are, or an empty string if there are none."""
    found = {next((own for own in _SPELLED if re.fullmatch(_SPELLED[own], word)), "?") for word in words}
    found -= {"in"} if len(found) > 1 and words[0] == "in" else set()
    if len(found) > 1 or "?" in found:
        raise line.refusal(f"has two units, or a unit that is not understood; use {', '.join(_SPELLED)}")
    return "".join(found)


def read_points(path: Path, units: Mapping[str, float], unit: str) -> Array:
    """Return the points in metres. A unit that the file states counts before ``unit``."""
    table, stated = Table(path, lambda labels: all(_axes(labels)), _LABEL), [""] * 3
    if not table.rows:
        raise InputError(f"{path} holds no points. {_REMEDY}")
    if heading := table.heading:
        if len(columns := [k for own in _axes(table.labels) for k in own]) > 3:
            raise heading.refusal(f"names a coordinate twice. {_REMEDY}")
        # A comment may name the coordinates alone, and leave out the rows' names or numbers.
        partial = heading.marked and len(table.labels) == 3
        numbers = _unheaded(table)[:, columns] if partial else table.numbers(columns)
        stated = [_unit(_words(table.labels[k])[1:], heading) for k in columns]
    else:
        for line in (line for line in table.notes if line.number < table.rows[0].number):
            # A heading has a short label, or one of several words, for each column.
            words = re.findall(r"\w+", line.text)
            short = all(len(word) < 3 or "_" in word for word in words)
            count = len(words if short else re.split("[,;\t]", line.text)) * (len(words) < 8)
            if re.search(_OTHER_AXES, line.text) or count == len(table.rows[0].cells):
                raise line.refusal(f"does not name x, y and z, or speaks of angles. {_REMEDY}")
        numbers = _unheaded(table)
    if np.iscomplexobj(numbers):
        raise table.rows[0].refusal(f"has complex numbers. {_REMEDY}")
    unit = max(stated) or _noted(table, unit)
    endings = {row.cells[-1] if row.cells[len(table.labels) :] else "" for row in table.rows}
    if len(endings) == 1 and endings <= set(units) - {unit}:
        raise table.rows[0].refusal("may end in a name or in a unit; head that column 'name' or 'unit'")
    return numbers * [units[each or unit] for each in stated]


def _noted(table: Table, default: str) -> str:
    """Return the unit that the notes state, or else the default."""
    words = {match[1].lower(): line for line in table.notes for match in re.finditer(_STATED, line.text)}
    for line in [] if words else table.notes:
        if (match := re.search(_MENTIONED, line.text)) and match[0] != default:
            raise line.refusal(f"may state the unit of the points. {_REMEDY}")
    return _unit(sorted(words, key="in".__eq__), [*words.values()][-1]) if words else default


def _unheaded(table: Table) -> Array:
    """Return three numbers side by side, beside which there may be names, or a count before them."""
    places = [[k for k, numeric in enumerate(row.numeric) if numeric] for row in table.rows]
    for row, own in zip(table.rows, places, strict=True):
        alike = (len(own), 0 in own) == (len(places[0]), 0 in places[0])
        if not alike or len(own) not in (3, 4) or own[-1] - own[-3] != 2:
            raise row.refusal(f"has {len(own)} numbers, and each row needs three side by side. {_REMEDY}")
    numbers = table.parsed([[row.cells[k] for k in own] for row, own in zip(table.rows, places, strict=True)])
    if numbers.shape[1] == 4 and (len(numbers) < 2 or (np.diff(numbers[:, 0]) != 1).any()):
        raise table.rows[0].refusal(f"has 4 numbers, and the first does not count the rows. {_REMEDY}")
    return numbers[:, -3:]
