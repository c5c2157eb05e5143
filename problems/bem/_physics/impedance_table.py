"""A material's table, as a smooth impedance over frequency."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import BPoly, CubicSpline, PchipInterpolator

from paramsolve import Array, InputError

from . import terms
from .materials import Material, read_material

# How far the curve may pass beyond two neighbouring rows, relative to their size.
_OVERSHOOT = 0.02
# No material that is worth a table has a normalized impedance above this at all frequencies.
_NEARLY_RIGID = 50.0
# The admittance that stands for 0, since an impedance must be finite.
_RIGID = 1e-30
_AIR = 343.0 * 1.204


@dataclass(frozen=True, eq=False)
class ImpedanceTable:
    """The normalized impedance as a function of hertz, for a medium's impedance and a time convention.

    Whatever the rows hold, the curves go through the impedance, so that a material gives one answer in
    every form. A table with a rigid row has them go through the admittance, and is ``inverted``.
    """

    path: Path
    material: Material
    frequencies: Array
    inverted: bool
    floor: float
    real: BPoly
    imaginary: BPoly
    medium: float = _AIR
    convention: str = "-iwt"

    @classmethod
    def read(cls, path: Path) -> ImpedanceTable:
        """Read a file, or refuse the line that is in doubt."""
        material = read_material(path)
        frequencies, pressure, velocity = material[:3]
        inverted = bool((abs(velocity) <= 1e-12 * abs(pressure)).any())
        values = velocity / pressure if inverted else pressure / velocity
        # Rounding must not make a lossless surface an active one.
        real = np.where(abs(values.real) < 1e-12 * abs(values), 0, values.real)
        slack = _OVERSHOOT * np.minimum(abs(values[:-1]), abs(values[1:]))
        parts = _curve(frequencies, real, slack, 0), _curve(frequencies, values.imag, slack, -np.inf)
        return cls(path, material, frequencies, inverted, min(real.min(), 0), *parts)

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
        return value if self.material.convention in ("", self.convention) else value.conjugate()

    @property
    def _physical(self) -> bool:
        return self.material.unit not in ("", terms.NORMALIZED)

    def __str__(self) -> str:
        material, what = self.material, self.material.quantity
        if self._physical:
            what += f" in {material.unit} (the medium has {self.medium:.6g} Pa s/m)"
        elif what in (terms.IMPEDANCE, terms.ADMITTANCE):
            what = f"normalized {what}"
        return (
            f"{self.path.name}: {what}, {material.account}, for exp({material.convention or self.convention})"
        )

    @property
    def doubt(self) -> str:
        """A warning if the table names no unit and its numbers suggest SI, or an empty string."""
        if self.material.unit or self.material.quantity not in (terms.IMPEDANCE, terms.ADMITTANCE):
            return ""
        least = np.inf
        for frequency in self.frequencies:
            if (least := min(least, abs(self(frequency)))) < _NEARLY_RIGID:
                return ""
        unit = "Pa s/m" if self.material.quantity == terms.IMPEDANCE else terms.PER_RAYL
        return (
            f"{self.path.name} names no unit, so it is read as normalized. That makes the surface nearly "
            f"rigid, with an impedance of {least:.3g} or more. Write '{unit}' or 'normalized' in its heading."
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
