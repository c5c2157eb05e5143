"""Which columns of a material's table to read, and as what, from its heading and its titles."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from ..._rows import Line, is_complex, is_number
from . import terms
from .terms import ABSORPTION, ADMITTANCE, IMAGINARY, IMPEDANCE, MAGNITUDE, PHASE, REAL, REFLECTION, Terms

REMEDY = (
    "State the quantity in a heading above the rows, such as 'Hz, Re Z, Im Z' for a normalized impedance, "
    "'Hz, Re Z (Pa s/m), Im Z (Pa s/m)', 'kHz, Re Y, Im Y' for an admittance, 'Hz, |R|, phase (deg)' for a "
    "reflection factor, or 'Hz, absorption'"
)
_PREFERRED = (IMPEDANCE, ADMITTANCE, REFLECTION, "", ABSORPTION, terms.OTHER)
_PAIRS = ((REAL, IMAGINARY), (MAGNITUDE, PHASE))
_PARTNER = {one: other for pair in _PAIRS for one, other in (pair, pair[::-1])}


@dataclass(frozen=True)
class Meaning:
    """What the rows hold. A text is empty where the table does not say."""

    columns: tuple[int, ...]
    """The frequency, and then two parts, or one absorption or complex number."""
    quantity: str
    polar: bool
    hertz: str
    unit: str
    angle: str
    percent: bool
    convention: str


def is_heading(line: Line) -> bool:
    """Return whether a line names a column of frequencies and one of values."""
    labels = [terms.of_heading(cell) for cell in _labels(line, 0)]
    return any(label.is_frequency for label in labels) and any(label.is_value for label in labels)


def understand(above: Sequence[Line], rows: Sequence[Line], below: Sequence[Line]) -> Meaning:
    """Return the meaning of the rows, or refuse the line that leaves it in doubt."""
    widest = max(rows, key=_width)
    width = _width(widest)
    start = max((k for k, line in enumerate(above) if is_heading(line)), default=len(above))
    # Further lines of a heading hold units, or the parts of a quantity that is named above them.
    heading = [line for line in above[start:] if line is above[start] or _continues(line, width)]
    if heading and start and _spans(above[start - 1], heading[0]):
        heading.append(above[start - 1])
    titles = [line for line in (*above, *below) if line not in heading]
    notes = _Notes(titles)
    if heading:
        labels = zip_longest(*(_labels(line, width) for line in heading), fillvalue="")
        cells, shown = [" ".join(parts).strip() for parts in labels], heading[0]
        if width > len(cells):
            raise widest.refusal(
                f"has {width} columns, and the heading on line {shown.number} names {len(cells)}. Name each "
                "column, and use semicolons between cells that have decimal commas"
            )
    else:
        cells, shown = _without_heading(above, widest, notes), widest
    # A column of complex numbers holds both parts.
    whole = {k for row in rows for k, cell in enumerate(row.cells) if is_complex(cell)}
    return _choose(
        cells, whole, shown, notes, terms.convention(" ".join(line.text for line in (*above, *below)))
    )


def _width(row: Line) -> int:
    return max((k + 1 for k, cell in enumerate(row.cells) if is_number(cell)), default=0)


def _continues(line: Line, width: int) -> bool:
    cells = _labels(line, width)
    return len(cells) > 1 and (
        not line.commented or not cells[0] or any(terms.of_heading(cell).is_frequency for cell in cells)
    )


def _spans(line: Line, heading: Line) -> bool:
    """Return whether a line names quantities above the columns of their parts, as in a spreadsheet."""
    named = any(terms.of_heading(cell).one("quantity") for cell in heading.cells)
    return not named and 1 < len(line.cells) <= len(heading.cells) and not line.cells[0]


def _labels(line: Line, width: int) -> list[str]:
    """Return the cells of a heading. Between spaces, a label may have several words."""
    if line.separator != " " or '"' in line.text or len(line.cells) == width:
        return line.cells
    if len(apart := re.split(r"\s{2,}", line.text.strip())) >= max(width, 2):
        return apart
    cells: list[str] = []
    for word in re.findall(r"(?:[(\[][^)\]]*[)\]]+|\S)+", line.text):
        new, last = terms.of_heading(word), terms.of_heading(cells[-1] if cells else "")
        complete = "part" in last.found or last.one("quantity") == ABSORPTION
        repeats = "part" in new.found or ("quantity" in new.found and "quantity" in last.found)
        if not cells or (new.is_value and (last.is_frequency or (complete and repeats))):
            cells.append(word)
        else:
            cells[-1] += f" {word}"
    return cells


class _Notes:
    """What the titles say. That counts only where the heading is silent."""

    def __init__(self, titles: Sequence[Line]) -> None:
        self.read = [(line, terms.of_title(line.text)) for line in titles]

    def one(self, kind: str, besides: str = "") -> str:
        """Return the one meaning of a kind that the titles give, if any."""
        said = {meaning: line for line, read in self.read for meaning in read.found.get(kind, [])}
        said.pop(besides, None)
        if len(said) > 1:
            raise [*said.values()][-1].refusal(f"leaves a choice between {' and '.join(said)}. {REMEDY}")
        return next(iter(said), "")


def _without_heading(above: Sequence[Line], widest: Line, notes: _Notes) -> list[str]:
    """Return the labels that go without saying, unless some line may be a heading that says otherwise."""
    width, parts = _width(widest), list[str]()
    for line, read in notes.read:
        labels = _labels(line, width)
        fits = line in above and len(labels) == width and not any(cell[:1].isdigit() for cell in labels)
        named = read.is_value and line.separator == " " and not read.one("hertz") and not read.one("part")
        label = terms.of_heading(line.text)
        # A line about the columns must agree, in words that are all known.
        about = "part" in label.found if not label.unknown else len(label.found.get("part", [])) > 1
        about |= bool(read.one("part")) and read.found["part"] != [REAL]
        about |= bool(label.one("part")) and re.match(r"\W*(col\w*\W*)?\d\W", line.text.lower()) is not None
        about |= bool(re.match(r"\W*(f\w*\W+)?k?hz\b", line.text.lower()))
        parts += label.found.get("part", []) * about
        agrees = not label.unknown and label.one("quantity") in ("", read.one("quantity") or IMPEDANCE)
        if (fits and not named) or (about and not agrees) or parts != [REAL, IMAGINARY][: len(parts)]:
            raise line.refusal(f"is not understood as a heading. {REMEDY}")
    absorbs = notes.one("quantity") == ABSORPTION
    if width != (2 if absorbs else 3):
        raise widest.refusal(f"has {width} columns, and no heading says what they hold. {REMEDY}")
    return ["f", ABSORPTION] if absorbs else ["f", REAL, IMAGINARY]


def _choose(cells: list[str], whole: set[int], shown: Line, notes: _Notes, convention: str) -> Meaning:
    """Take the most telling quantity that the columns hold in full."""
    labels = [terms.of_heading(cell) for cell in cells]
    for k, (cell, following) in enumerate(zip(cells, labels[1:], strict=False)):
        if cell.lower() == "r" and following.one("part") == PHASE:
            labels[k] = terms.of_heading("|R|")
    sets = _complete_sets(labels, whole)
    if not sets:
        raise shown.refusal(f"names no quantity in full: two parts, or an absorption. {REMEDY}")
    best = min(grade for grade, _ in sets)
    chosen, *rivals = [columns for grade, columns in sets if grade == best]
    if rivals:
        raise shown.refusal(
            f"holds the same quantity twice, in {cells[chosen[0]]!r} and {cells[rivals[0][0]]!r}. Keep the "
            "columns of one sample"
        )
    frequency = next((k for k, label in enumerate(labels) if label.is_frequency), None)
    if frequency is None:
        raise shown.refusal(f"has no column of frequencies that is understood. {REMEDY}")

    def said(kind: str, columns: Sequence[int] = chosen) -> str:
        meanings = list(dict.fromkeys(word for k in columns for word in labels[k].found.get(kind, [])))
        if len(meanings) > 1:
            raise shown.refusal(f"leaves a choice between {' and '.join(meanings)}. {REMEDY}")
        return "".join(meanings)

    for k in chosen:
        said("part", [k])
        if strange := labels[k].unknown or labels[k].found.get("hertz"):
            raise shown.refusal(f"has {strange[0]!r} in {cells[k]!r}, which is not understood. {REMEDY}")
    named = said("quantity") or notes.one("quantity", besides=ABSORPTION)
    quantity = named or IMPEDANCE
    if quantity == terms.OTHER:
        raise shown.refusal(f"stands for no impedance, admittance, reflection or absorption. {REMEDY}")
    if quantity == ABSORPTION and (said("diffuse") or notes.one("diffuse")):
        raise shown.refusal(
            "is said to hold absorption in a diffuse field or a reverberation room. Give it for normal "
            "incidence, and remove those words"
        )
    real = chosen if len(chosen) == 2 or quantity == ABSORPTION else ()
    if whole & {frequency, *real}:
        raise shown.refusal(f"has complex numbers where it names real ones. {REMEDY}")
    polar = labels[chosen[-1]].one("part") == PHASE
    unit = said("unit") or (notes.one("unit") if quantity in (IMPEDANCE, ADMITTANCE) else "")
    if unit == "SI":
        unit = terms.PER_RAYL if quantity == ADMITTANCE else "Pa s/m"
    if unit == terms.PER_RAYL and not named:
        quantity = ADMITTANCE
    allowed = {IMPEDANCE: [*terms.RAYLS], ADMITTANCE: [terms.PER_RAYL]}.get(quantity, [])
    for odd in (
        unit * (unit not in (terms.NORMALIZED, *allowed)),
        said("angle") * (not polar),
        said("percent") * (quantity != ABSORPTION),
    ):
        if odd:
            raise shown.refusal(f"is said to be in {odd}, which does not fit its {quantity}. {REMEDY}")
    angular = re.search(r"(?<![a-z])(w|omega|angular)(?![a-z])", terms.plain(cells[frequency]))
    return Meaning(
        (frequency, *chosen),
        quantity,
        polar,
        said("hertz", [frequency]) or notes.one("hertz") or ("rad/s" if angular else "Hz"),
        unit,
        (said("angle") or notes.one("angle")) if polar else "",
        quantity == ABSORPTION and bool(said("percent") or notes.one("percent")),
        convention,
    )


def _complete_sets(
    labels: list[Terms], whole: set[int]
) -> list[tuple[tuple[int, bool, bool], tuple[int, ...]]]:
    """Return the grade and the columns of each absorption, and of each pair of parts that belong together."""
    sets: list[tuple[tuple[int, bool, bool], tuple[int, ...]]] = []
    waiting: list[tuple[int, str, str]] = []
    for k, label in enumerate(labels):
        quantity, part = label.one("quantity"), label.one("part")
        if not label.is_value:
            continue
        if quantity == ABSORPTION or (k in whole and not part):
            sets.append(((_PREFERRED.index(quantity), False, False), (k,)))
            continue
        # A quantity that stands by itself beside a phase is its magnitude.
        part = part or MAGNITUDE
        fitting = [
            entry
            for entry in waiting
            if entry[2] == _PARTNER[part] and (entry[1] == quantity or not entry[1] or not quantity)
        ]
        if not fitting:
            waiting.append((k, quantity, part))
            continue
        waiting.remove(first := fitting[-1])
        columns = (first[0], k) if part in (IMAGINARY, PHASE) else (k, first[0])
        physical = any(labels[j].one("unit") not in ("", terms.NORMALIZED) for j in columns)
        sets.append(((_PREFERRED.index(quantity or first[1]), part in _PAIRS[1], physical), columns))
    return sets
