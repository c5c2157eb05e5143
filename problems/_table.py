"""The one reader of the tables that users bring: notes, a heading, and rows that match it."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, takewhile, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from paramsolve import Array, InputError

from ._text import decode

_SEPARATORS = ";\t|, "
# A spreadsheet's #N/A starts no comment, and a # inside a row does so only after two numbers.
_MARK = re.compile(r"^\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|!|\*)+")
_REMARK = re.compile(
    r'(?m)(?<=\d)([,; \t]+[-+]?[\d.]+(e[-+]?\d+)?) +#(?= .*[a-zA-Z]|[^\d\n]*$)(?![ \d.,+-]*\d)[^"\n]*$'
)
_REAL = r"[-+]?(\d{1,3}([.,]\d{3})+([.,]\d+)?|\d+\.?|\d*[.,]\d+)(e[-+]?\d+)?( ?%)?|-?(nan|inf)"
_NUMBER = re.compile(rf"(?i){_REAL}|\(?([-+]?[\d.]+(e[-+]?\d+)? ?)?[-+] ?[\d.]+(e[-+]?\d+)?[ij]\)?")
# A number whose one mark may stand before decimals or before thousands.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PROSE = {"and", "at", "for", "from", "of", "the", "to", "versus", "vs", "with"}
_STRAY = re.compile(r"\d([a-z]{0,2}[,;\s]+[-+]?[\d.]+){2}|^[-+\d.]+[,;\s]+[-+\d.]+$")
_SUMMARY = re.compile(r"(?i)((grand )?total|sum|mean|average|nrc|saa):?")


class Line(NamedTuple):
    """A line of a file that is not empty."""

    path: Path
    number: int
    text: str
    cells: list[str]
    numeric: list[bool]

    @property
    def has_data(self) -> bool:
        """Whether it has two numbers side by side, or one in its first cell and another."""
        return any(map(all, pairwise(self.numeric))) or (self.numeric[0] and any(self.numeric[1:]))

    @property
    def marked(self) -> bool:
        """Whether it starts like a comment."""
        return _MARK.match(self.text) is not None

    def refusal(self, why: str) -> InputError:
        """Return an error that shows this line."""
        return InputError(f"{self.path}, line {self.number}: {self.text.strip()[:70]!r} {why}")


def _lines(path: Path, texts: Sequence[str], separator: str) -> Iterator[Line]:
    grouping = re.compile(rf"(?<=\d)['\u2019\xa0\u202f{' ' * (separator in _SEPARATORS[:2])}](?=\d{{3}}\b)")
    given = (text.replace("\t", " ").strip(" ") if separator == " " else text for text in texts)
    reader, start = csv.reader((text + "\n" for text in given), delimiter=separator, skipinitialspace=True), 0
    for read in reader:
        cells = [unicodedata.normalize("NFKC", grouping.sub("", cell)).strip().strip("'") for cell in read]
        while cells and not cells[-1]:
            cells.pop()
        if any(re.search(r"[^\W_]|^[(\[]?[%°]", cell) for cell in cells):
            numeric = [_NUMBER.fullmatch(cell) is not None for cell in cells]
            yield Line(path, start + 1, "\n".join(texts[start : reader.line_num]), cells, numeric)
        start = reader.line_num


def _fit(path: Path, texts: Sequence[str], separator: str) -> tuple[int, ...]:
    """Rank a separator by its rows. Commas and spaces may stand inside cells, so numbers break a tie."""
    rows = [line for line in _lines(path, [*texts[:200], *texts[200:][-50:]], separator) if line.has_data]
    return len(rows), separator not in ", ", sum(sum(row.numeric) for row in rows), separator == " "


def _load(path: Path) -> tuple[str, list[Line]]:
    """Return the separator of a file, and its lines."""
    try:
        text = decode(path.read_bytes(), "\xa0").replace("\N{MINUS SIGN}", "-")
        if "\0" in text:
            raise InputError(f"{path} is not a text file; save the table as CSV")
        texts = _REMARK.sub(r"\1", text).split("\n")
        texts = [own.replace('"', "") if own.count('"') % 2 and _MARK.match(own) else own for own in texts]
        separator = max(_SEPARATORS, key=lambda separator: _fit(path, texts, separator))
        lines = list(_lines(path, texts, separator))
    except (OSError, csv.Error) as error:
        raise InputError(f"cannot read the table {path}: {getattr(error, 'strerror', error)}") from error
    for line in lines:
        if any("\n" in cell and re.search(r"\d[,;\s]+-?\d", cell) for cell in line.cells):
            raise line.refusal("opens a quote that runs on into other rows; close it")
    return separator, lines


class Table:
    """A file's ``rows``, the ``labels`` of its ``heading`` if it has one, and all other lines as ``notes``.

    ``suits`` tells the labels of a heading. Where spaces separate them, ``label`` is the pattern of one.
    """

    def __init__(self, path: Path, suits: Callable[[list[str]], bool], label: str) -> None:
        (self.separator, lines), self._label = _load(path), label
        sure = next((line for line in lines if line.has_data and line.numeric[0]), None)
        self.heading: Line | None = None
        self._width, self.labels = len((sure or lines[-1]).cells) if lines else 0, list[str]()
        # A title may look like a heading, and so may a line of units. The last one that fits counts.
        for line in takewhile(lambda line: line is not sure and not (self.heading and line.has_data), lines):
            labels = self.split(line, suits)
            alike: bool = self.heading is not None and self.heading.marked == line.marked
            units: bool = alike and len(labels) == len(self.labels) and max(map(len, labels)) < 6
            if labels and not units and (len(labels) == self._width or len(self.labels) != self._width):
                self.heading, self.labels = line, labels
        self.notes, self.rows = list[Line](), list[Line]()
        self._sort(lines, suits)
        top = [*filter(None, self.rows[0].cells)] if self.rows[1:] and not self.heading else []
        if top and top == [*map(str, range(len(top)))]:
            raise self.rows[0].refusal("may be a row, or the numbers of the columns; write a heading")
        # A column of units is a note, and so is a label over no cells.
        for k, name in enumerate(self.labels):
            cells = {"".join(row.cells[k : k + 1]): row for row in self.rows}
            if re.fullmatch(r"(?i)(length\W?)?units?|einheit", name) or set(cells) == {""}:
                self.notes += [row._replace(text=f"{name} {cell}") for cell, row in cells.items()][:9]
        self.filled = sorted({k for row in self.rows for k, numeric in enumerate(row.numeric) if numeric})
        """The columns that hold numbers. The others are labels, whatever their headings say."""

    def split(self, line: Line, suits: Callable[[list[str]], bool]) -> list[str]:
        """Return the labels in a line, or none. It may be a comment, and have a separator of its own."""
        text = _MARK.sub("", line.text[:2000])
        marks = (self.separator + _SEPARATORS)[self.separator == " " : None if '"' in text else -1]
        ways = [own.cells for mark in marks for own in _lines(line.path, text.split("\n"), mark)]
        for pattern in r"\S+( \S+)*", r"\S(\s*[(\[][^)\]]*[)\]]+|\S)*", self._label:
            words = [match[0] for match in re.finditer(pattern, text)]
            ways += [words] * _PROSE.isdisjoint(words)
        found = [] if line.has_data else filter(suits, ways)
        return min(found, key=lambda cells: self.separator == " " and len(cells) != self._width, default=[])

    def _sort(self, lines: list[Line], suits: Callable[[list[str]], bool]) -> None:
        """Tell the rows from the notes, and add the lines of units to the heading."""
        start, spaced = self.heading.number if self.heading else 0, self.separator == " "
        data = [line for line in lines if line.has_data and line.number > start]
        plain = [line for line in data if not line.marked and not _SUMMARY.fullmatch(line.cells[0])]
        counted, repeats = bool(plain) and all(line.numeric[0] for line in plain), []
        # Where the first column holds names, one of them may start like a comment.
        named = suits(self.labels[1:]) if self.heading else not counted
        comment = r"# +[^\W\d]" + r"|\W+ \d" * counted + r"|\s*[#%*!/]+\s" * (not start)
        for line in lines:
            last = not data or line.number >= data[-1].number
            aside = line.marked or (last and _SUMMARY.fullmatch(line.cells[0]))
            if line is self.heading or line.cells in repeats:
                repeats.append(line.cells)
            elif line.number > start and not (line.marked or line.has_data) and _STRAY.search(line.text):
                raise line.refusal("looks like a row with other separators or words; write it like the rest")
            elif line.number < start or not (start or self.rows or line.has_data):
                self.notes.append(line)
            elif not self.rows and not any(line.numeric) and (units := self._units(line)):
                self.labels = [" ".join(own).strip() for own in zip_longest(self.labels, units, fillvalue="")]
                repeats.append(line.cells)
            elif self.rows and self.split(line, suits):
                raise line.refusal("starts a second table; keep one table in a file")
            elif aside and named and line.has_data and not re.match(comment, line.text):
                if counted or ((plain or not start) and not re.fullmatch(r"#\d+\w*", line.cells[0])):
                    raise line.refusal("may be a row with this name, or no point; rename or remove it")
                self.rows.append(line)
            else:
                words = not line.has_data and not line.numeric[0] and (spaced or len(line.cells) == 1)
                (self.notes if aside or (words and (last or not self.rows)) else self.rows).append(line)

    def _units(self, line: Line) -> list[str]:
        """Return a line of units. Only one between separators may have fewer cells than the heading."""
        whole = self.separator == " " or line.marked
        return self.split(line, lambda cells: len(cells) == len(self.labels) if whole else len(cells) > 1)

    def numbers(self, columns: Sequence[int]) -> Array:
        """Return some columns, from rows that match the heading."""
        width, after = len(self.labels), max(columns) + 1
        shifted = min(columns) > 0 and all(len(row.cells) < width for row in self.rows)
        for row in self.rows:
            # Words may run on past a heading. Between spaces, a missing cell would shift the others.
            count, spaced = len(row.cells), self.separator == " "
            if (count > width > 0 and row.numeric[after]) or (
                spaced and count < width and (shifted or count in self.filled)
            ):
                raise row.refusal(
                    f"has {count} cells under a heading of {width}. Name each column, also that of the"
                    " rows' names; quote names with spaces, and use semicolons between cells that have"
                    " decimal commas"
                )
            for k in (k for k in columns if not any(row.numeric[k : k + 1])):
                raise row.refusal(f"has no number in column {k + 1}; write one like -1.5, or remove the row")
        return self.parsed([[row.cells[k] for k in columns] for row in self.rows])

    def parsed(self, cells: list[list[str]]) -> Array:
        """Read some numbers of each row. Those that show their decimal mark decide for the others."""
        marks = {_decimal_mark(cell) for own in cells for cell in own} - {""}
        # Semicolons come from countries that group by points, and so do points among whole numbers.
        whole = [any(re.fullmatch(r"-?\d{3}", cell) for cell in own) for own in zip(*cells, strict=True)]
        grouped = [self.separator == ";" or (self.separator != "," and own) for own in whole]

        def value(row: Line, cell: str, k: int) -> complex:
            if _EITHER.fullmatch(cell) and len(marks) != 1 and (marks or grouped[k] or "," in cell):
                raise row.refusal(f"holds {cell}, with decimals or thousands; add a digit, or drop the mark")
            dropped = "[ %.]" if (_decimal_mark(cell) or "".join(marks)) == "," else "[ %,]"
            plain = re.sub(dropped, "", cell).replace(",", ".").lower().replace("i", "j")
            with suppress(ValueError):
                if np.isfinite(number := complex(plain) if "j" in plain else float(plain)):
                    return number / 100 if "%" in cell else number
            raise row.refusal(f"holds {cell}, which is not a finite number")

        pairs = zip(self.rows, cells, strict=True)
        return np.array([[value(row, cell, k) for k, cell in enumerate(own)] for row, own in pairs])


def _decimal_mark(cell: str) -> str:
    """Return the decimal mark that a number shows to be in use, or an empty string."""
    marks = [] if _EITHER.fullmatch(cell) else re.findall("[.,]", cell)
    repeated = marks[1:] and len(set(marks)) == 1 and cell[-1] not in "ijIJ)"
    return ".,".replace(marks[0], "") if repeated else "".join(marks[-1:])
