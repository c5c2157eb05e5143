"""Read a table of impedances, and put a smooth curve through it."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import BPoly, CubicSpline, PchipInterpolator

from paramsolve import Array, InputError

from .._text import decode

_COLUMNS = "hertz, real part, imaginary part"
# Headings of other quantities or units, or of the two parts in the other order.
_MISLEADING = re.compile(
    r"khz|rad/s|magn|\babs\b|phase|\bdeg|admitt|rayl|\bpa\b|\b(im|imag\w*)\b.*\b(re|real)\b"
)
# How far the curve may pass beyond two neighbouring rows, relative to their size.
_OVERSHOOT = 0.02


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?\.?\d[\d.,\s]*(e[-+]?\d+)?", cell, re.IGNORECASE) is not None


def _rows(path: Path) -> Array:
    """Return the rows under any title lines, by rising frequency."""
    # A no-break space may group the digits of a number, so it must not come to separate two cells.
    text = decode(path.read_bytes(), no_break_space="\xa0")
    rows: list[list[float]] = []
    for number, whole in enumerate(text.replace("\N{MINUS SIGN}", "-").splitlines(), 1):
        line = whole.partition("#")[0].strip(" ")[:1000]
        delimiter = next((mark for mark in ";\t," if mark in line), " ")
        line = line.rstrip(delimiter + " ")
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
        if not any(cells):
            continue
        if not rows and not _is_number(cells[0]) and sum(map(_is_number, cells)) < max(len(cells) / 2, 2):
            if len(cells) >= 3 and _MISLEADING.search(re.sub("_", " ", line.lower())):
                raise InputError(
                    f"{path}, line {number}: {whole[:60]!r} names other columns than {_COLUMNS}, in units "
                    "of density times sound speed; convert the table"
                )
            continue
        try:
            rows.append(np.array(cells, dtype=float).reshape(3).tolist())
        except ValueError:
            raise InputError(
                f"{path}, line {number}: {whole[:60]!r} is not three numbers with decimal points: {_COLUMNS}"
            ) from None
    table = np.array(rows if rows[:1] < rows[-1:] else rows[::-1]).reshape(-1, 3)
    if len(table) < 2 or not np.isfinite(table).all():
        raise InputError(f"{path} must have two or more rows of finite numbers: {_COLUMNS}")
    if (back := np.flatnonzero(np.diff(table[:, 0]) <= 0)).size:
        raise InputError(
            f"{path}: the frequency {table[back[0] + 1, 0]:g} is out of order or repeated; sort the rows, "
            "and write numbers without thousands separators"
        )
    return table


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


def read_impedance(path: Path) -> Callable[[float], complex]:
    """Return the impedance of a table as a function of hertz."""
    frequencies, real, imaginary = _rows(path).T
    sizes = np.hypot(real, imaginary)
    slack = _OVERSHOOT * np.minimum(sizes[:-1], sizes[1:])
    curves = _curve(frequencies, real, slack, 0), _curve(frequencies, imaginary, slack, -np.inf)
    return _Table(path, frequencies[0], frequencies[-1], min(real.min(), 0), *curves)


@dataclass(frozen=True)
class _Table:
    """The curves through a table. Unlike a closure, it can be sent to another process."""

    path: Path
    lowest: float
    highest: float
    floor: float
    real: BPoly
    imaginary: BPoly

    def __call__(self, frequency: float) -> complex:
        if not self.lowest * (1 - 1e-9) <= frequency <= self.highest * (1 + 1e-9):
            raise InputError(
                f"{self.path} covers {self.lowest:g} to {self.highest:g} Hz, and the band needs"
                f" {frequency:g} Hz"
            )
        return complex(max(self.real(frequency), self.floor), self.imaginary(frequency))
