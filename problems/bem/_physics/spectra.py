"""Complex gains over frequency, such as a crossover's: from a number, a function or a table."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Complex
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import PchipInterpolator

from paramsolve import Array, InputError

from .._errors import warn
from . import terms
from .curves import Curve, radians
from .terms import MAGNITUDE, PHASE

Spectrum: TypeAlias = Callable[[Array], Array]
"""Gives a finite gain for each of some frequencies in hertz."""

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
        return GainTable.read(Path(given), convention)
    if isinstance(given, GainTable | _Function):
        return given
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
class GainTable:
    """Rows of a gain. Levels are joined over the logarithm of the frequency, and phases over itself."""

    path: Path
    frequencies: Array
    sizes: Array
    phases: Array
    """In radians, unwrapped."""

    @classmethod
    def read(cls, path: Path, convention: str) -> GainTable:
        """Read a file. Its phases are for exp(+iwt), as analysers write them, unless it states the other."""
        hertz, sizes, phases = _gains(curve := Curve(path, _REMEDY), path.suffix.lower() == ".frd")
        if (peak := 20 * np.log10(sizes.max() + 1e-300)) > _SPL:
            warn(
                f"{path.name} is a gain on the drive, and reaches {peak:.3g} dB. If it holds a sound level,"
                " subtract its reference."
            )
        if (heard := sizes > 0).any():
            # Phases that span more than a turn are unwrapped already, and may turn far between two rows.
            own = phases[heard] if np.ptp(phases[heard]) > 2.01 * np.pi else np.unwrap(phases[heard])
            phases = np.interp(hertz, hertz[heard], own)
        return cls(path, hertz, sizes, phases if (curve.convention or "+iwt") == convention else -phases)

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
        return sizes * np.exp(1j * PchipInterpolator(known, self.phases)(hertz))

    def __str__(self) -> str:
        levels = 20 * np.log10(self.sizes + 1e-300)
        return (
            f"{self.path.name}: {len(levels):,} rows from {self.frequencies[0]:g} to {self.frequencies[-1]:g}"
            f" Hz, with a gain of at most {round(levels.max(), 1) + 0.0:g} dB"
        )


def _gains(curve: Curve, frd: bool) -> tuple[Array, Array, Array]:
    """Return the frequencies, the sizes, and the phases in radians."""
    table = curve.table
    if not table.heading or (frd and len(table.labels) != len(table.rows[0].cells)):
        curve.imply(["f", MAGNITUDE, PHASE][: max(len(table.rows[0].cells), 2) * frd])
    chosen = curve.choose()
    labels = [terms.plain(curve.cells[k]) for k in chosen]
    if not chosen or re.search(_OTHERWISE, " ".join(labels)):
        raise curve.refusal("does not name one gain, or has a unit or a quantity that is not supported")
    _, hertz, numbers, rows = curve.values(chosen)
    if np.iscomplexobj(numbers) or curve.said("part", chosen[1:], False) == terms.IMAGINARY:
        gains = numbers @ [1, 1j][: len(chosen)]
        return hertz, abs(gains), np.angle(gains)
    sizes, phases = numbers[:, 0], numbers[:, -1] * (len(chosen) - 1)
    usual = "dB" if frd or re.search("spl|level", labels[0]) else "linear"
    if (curve.said("scale", chosen[:1]) or usual) == "dB":
        sizes = 10 ** (np.minimum(sizes, 1000) / 20)
    elif not 0 <= sizes.min() < _LOUD:
        raise curve.refusal("has magnitudes that look like levels; write (dB) in their heading")
    return hertz, sizes, radians(phases, curve.said("angle", chosen[1:]) or "degrees" * frd, 2, rows)
