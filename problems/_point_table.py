"""Points from a table that a user brings."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from paramsolve import Array, InputError

from . import _rows

_REMEDY = "Give a row for each point, with three columns or under the heading 'x, y, z'"
_SPELLED = {
    "m": "met(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "um": "[\N{GREEK SMALL LETTER MU}]m|microns?",
    "in": "inch(es)?",
    "ft": "feet|foot",
}
_AROUND = r"pos\w*|coord\w*|mic\w*|points?|loc\w*|receivers?"
_NOTE = r"(?:\bunits?\W+(?:in )?|\bin |[(\[])(\w+)(?![\w/])"
_ANGLES = r"(?i)azim|elev|theta|phi\b|deg\b|degree|angle|radius"


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[XYZ])", " ", label).lower())


def _labels(line: _rows.Line) -> list[str]:
    """Return the labels of a line. Where spaces separate them, a unit in brackets joins its name."""
    return (
        re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+", line.text)
        if line.separator == " "
        else line.cells
    )


def _columns(line: _rows.Line) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for k, label in enumerate(_labels(line)):
        words = [word for word in _words(label) if not re.fullmatch(_AROUND, word)]
        # ParaView numbers the coordinates of its points.
        words = ["xyz"[int(words[0])]] if re.fullmatch(r"Points[:_][012]", label) else words
        if words and words[0] in ("x", "y", "z"):
            found.setdefault(words[0], []).append(k)
    return found


def _is_heading(line: _rows.Line) -> bool:
    return len(_columns(line)) == 3 and not line.numbers


def _unit(label: str, units: Mapping[str, float], line: _rows.Line) -> str:
    words = [word for word in _words(label) if not re.fullmatch(rf"{_AROUND}|[xyz]|\d", word)]
    words = words[1:] if len(words) > 1 and words[0] == "in" else words
    found = [unit for unit in units for word in words if re.fullmatch(f"{unit}|{_SPELLED[unit]}", word)]
    if len(found) != len(words) or len(set(found)) > 1:
        raise line.refusal(f"has a unit that is not understood; write one of {', '.join(units)}")
    return max(found, default="")


def _noted(notes: Sequence[_rows.Line], rows: Sequence[_rows.Line], units: Mapping[str, float]) -> str:
    """Return the unit that a title or a column of units states, or an empty string."""
    texts = [(line, word) for line in notes for word in re.findall(_NOTE, line.text.lower())]
    texts += [(row, cell.lower()) for row in rows for cell in row.cells[3:]]
    found = {
        unit: line for line, word in texts for unit in units if re.fullmatch(f"{unit}|{_SPELLED[unit]}", word)
    }
    if len(found) > 1:
        raise [*found.values()][-1].refusal("states a second unit; give all points in one")
    return "".join(found)


def read_points(path: Path, units: Mapping[str, float], unit: str) -> Array:
    """Return the points in metres. A unit in the heading counts before ``unit``."""
    above, rows, below = _rows.split(path, _is_heading)
    if not rows:
        raise InputError(f"{path} holds no points. {_REMEDY}")
    headings = [line for line in above if _is_heading(line)]
    for line in [*above, *below]:
        if line.numbers > 1 and not line.commented and len(line.cells) == len(rows[0].cells):
            raise line.refusal(f"is no point. {_REMEDY}")
    for row in rows:
        if re.fullmatch(r"(?i)(grand )?total|sum|mean|average", row.cells[0]):
            raise row.refusal("is no point; remove the row")
    unit = _noted([line for line in above if line not in headings], rows, units) or unit
    if not headings:
        if (
            above
            and len(labels := _labels(above[-1])) == len(rows[0].cells)
            and (above[-1].separator != " " or max(map(len, labels)) < 4)
        ):
            raise above[-1].refusal(f"does not name x, y and z. {_REMEDY}")
        if strange := [line for line in above if re.search(_ANGLES, line.text)]:
            raise strange[0].refusal(f"speaks of angles. {_REMEDY}")
        numbers, scales = _unheaded(rows), [units[unit]] * 3
    else:
        heading = headings[-1]
        found, labels = _columns(heading), _labels(heading)
        if max(map(len, found.values())) > 1:
            raise heading.refusal(f"names a coordinate twice. {_REMEDY}")
        # A commented heading may lack the column of the rows' names or numbers.
        if heading.commented and len(labels) == 3 and len(rows[0].cells) > 3:
            numbers = _unheaded(rows)[:, [found[axis][0] for axis in "xyz"]]
        else:
            numbers = _rows.values(rows, [found[axis][0] for axis in "xyz"])
        under = [line for line in above if line.number > heading.number and len(_labels(line)) == len(labels)]
        labels = [f"{a} {b}" for a, b in zip(labels, _labels(under[0]), strict=True)] if under else labels
        stated = [_unit(labels[found[axis][0]], units, heading) for axis in "xyz"]
        scales = [units[each or max(stated) or unit] for each in stated]
    if np.iscomplexobj(numbers):
        raise rows[0].refusal(f"has complex numbers. {_REMEDY}")
    return np.asarray(numbers * scales)


def _unheaded(rows: Sequence[_rows.Line]) -> Array:
    """Return three columns of numbers, beside which there may be names, or a count before them."""
    columns = [k for k, cell in enumerate(rows[0].cells) if _rows.is_number(cell)]
    for row in rows:
        if row.numbers > len(columns) or len(columns) not in (3, 4):
            raise row.refusal(f"has {row.numbers} numbers. {_REMEDY}")
    numbers = _rows.values(rows, columns)
    if len(columns) == 4 and (len(rows) < 2 or (np.diff(numbers[:, 0]) != 1).any()):
        raise rows[0].refusal(f"has 4 numbers, and the first does not count the rows. {_REMEDY}")
    return numbers[:, -3:]
