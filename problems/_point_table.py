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
    "m": "m|met(er|re)s?",
    "cm": "cm|[cz]entimet(er|re)s?",
    "mm": "mm|millimet(er|re)s?",
    "um": "[u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]m|microns?|micromet(er|re)s?",
    "in": "in|inch(es)?",
    "ft": "ft|feet|foot",
}
_ANY = "|".join([*_SPELLED.values(), "[kdn]m|(kilo|deci|nano)met(er|re)s?|yd|yards?"]).replace("in|", "")
_LABEL = rf"(?i)\S+( (in|/))?( ({_ANY})\b)?"
# In a note, a unit after a number belongs to that. The words "m" and "in" are units only where announced.
_NOTED = (
    rf"\b(?<!\d[ -])(?!m\b)(?P<bare>{_ANY})\b(?!/)|(units?\W+|\bin |[(\[/] ?)(?P<announced>m|in(?!"
    r" \w))\b(?!/)"
)
_AROUND = r"pos\w*|[ck]oord\w*|mic(?!ron|romet)\w*|points?|loc\w*|receivers?|axis"
_ANGLES = r"azim|elev|theta|phi\b|deg\b|degree|angle|radius|latit"
# Another order of the axes, or a line of short symbols, is a heading that is not understood.
_OTHER_AXES = rf"(?i){_ANGLES}|\b(x\W+z|y\W+[xz]|z\W+[xy])\b|^\W*(\w{{1,4}}\W+){{2,}}[a-z]\d?\W*$(?<!\Wm)"


def _words(label: str) -> list[str]:
    """Return those of a label that say its axis and its unit. ParaView numbers the axes of its points."""
    label = re.sub(r"^Points[:_]([012])$", lambda match: "xyz"[int(match[1])], label)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[XYZ])", " ", label).lower())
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
            if re.search(_OTHER_AXES, line.text):
                raise line.refusal(f"does not name x, y and z, or speaks of angles. {_REMEDY}")
        numbers = _unheaded(table)
    if np.iscomplexobj(numbers):
        raise table.rows[0].refusal(f"has complex numbers. {_REMEDY}")
    unit = max(stated) or _unit_elsewhere(table) or unit
    endings = {row.cells[-1] if row.cells[len(table.labels) :] else "" for row in table.rows}
    if len(endings) == 1 and endings <= set(units) - {unit}:
        raise table.rows[0].refusal("may end in a name or in a unit; head that column 'name' or 'unit'")
    return np.asarray(numbers * [units[each or unit] for each in stated])


def _unit_elsewhere(table: Table) -> str:
    """Return the unit that the notes state, or a column that is headed so."""
    texts = [(line, re.finditer(_NOTED, line.text.lower())) for line in table.notes if not line.has_data]
    words = {match["bare"] or match["announced"]: line for line, found in texts for match in found}
    for k in (k for k, label in enumerate(table.labels) if re.fullmatch(r"(?i)(length\W?)?units?", label)):
        words |= {"".join(row.cells[k : k + 1]).lower(): row for row in table.rows}
    return _unit(sorted(words, key="in".__eq__), [*words.values()][-1]) if words else ""


def _unheaded(table: Table) -> Array:
    """Return three numbers side by side, beside which there may be names, or a count before them."""
    places = [[k for k, numeric in enumerate(row.numeric) if numeric] for row in table.rows]
    for row, own in zip(table.rows, places, strict=True):
        if len(own) != len(places[0]) or len(own) not in (3, 4) or own[-1] - own[-3] != 2:
            raise row.refusal(f"has {len(own)} numbers, where three side by side are needed. {_REMEDY}")
    numbers = table.parsed([[row.cells[k] for k in own] for row, own in zip(table.rows, places, strict=True)])
    if numbers.shape[1] == 4 and (len(numbers) < 2 or (np.diff(numbers[:, 0]) != 1).any()):
        raise table.rows[0].refusal(f"has 4 numbers, and the first does not count the rows. {_REMEDY}")
    return numbers[:, -3:]
