"""Fluids: those of penetrable bodies as a user gives them, and all as the equations see them."""

from __future__ import annotations

from dataclasses import dataclass
from math import tau
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array, InputError


@dataclass(frozen=True)
class Fluid:
    """What fills a penetrable body: its sound speed in m/s, its density in kg/m^3, and its loss.

    With ``loss``, a wave falls by exp(-2 pi loss), or 54.6 ``loss`` dB, in each wavelength.
    """

    sound_speed: float
    density: float
    loss: float = 0.0

    def __post_init__(self) -> None:
        for name, value in [("sound_speed", self.sound_speed), ("density", self.density)]:
            if (
                np.ndim(value)
                or np.iscomplexobj(value)
                or isinstance(value, str | None)
                or not 0 < value < np.inf
            ):
                raise InputError(f"{name} must be a positive number, got {value!r}")
        if not isinstance(self.loss, Real) or not 0 <= float(self.loss) <= 1:
            raise InputError(
                f"loss must be a number from 0 to 1, got {self.loss!r}. It is the imaginary part of the"
                " wavenumber over the real part: decibels for each wavelength, divided by 54.6"
            )

    def __str__(self) -> str:
        lossy = f" with loss {self.loss:g}" * bool(self.loss)
        return f"fluid of {self.sound_speed:g} m/s and {self.density:g} kg/m^3{lossy}"


class Medium(NamedTuple):
    """The fluid of one space and its mirror images, measured against that in which the sources are."""

    ratio: float = 1.0
    """Its wavenumber over the job's."""
    loss: float = 0.0
    density: float = 1.0
    mirrors: int = 0
    """A bit for each mirror plane that passes through it."""

    @property
    def slowness(self) -> Any:
        """Its complex wavenumber over the job's. Without loss it is a real number."""
        return complex(self.ratio, self.ratio * self.loss) if self.loss else self.ratio


def spoken(sound_speed: float, *wavenumbers: float, digits: int = 6) -> str:
    """Return a wavenumber or the ends of a band for a message, such as "2 to 4 1/m (109 to 218 Hz)"."""
    ends = (" to ".join(f"{k * unit:.{digits}g}" for k in wavenumbers) for unit in (1, sound_speed / tau))
    return "{} 1/m ({} Hz)".format(*ends)


def as_wavenumbers(wavenumbers: Any, frequencies: Any, sound_speed: float) -> Array:
    """Return a list of wavenumbers, from whichever of the two is given."""
    if (wavenumbers is None) == (frequencies is None):
        raise InputError("give either wavenumbers, in 1/m, or frequencies, in hertz")
    given = np.atleast_1d(frequencies if wavenumbers is None else wavenumbers)
    if given.ndim != 1 or given.dtype.kind not in "iuf" or not len(given):
        raise InputError("wavenumbers or frequencies must be one real number or a list of one or more")
    return given.astype(float) * (2 * np.pi / sound_speed if wavenumbers is None else 1)
