"""A material's table, as a smooth impedance over frequency."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import BPoly, CubicSpline, PchipInterpolator

from paramsolve import Array, InputError

from ... import _rows
from . import headings, terms
from .headings import REMEDY, Meaning

# How far the curve may pass beyond two neighbouring rows, relative to their size.
_OVERSHOOT = 0.02
# No material that is worth a table has a normalized impedance above this at all frequencies.
_NEARLY_RIGID = 50.0
# The admittance that stands for 0, since an impedance must be finite.
_RIGID = 1e-30
_AIR = 343.0 * 1.204


@dataclass(frozen=True, eq=False)
class Table:
    """The normalized impedance as a function of hertz, for a medium's impedance and a time convention.

    Whatever the rows hold, the curves go through the impedance, so that a material gives one answer in
    every form. A table with a rigid row has them go through the admittance, and is ``inverted``.
    """

    path: Path
    meaning: Meaning
    frequencies: Array
    inverted: bool
    floor: float
    real: BPoly
    imaginary: BPoly
    medium: float = _AIR
    convention: str = "-iwt"

    @classmethod
    def read(cls, path: Path) -> Table:
        """Read a file, or refuse the line that is in doubt."""
        above, rows, below = _rows.split(path, headings.is_heading)
        if len(rows) < 2:
            raise InputError(f"{path} must have two or more rows of numbers. {REMEDY}")
        meaning = headings.understand(above, rows, below)
        # An analyser's first line is at 0 Hz, where it has no value.
        if len(rows) > 2 and re.match(r"\s*0[.,0]*[\s,;].*(nan|inf)", rows[0].text, re.IGNORECASE):
            rows = rows[1:]
        numbers = _rows.values(rows, meaning.columns)
        if numbers[0, 0].real > numbers[-1, 0].real:
            rows, numbers = rows[::-1], numbers[::-1]
        _require(
            np.append(True, np.diff(numbers[:, 0].real) > 0),
            rows,
            "has a frequency that is out of order or repeated; sort the rows, and write numbers without "
            "thousands separators",
        )
        pressure, velocity = _ratio(meaning, numbers[:, 1:], rows)
        if inverted := not (abs(velocity) > 1e-12 * abs(pressure)).all():
            _require(pressure != 0, rows, "is soft, and another row is rigid; no curve joins the two")
        values = velocity / pressure if inverted else pressure / velocity
        # Rounding must not make a lossless surface an active one.
        real = np.where(abs(values.real) < 1e-12 * abs(values), 0, values.real)
        frequencies = terms.HERTZ[meaning.hertz] * numbers[:, 0].real
        slack = _OVERSHOOT * np.minimum(abs(values[:-1]), abs(values[1:]))
        curves = _curve(frequencies, real, slack, 0), _curve(frequencies, values.imag, slack, -np.inf)
        return cls(path, meaning, frequencies, inverted, min(real.min(), 0), *curves)

    def __call__(self, frequency: float) -> complex:
        lowest, highest = self.frequencies[[0, -1]]
        if not lowest * (1 - 1e-9) <= frequency <= highest * (1 + 1e-9):
            raise InputError(
                f"{self.path} covers {lowest:g} to {highest:g} Hz, "
                f"and the band needs {round(frequency, 6):g} Hz"
            )
        value = complex(max(self.real(frequency), self.floor), self.imaginary(frequency))
        value = 1 / (value or _RIGID) if self.inverted else value
        value = value / self.medium if self._physical else value
        return value if self.meaning.convention in ("", self.convention) else value.conjugate()

    @property
    def _physical(self) -> bool:
        return self.meaning.unit not in ("", terms.NORMALIZED)

    def __str__(self) -> str:
        meaning, columns = self.meaning, [k + 1 for k in self.meaning.columns]
        if meaning.quantity == terms.ABSORPTION:
            what = f"absorption coefficient{' in percent' * meaning.percent} at normal incidence"
            what += f" in column {columns[1]}, as a real impedance"
        else:
            what = meaning.quantity
            if self._physical:
                what += f" in {meaning.unit} (the medium has {self.medium:.6g} Pa s/m)"
            elif what != terms.REFLECTION:
                what = f"normalized {what}"
            polar = f"magnitude and phase in {meaning.angle or 'degrees'}"
            place = f"column{'s' * (len(columns) > 2)} {' and '.join(map(str, columns[1:]))}"
            what += f", {polar if meaning.polar else 'real and imaginary part'} in {place}"
            what += f", for exp({meaning.convention or self.convention})"
        low, high = self.frequencies[[0, -1]] / terms.HERTZ[meaning.hertz]
        return (
            f"{self.path.name}: {what}; {len(self.frequencies):,} rows, {low:g} to {high:g} {meaning.hertz}"
        )

    @property
    def doubt(self) -> str:
        """A warning if the table names no unit and its numbers suggest SI, or an empty string."""
        if self.meaning.unit or self.meaning.quantity not in (terms.IMPEDANCE, terms.ADMITTANCE):
            return ""
        least = np.inf
        for frequency in self.frequencies:
            if (least := min(least, abs(self(frequency)))) < _NEARLY_RIGID:
                return ""
        unit = "Pa s/m" if self.meaning.quantity == terms.IMPEDANCE else terms.PER_RAYL
        return (
            f"{self.path.name} names no unit, so it is read as normalized. That makes the surface nearly "
            f"rigid, with an impedance of {least:.3g} or more. Write '{unit}' or 'normalized' in its heading."
        )


def _require(good: Array, rows: Sequence[_rows.Line], why: str) -> None:
    if not good.all():
        raise rows[int(np.argmin(good))].refusal(why)


def _ratio(meaning: Meaning, numbers: Array, rows: Sequence[_rows.Line]) -> tuple[Array, Array]:
    """Return the numerator and the denominator of each row's impedance."""
    first, second = numbers[:, 0], numbers[:, -1]
    if meaning.quantity == terms.ABSORPTION:
        signed = any(row.cells[meaning.columns[1]].endswith("%") for row in rows)
        absorbed = first / 100 if meaning.percent and not signed else first
        _require(
            (absorbed >= 0) & (absorbed <= 1),
            rows,
            "has an absorption outside 0 to 1. Give it for normal incidence, not for a reverberation room, "
            "and write (%) in the heading of a percentage",
        )
        values = np.sqrt(1 - absorbed) + 0j
    elif meaning.polar:
        _require(first >= 0, rows, "has a negative magnitude; give it as a plain number, not in decibels")
        # A passive impedance turns by a quarter at most, and a reflection factor by a few turns.
        turns = 4 if meaning.quantity == terms.REFLECTION else 1
        if not meaning.angle and 0 < abs(second).max() <= 2 * np.pi * turns:
            raise rows[int(np.argmax(abs(second)))].refusal(
                "has a phase that may be in degrees or in radians; write (deg) or (rad) in its heading"
            )
        values = first * np.exp(1j * (second if meaning.angle == "radians" else np.radians(second)))
    else:
        values = first + 1j * second * (numbers.shape[1] > 1)
    if meaning.quantity == terms.IMPEDANCE:
        return values * terms.RAYLS.get(meaning.unit, 1.0), np.ones(len(values))
    return (
        (np.ones(len(values)), values) if meaning.quantity == terms.ADMITTANCE else (1 + values, 1 - values)
    )


def _curve(x: Array, y: Array, slack: Array, least: float) -> BPoly:
    """Return the cubic spline, tamed wherever it would leave its rows by ``slack`` or fall below ``least``.

    A tamed knot gets a slope that keeps the shape, and no curvature. The curve stays twice differentiable,
    since a kink would split the band into many pieces.
    """
    spline = CubicSpline(x, y)
    knots = np.column_stack([y, spline(x, 1), spline(x, 2)])
    tame = np.column_stack([y, 0.8 * PchipInterpolator(x, y)(x, 1), 0 * y])
    low, high = np.minimum(y[:-1], y[1:]), np.maximum(y[:-1], y[1:])
    while True:
        curve = BPoly.from_derivatives(x, knots)
        values = curve(np.linspace(x[:-1], x[1:], 33)[1:-1])
        wild = np.flatnonzero(
            ((values < np.maximum(low - slack, least)) | (values > high + slack)).any(axis=0)
        )
        ends = np.union1d(wild, wild + 1)
        if (knots[ends] == tame[ends]).all():
            return curve
        knots[ends] = tame[ends]
