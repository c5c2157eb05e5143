"""A complex quantity over frequency, from the table of a material or of a spectrum."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from paramsolve import Array, InputError

from ..._table import Line, Table
from . import terms
from .terms import ABSORPTION, ADMITTANCE, IMAGINARY, IMPEDANCE, MAGNITUDE, OTHER, PHASE, REAL, REFLECTION

_PREFERRED = IMPEDANCE, ADMITTANCE, REFLECTION, "", ABSORPTION, OTHER
_PARTNER = {REAL: IMAGINARY, IMAGINARY: REAL, MAGNITUDE: PHASE, PHASE: MAGNITUDE}
# Between spaces, a label is a word, or a part and a quantity; then perhaps its unit.
_PART, _QUANTITY = r"(re(al)?|im(ag\w*)?|abs|arg|phase)\b", r"([zyr]\b|imped|admit|refl)"
_LABEL = rf"(?i)({_PART} (?={_QUANTITY})|{_QUANTITY}\w* (?={_PART}))?\S+( in \S+| [(\[].*?[)\]]+(?!\S))?"


def _is_frequency(cell: str) -> bool:
    kinds = {kind for kind, meanings in terms.of_heading(cell).items() if meanings}
    return bool(kinds) and kinds <= {"frequency", "hertz"}


def _is_value(cell: str) -> bool:
    label = terms.of_heading(cell)
    return bool(label["quantity"] + label["part"] or "dB" in label["scale"]) and not label["aside"]


class Curve:
    """A table with a column of frequencies. Each refusal ends in a ``remedy``."""

    def __init__(self, path: Path, remedy: str) -> None:
        self.table = Table(
            path, lambda row: any(map(_is_frequency, row)) and any(map(_is_value, row)), _LABEL
        )
        self._remedy, labels = remedy, self.table.labels
        if len(self.table.rows) < 2:
            raise InputError(f"{path} must have two or more rows of numbers. {remedy}")
        self.cells = {k: labels[k] for k in self.table.filled if k < len(labels)}
        """The label of each column of numbers."""
        self.convention = terms.convention("\n".join(labels + [line.text for line in self.table.notes]))

    def imply(self, cells: list[str]) -> None:
        """Take some labels for the columns of numbers, in place of any heading."""
        table = self.table
        # The notes that were made of its labels go with it.
        rows = {row.number for row in table.rows}
        notes = [line for line in table.notes if line.number not in rows]
        table.notes, table.heading, table.labels = [*notes, *filter(None, [table.heading])], None, []
        if len(filled := table.filled) != len(cells):
            raise self.refusal(f"has {len(filled)} columns, and the file does not say what its columns hold")
        self.cells = dict(zip(filled, cells, strict=True))

    def refusal(self, why: str, line: Line | None = None) -> InputError:
        """Return the refusal of a line, by default of the heading."""
        return (line or self.table.heading or self.table.rows[0]).refusal(f"{why}. {self._remedy}")

    def said(self, kind: str, columns: Sequence[int], noted: bool = True, besides: str = "") -> str:
        """Return the one meaning of a kind that the labels of some columns give, or else the notes."""
        found = {word: self.table.heading for k in columns for word in terms.of_heading(self.cells[k])[kind]}
        for line in self.table.notes if noted and not found else []:
            found |= {word: line for word in terms.of_title(line.text)[kind] if word != besides}
        if len(found) > 1:
            raise self.refusal(f"leaves a choice between {' and '.join(found)}", [*found.values()][-1])
        for word in (word for word in found if word.endswith("?") and kind != "diffuse"):
            raise self.refusal(f"may give the unit of the columns as {word[:-1]}", found[word])
        return next(iter(found), "")

    def choose(self) -> list[int]:
        """Return the columns of the most telling quantity: its two parts, or else one that is all of it."""
        # Beside a reactance, R is a resistance.
        if any(re.match(r"(?i)xs?\b", cell) for cell in self.cells.values()):
            self.cells = {k: re.sub(r"(?i)^rs?\b", "resistance", cell) for k, cell in self.cells.items()}
        sets, waiting = [], list[tuple[int, str, str]]()
        for k in (k for k, cell in self.cells.items() if _is_value(cell)):
            label = terms.of_heading(self.cells[k])
            quantity, part = [*label["quantity"], ""][0], [*label["part"], MAGNITUDE][0]
            mates = [own for own in waiting if own[2] == _PARTNER[part] and len({own[1], quantity, ""}) < 3]
            cells = " ".join(cell for row in self.table.rows for cell in row.cells[k : k + 1])
            if quantity == ABSORPTION or (not label["part"] and re.search(r"(?i)\d[ij]", cells)):
                sets.append(((_PREFERRED.index(quantity), False, False), [k]))
            elif mates:
                waiting.remove(first := mates[-1])
                physical = bool({*label["unit"]} - {terms.NORMALIZED})
                grade = _PREFERRED.index(quantity or first[1]), part in (MAGNITUDE, PHASE), physical
                sets.append((grade, [first[0], k] if part in (IMAGINARY, PHASE) else [k, first[0]]))
            else:
                waiting.append((k, quantity, part))
        best, *rivals = [columns for grade, columns in sets if grade == min(sets)[0]] or [[]]
        spare: list[terms.Terms] = [terms.of_heading(self.cells[own[0]]) | {"unknown": []} for own in waiting]
        if rivals or any(terms.of_heading(self.cells[k]) | {"unknown": []} in spare for k in best):
            raise self.refusal("holds the same quantity twice; keep the columns of one sample")
        alone = len(self.cells) == 2 and sum(map(_is_value, self.table.labels)) < 2
        return best or [k for k, _, part in waiting if part == MAGNITUDE and alone]

    def values(self, columns: Sequence[int]) -> tuple[str, Array, Array, list[Line]]:
        """Return the frequencies' unit, and in their order: them in hertz, some columns, and the rows."""
        k = next((k for k, cell in self.cells.items() if _is_frequency(cell)), -1)
        usual = "rad/s" if "angular" in terms.of_heading(self.cells.get(k, ""))["frequency"] else "Hz"
        if k < 0 or (unit := self.said("hertz", [k]) or usual) not in terms.HERTZ:
            raise self.refusal("has frequencies that are not understood, or in a unit that is not supported")
        # An analyser's first line is at 0 Hz, where it has no value.
        first = " ".join(cell for j in (k, *columns) for cell in self.table.rows[0].cells[j : j + 1])
        if self.table.rows[2:] and re.match(r"(?i)[0.,]+ .*(nan|inf)", first):
            del self.table.rows[0]
        numbers, rows = self.table.numbers([k, *columns]), self.table.rows
        if numbers[:, 0].imag.any() or (np.iscomplexobj(numbers) and len(columns) > 1):
            raise self.refusal("has complex numbers where it names real ones")
        if numbers[0, 0].real > numbers[-1, 0].real:
            numbers, rows = numbers[::-1], rows[::-1]
        hertz = terms.HERTZ[unit] * numbers[:, 0].real
        rising = np.append(hertz[0] >= 0, np.diff(hertz) > 0)
        require(rising, rows, "has a frequency that is negative, out of order or repeated; sort the rows")
        return unit, hertz, numbers[:, 1:], rows


def require(good: Array, rows: Sequence[Line], why: str) -> None:
    """Refuse the first row that is not good."""
    if not good.all():
        raise rows[int(np.argmin(good))].refusal(why)


def radians(phases: Array, unit: str, turns: float, rows: Sequence[Line]) -> Array:
    """Convert phases. Without a unit they are in degrees, if they go beyond the turns that radians could."""
    if not unit and abs(phases).max() <= 2 * np.pi * turns:
        require(phases == 0, rows, "has a phase in degrees or in radians; head it (deg) or (rad)")
    return phases if unit == "radians" else np.radians(phases)
