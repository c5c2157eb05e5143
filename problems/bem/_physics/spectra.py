"""Complex gains over frequency, such as a crossover's: from a number, a function or a table."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Complex
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import PchipInterpolator

from paramsolve import Array, InputError

from ... import _rows
from .._errors import warn
from . import terms

Spectrum: TypeAlias = Callable[[Array], Array]
"""Gives a finite gain for each of some frequencies in hertz."""

# What a heading says of a column. The first that fits counts.
_KINDS = {
    "frequency": r"freq\w*|k?hz|f",
    "phase": r"phase|deg\w*|grad|rad(ians?)?|angle|arg",
    "level": r"db\w*",
    "real": r"re|real",
    "imaginary": r"im|imag\w*",
    "size": r"mag\w*|abs|gain|ampl\w*|modulus",
    "loudness": r"spl|level",
}
_REMEDY = (
    "Head the columns 'Hz, dB, phase (deg)', 'Hz, abs, phase (deg)' or 'Hz, re, im', or give an FRD file"
)
# Words by which a column is not what it would seem to be.
_OTHERWISE = r"\b(v|volts?|pa|percent|atten\w*|loss|lag|delay|[mg]hz|rpm|power|squared)\b"
# A magnitude that stays above this is more likely a level. No filter has a gain above the second, in dB.
_LOUD, _SPL = 30.0, 60.0


def as_spectrum(given: Any, convention: str) -> Spectrum:
    """Return the spectrum of a number, of a function of hertz, or of the path of a table."""
    if isinstance(given, str | os.PathLike):
        return Table.read(Path(given), convention)
    if not callable(given) and not (isinstance(given, Complex) and np.isfinite(complex(given))):
        raise InputError(
            f"a spectrum is a finite number, a function of hertz or a file's path; got {given!r}"
        )
    return _Function(given)


@dataclass(frozen=True)
class _Function:
    given: Any

    def __call__(self, hertz: Array) -> Array:
        try:
            values = np.asarray(self.given(hertz) if callable(self.given) else self.given)
        except (TypeError, ValueError):
            # It takes one number at a time.
            values = np.array([self.given(frequency) for frequency in hertz.tolist()])
        if values.dtype.kind not in "biufc" or values.shape not in ((), hertz.shape):
            raise InputError(f"a spectrum must give one number for each frequency; got shape {values.shape}")
        values = np.broadcast_to(values, hertz.shape)
        if not np.isfinite(values).all():
            raise InputError(f"a spectrum is not finite at {hertz[~np.isfinite(values)][0]:g} Hz")
        return values

    def __str__(self) -> str:
        return f"a factor of {self.given}"


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of a gain. Levels are joined over the logarithm of the frequency, and phases over itself."""

    path: Path
    frequencies: Array
    sizes: Array
    phases: Array
    """In radians, unwrapped."""

    @classmethod
    def read(cls, path: Path, convention: str) -> Table:
        """Read a file. Its phases are for exp(+iwt), as analysers write them, unless it states the other."""
        above, rows, _ = _rows.split(path, _is_heading)
        if len(rows) < 2:
            raise InputError(f"{path} must have two or more rows of numbers. {_REMEDY}")
        columns = _columns(path, above, rows)
        numbers = _rows.values(rows, [k for k, _ in columns.values()])
        if np.iscomplexobj(numbers):
            raise rows[0].refusal(f"has complex numbers. {_REMEDY}")
        order = np.arange(len(rows))[:: 1 if numbers[0, 0] <= numbers[-1, 0] else -1]
        found = dict(zip(columns, numbers[order].T, strict=True))
        label = columns["frequency"][1]
        hertz = (
            found["frequency"] * terms.HERTZ["kHz" if "khz" in label else "rad/s" if "rad" in label else "Hz"]
        )
        if not (rising := np.append(hertz[0] >= 0, np.diff(hertz) > 0)).all():
            raise rows[order[np.argmin(rising)]].refusal(
                "has a frequency that is negative, out of order or repeated; sort the rows"
            )
        sizes, phases = _gains(path, found, columns.get("phase", (0, ""))[1])
        if (peak := 20 * np.log10(sizes.max() + 1e-300)) > _SPL:
            warn(
                f"{path.name} is a gain on the drive, and reaches {peak:.3g} dB. If it holds a sound level,"
                " subtract its reference."
            )
        if (heard := sizes > 0).any():
            # Phases that span more than a turn are unwrapped already, and may turn far between two rows.
            own = phases[heard] if np.ptp(phases[heard]) > 2.01 * np.pi else np.unwrap(phases[heard])
            phases = np.interp(hertz, hertz[heard], own)
        stated = terms.convention("\n".join(line.text for line in above)) or "+iwt"
        return cls(path, hertz, sizes, phases if stated == convention else -phases)

    def __call__(self, hertz: Array) -> Array:
        known, (lowest, highest) = self.frequencies, self.frequencies[[0, -1]]
        # Files round their frequencies.
        if (outside := (hertz < lowest * (1 - 1e-3)) | (hertz > highest * (1 + 1e-3))).any():
            raise InputError(
                f"{self.path} covers {lowest:g} to {highest:g} Hz, and {hertz[outside][0]:.6g} Hz is needed;"
                " extend the table, or narrow the band"
            )
        hertz, proper = np.clip(hertz, lowest, highest), (known > 0) & (self.sizes > 0)
        # Zero has no logarithm, so beside one the sizes are joined by a straight line.
        sizes, curved = np.interp(hertz, known, self.sizes), np.interp(hertz, known, proper) == 1
        if proper.sum() > 1:
            levels = PchipInterpolator(np.log(known[proper]), np.log(self.sizes[proper]))
            sizes[curved] = np.exp(levels(np.log(hertz[curved])))
        return np.asarray(sizes * np.exp(1j * PchipInterpolator(known, self.phases)(hertz)))

    def __str__(self) -> str:
        levels = 20 * np.log10(self.sizes + 1e-300)
        return (
            f"{self.path.name}: {len(levels):,} rows from {self.frequencies[0]:g} to {self.frequencies[-1]:g}"
            f" Hz, with a gain of at most {round(levels.max(), 1) + 0.0:g} dB"
        )


def _kind(label: str) -> str:
    words = re.findall(r"[a-z]+", label)
    words += ["abs"] * (label.count("|") == 2)
    if "rad/s" in label:
        return "frequency"
    # The name of a column may mention the frequency, as in "H(f) (dB)".
    names = sorted(_KINDS, key=lambda name: name == "frequency")
    return next((name for name in names if any(re.fullmatch(_KINDS[name], word) for word in words)), "")


def _labels(line: _rows.Line) -> list[str]:
    """Return the labels of a heading. Where spaces separate them, a unit in brackets joins its name."""
    cells = [cell for cell in line.cells if cell] if line.separator == " " else line.cells
    labels: list[str] = []
    for cell in map(terms.plain, cells):
        if labels and line.separator == " " and cell.lstrip().startswith(("(", "[")):
            labels[-1] += f" {cell}"
        else:
            labels.append(cell)
    return labels


def _is_heading(line: _rows.Line) -> bool:
    kinds = {_kind(label) for label in _labels(line)} - {""}
    return not line.numbers and "frequency" in kinds and len(kinds) > 1


def _columns(
    path: Path, above: Sequence[_rows.Line], rows: Sequence[_rows.Line]
) -> dict[str, tuple[int, str]]:
    """Return the index and the label of each column that is used, with the frequency first."""
    width = max(row.numbers for row in rows)
    headings = [line for line in above if _is_heading(line) and len(_labels(line)) >= width]
    frd = path.suffix.lower() == ".frd"
    if headings and (not frd or len(_labels(headings[-1])) == width):
        # Names and units may each have a line.
        lines = [line for line in above if abs(line.number - headings[-1].number) <= 1]
        both = [own for own in map(_labels, lines) if len(own) == len(_labels(headings[-1]))]
        both = [own for own in both if any(map(_kind, own))]
        labels = [" ".join(column) for column in zip(*both, strict=True)]
    elif frd and width in (2, 3):
        labels = ["hz", "db", "deg"][:width]
    else:
        raise InputError(f"{path} does not say what its columns hold. {_REMEDY}")
    kinds = [_kind(label).replace("loudness", "level") for label in labels]
    kinds = [kind.replace("size", "level") if frd else kind for kind in kinds]
    kinds = [
        "size" if re.search(r"\blin(ear)?\b", label) else kind
        for kind, label in zip(kinds, labels, strict=True)
    ]
    labels = [re.sub(r"\blin(ear)?\b", "", label) for label in labels]
    wanted = next(
        (names for names in (["real", "imaginary"], ["level"], ["size"]) if set(names) <= set(kinds)), None
    )
    if wanted:
        wanted = ["frequency", *wanted, *["phase"] * ("phase" in kinds and len(wanted) == 1)]
    unused = "phase" not in kinds and wanted and len(wanted) == 2 < width
    if not wanted or unused or any(kinds.count(name) != 1 for name in wanted):
        raise headings[-1].refusal(f"does not name one gain. {_REMEDY}")
    if any(re.search(_OTHERWISE, labels[kinds.index(name)]) for name in wanted):
        raise headings[-1].refusal(f"has a unit or a quantity that is not supported. {_REMEDY}")
    return {name: (kinds.index(name), labels[kinds.index(name)]) for name in wanted}


def _gains(path: Path, found: dict[str, Array], angle: str) -> tuple[Array, Array]:
    """Return the sizes, and the phases in radians."""
    if "real" in found:
        return np.hypot(found["imaginary"], found["real"]), np.arctan2(found["imaginary"], found["real"])
    sizes = found["size"] if "size" in found else 10 ** (np.minimum(found["level"], 1000) / 20)
    if "size" in found and not 0 <= sizes.min() < _LOUD:
        raise InputError(f"the magnitudes in {path} look like levels; write (dB) in their heading")
    phases = found.get("phase", np.zeros(len(sizes)))
    stated = "deg" in angle or "rad" in angle or path.suffix.lower() == ".frd"
    if not stated and 0 < abs(phases).max() <= 4 * np.pi:
        raise InputError(f"the phases in {path} may be degrees or radians; write (deg) or (rad) above them")
    return sizes, phases if re.search(r"\brad", angle) else np.radians(phases)
