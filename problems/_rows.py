"""Split a table that a user brings into its lines of words and its rows of numbers."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from paramsolve import Array, InputError

from ._text import decode

_COMMENT = re.compile(r"""\s*"?(#(?![A-Z/0]+[!?]|N/A)|%|//|!|\*)+""")
# A spreadsheet writes a cell of several lines between quotes.
_QUOTED = re.compile(r'(?<![^,;\t\n])"[^"]{0,300}"(?=[,;\t\n])')
_GROUPING = "[ '\u2019]"
_NUMBER = re.compile(rf"[-+]?[.,]?\d([\d.,]|{_GROUPING}(?=\d{{3}}))*(e[-+]?\d+)?( ?%)?", re.IGNORECASE)
_COMPLEX = re.compile(r"\(?[-+]?[\d.]+(e[-+]?\d+)? ?[-+] ?[\d.]+(e[-+]?\d+)?[ij]\)?", re.IGNORECASE)
# A number whose one mark may stand before decimals or before thousands.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LONGEST_LINE = 20_000


@dataclass(frozen=True)
class Line:
    """A line that is not empty. ``text`` is without a comment mark at its start."""

    path: Path
    number: int
    text: str
    commented: bool

    @cached_property
    def separator(self) -> str:
        """What stands between the cells. Where a note holds another mark, the numbers decide."""
        bare = re.sub('"[^"]*"', "0", re.split(r"\s#", self.text)[0])
        spaced = re.fullmatch(r"\s*([-+]?\d+(,\d+)?(e[-+]?\d+)?( +|$)){2,}", bare, re.IGNORECASE)
        present = {
            ";": ";" in bare,
            "\t": "\t" in bare.strip("\t") or ("\t" in bare and "," not in bare),
            "|": re.search(r"\d\s*\|\s*[-+.\d]| \| ", bare),
            ",": "," in bare and not spaced,
        }
        marks = [mark for mark in present if present[mark]] or [" "]
        return max(marks, key=lambda mark: sum(map(is_number, self._split(mark))))

    @cached_property
    def cells(self) -> list[str]:
        """The cells up to the last one that holds anything, without a comment after them."""
        return self._split(self.separator)

    def _split(self, mark: str) -> list[str]:
        text = re.split(r"(?<=[\s\d])#", self.text)[0].strip(" ")
        read = next(csv.reader([text], delimiter=mark, skipinitialspace=True), [])
        cells = [unicodedata.normalize("NFKC", cell).strip() for cell in read]
        while cells and not cells[-1]:
            cells.pop()
        return [re.sub(r"^'(.*?)'?$|(?<=\d),$", r"\1", cell) for cell in cells]

    @property
    def numbers(self) -> int:
        """How many of the cells are numbers."""
        return sum(map(is_number, self.cells))

    def refusal(self, why: str) -> InputError:
        """Return an error that shows this line."""
        return InputError(f"{self.path}, line {self.number}: {self.text.strip()[:70]!r} {why}")


def is_number(cell: str) -> bool:
    """Return whether a cell is written like a number, in any country."""
    return _NUMBER.fullmatch(cell) is not None or is_complex(cell)


def is_complex(cell: str) -> bool:
    """Return whether a cell is written like 1.5-2i."""
    return _COMPLEX.fullmatch(cell) is not None


def split(path: Path, is_heading: Callable[[Line], bool]) -> tuple[list[Line], list[Line], list[Line]]:
    """Return the lines above the rows, the rows, and the lines below them."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the table {path}: {error.strerror}") from error
    # A no-break space may group the digits of a number, so it must not come to separate two cells.
    text = decode(data, no_break_space="\xa0").replace("\N{MINUS SIGN}", "-")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save the table as CSV")
    text = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\v"), text + "\n")
    lines, following = [], 1
    for whole in text.split("\n"):
        mark = _COMMENT.match(whole)
        if re.search(r"[^\W_]", words := whole[mark.end() if mark else 0 :][:_LONGEST_LINE]):
            lines.append(Line(path, following, words, mark is not None))
        following += 1 + whole.count("\v")
    # Above a heading, a line that starts with a word is a title, whatever numbers it has.
    sure = next((k for k, line in enumerate(lines) if line.numbers > 1 and _starts_as_row(line)), len(lines))
    heading = next((k for k in range(sure) if is_heading(lines[k])), -1)
    after = range(heading + 1, len(lines))
    start = end = next((k for k in after if _is_row(lines[k], heading >= 0)), len(lines))
    for k in range(start, len(lines)):
        # Where rows start with their frequency, a last line such as "NRC, 0.75" is none.
        if _is_row(lines[k], True) and not (_starts_as_row(lines[start]) and lines[k].cells[0].isalpha()):
            end = k + 1
    repeats = {line.text for line in lines[:start]}
    rest = [line for line in lines[start:end] if line.text not in repeats]
    for line in rest:
        if line.commented and is_heading(line):
            raise line.refusal("starts a second table; keep one table in a file")
    return lines[:start], [line for line in rest if not line.commented], lines[end:]


def _starts_as_row(line: Line) -> bool:
    return not line.commented and is_number(next(filter(None, line.cells), ""))


def _is_row(line: Line, expected: bool) -> bool:
    if line.commented:
        return False
    cells, numbers = [cell for cell in line.cells if cell], line.numbers
    if line.separator == " " and not is_number(cells[0] if cells else ""):
        return numbers >= 2 and numbers >= len(cells) - 1
    return numbers >= 1 if expected else numbers >= 2 and 2 * numbers > len(cells)


def values(rows: Sequence[Line], columns: Sequence[int]) -> Array:
    """Return some columns as numbers. The cells that can be read in one way only decide for the others."""
    table = []
    for row in rows:
        cells = row.cells
        table.append([cells[k] if k < len(cells) else "" for k in columns])
        for k, cell in zip(columns, table[-1], strict=True):
            if not is_number(cell):
                raise row.refusal(
                    f"has {repr(cell) if cell else 'nothing'} in column {k + 1}; write a plain number such "
                    "as -1.5 there, or remove the row"
                )
    if any(is_complex(cell) for cells in table for cell in cells):
        return np.array(
            [[_complex(row, cell) for cell in cells] for row, cells in zip(rows, table, strict=True)]
        )
    plain = [[re.sub(f"{_GROUPING}|%", "", cell) for cell in cells] for cells in table]
    marks = {_decimal_mark(cell) for cells in plain for cell in cells} - {""}
    integers = [
        any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in column) for column in zip(*plain, strict=True)
    ]
    result = np.empty((len(rows), len(columns)))
    for i, k in np.ndindex(result.shape):
        cell = plain[i][k]
        mark = _decimal_mark(cell) or "".join(marks) or "."
        # Semicolons come from countries that group by points, and so do points among whole numbers.
        foreign = "," in cell or rows[i].separator == ";" or (rows[i].separator != "," and integers[k])
        if _EITHER.fullmatch(cell) and (len(marks) > 1 or (foreign and not marks)):
            raise rows[i].refusal(
                f"holds {cell}, which may have decimals or thousands; write it without a thousands "
                "separator, or with one more decimal"
            )
        whole, _, decimals = cell.partition(mark[0])
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", whole):
            whole = re.sub("[.,]", "", whole)
        try:
            result[i, k] = float(f"{whole}.{decimals}" if decimals else whole)
        except ValueError:
            result[i, k] = np.nan
        if not np.isfinite(result[i, k]):
            raise rows[i].refusal(f"holds {table[i][k]}, which is not a finite number")
        result[i, k] /= 100 if table[i][k].endswith("%") else 1
    return result


def _complex(row: Line, cell: str) -> complex:
    with suppress(ValueError):
        if np.isfinite(value := complex(cell.lower().replace("i", "j").replace(" ", ""))):
            return value
    raise row.refusal(f"holds {cell}, which is not a finite number with a decimal point")


def _decimal_mark(cell: str) -> str:
    """Return the decimal mark that a number shows to be in use, or an empty string."""
    marks = re.findall("[.,]", cell)
    if not marks or _EITHER.fullmatch(cell):
        return ""
    return marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")
