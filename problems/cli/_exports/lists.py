"""The lists of entries that Abaqus and CalculiX write, and the lists of unknowns of CalculiX and Ansys."""

from __future__ import annotations

import io
import re

import numpy as np

from paramsolve import Array

from .entries import DIRECTION_NAMES, Entries, RowLabels, labels
from .market import with_plain_exponents

_COMMENT = r"^[ \t]*(\*\*|[%#]).*"


def read_list(text: str, calculix: bool) -> Entries | RowLabels | None:
    """Read a list, or return None if the text is none."""
    if any(mark in text for mark in "*%#"):
        text = re.sub(_COMMENT, "", text, flags=re.MULTILINE)
    first = text.lstrip()[:200].partition("\n")[0].strip()
    if first.startswith("*"):
        raise ValueError(
            f"it has the keyword {first[:30]!r}. Of Abaqus, only the matrices of *MATRIX OUTPUT are read, and"
            " loads are given by --force"
        )
    if re.fullmatch(r"\d+\.\d", first):
        return RowLabels(labels(*_numbers(text.replace(".", " "), "ii")))
    if re.fullmatch(r"(?i)matrix\s+eqn\s+node\s+dof", first):
        return _ansys_mapping(text.lower().split()[4:])
    if not re.fullmatch(r"[-+\d][-+.,\deEdD\s]*", first):
        return None
    count = len(first.replace(",", " ").split())
    if count == 5 and first.count(",") in (0, 4, 5):
        *indices, values = _numbers(text.replace(",", " "), "iiiif")
        return Entries(labels(*indices[:2]), labels(*indices[2:]), values, "both", True)
    if count == 3:
        rows, columns, values = _numbers(text.replace(",", " "), "iif")
        if rows[0] == columns[0] == rows.max() and first.split()[-1] == str(len(rows) - 1):
            # That line gives the size and the number of entries.
            values[0] = 0
        if min(rows.min(), columns.min()) < 1:
            raise ValueError("its rows and columns must count from 1")
        return Entries(rows - 1, columns - 1, values, "", calculix)
    raise ValueError(
        f"its first line is {first[:60]!r}, and a list of entries has row, column and value, or node,"
        " direction, node, direction and value, with a decimal point"
    )


def _numbers(text: str, kinds: str) -> list[Array]:
    """Return columns of integers, i, and of floats, f."""
    stream = io.BytesIO(with_plain_exponents(text.encode()))
    try:
        table = np.loadtxt(stream, [(str(k), f"{kind}8") for k, kind in enumerate(kinds)], None, ndmin=1)
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise ValueError(
            f"each line must have {len(kinds)} numbers, and all but a value whole: {cause}"
        ) from None
    return [table[str(k)] for k in range(len(kinds))]


def _ansys_mapping(words: list[str]) -> RowLabels:
    """Read the rows of equation, node and direction that HBMAT writes."""
    equations, nodes, names = (words[k::3] for k in range(3))
    if len(words) % 3 or list(map(int, equations)) != list(range(1, len(nodes) + 1)):
        raise ValueError("its equations must count from 1, each with a node and a direction")
    # Pressures, voltages and the like follow the six directions.
    others = sorted(set(names) - set(DIRECTION_NAMES))
    numbers = DIRECTION_NAMES | {name: 7 + k for k, name in enumerate(others)}
    return RowLabels(labels(list(map(int, nodes)), [numbers[name] for name in names]))
