"""The far field on two circles through a radiator's axis, and its FRD files."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError, storage

from ..._points import named
from .._physics.sources import as_directions
from .fields import Fields
from .radiation import level

PLANES = ("horizontal", "vertical")
# An axis is upright if it has more than this along z.
_UPRIGHT = 0.9


@dataclass(frozen=True, eq=False)
class Polars:
    """The far field f, in Pa m, by frequency and angle. Directions into a ground have NaN."""

    frequencies: Array
    angles: Array
    """In degrees from the axis, from -180 to 180."""
    horizontal: Array
    """Shape (frequencies, angles), and a last axis for a list of sources."""
    vertical: Array
    axis: Array
    side: Array
    """The direction of +90 degrees in the horizontal plane: ``up`` cross ``axis``."""
    up: Array
    """That in the vertical plane."""
    convention: str

    @property
    def level_on_axis(self) -> Array:
        """The sound pressure level at 1 m, in dB re 20 uPa, by frequency."""
        return level(self.horizontal[:, len(self.angles) // 2])

    @property
    def _rows(self) -> Array:
        """The index of each distinct frequency above 0, in rising order."""
        rows = np.unique(self.frequencies, return_index=True)[1]
        return rows[self.frequencies[rows] > 0]

    def _plane(self, plane: str, source: int) -> tuple[Array, Array]:
        """Return the far field of one source in a plane, and the direction of 90 degrees there."""
        if plane not in PLANES:
            raise InputError(f"plane must be 'horizontal' or 'vertical', got {plane!r}")
        values, ahead = (self.horizontal, self.side) if plane == PLANES[0] else (self.vertical, self.up)
        return values.reshape(*values.shape[:2], -1)[..., source], ahead


def frame(axis: Array, up: ArrayLike | None) -> tuple[Array, Array]:
    """Return the side and the top of an axis. By default that is +z, or +y for an upright axis."""
    tops = as_directions(np.eye(3)[1 if abs(axis[2]) > _UPRIGHT else 2] if up is None else up, "up")
    side = np.cross(tops[0], axis)
    if len(tops) != 1 or np.linalg.norm(side) < 1e-6:
        raise InputError(f"up must be one direction, and another than that of the axis, {named(axis)}")
    side /= np.linalg.norm(side)
    return side + 0.0, np.cross(axis, side) + 0.0


def angles(step: float) -> Array:
    """Return all angles of a circle, in degrees."""
    if not isinstance(step, Real) or not 0.1 <= step <= 90 or abs(180 / step - round(180 / step)) > 1e-9:
        raise InputError(f"the step of the angles must divide 180 degrees, and be 0.1 to 90; got {step!r}")
    count = round(180 / step)
    return np.arange(-count, count + 1) * 180 / count


def circles(fields: Fields, wavenumbers: Array, degrees: Array, axis: Array, *ahead: Array) -> Array:
    """Return the far field from the axis towards some directions: (wavenumbers, circles, angles, p)."""
    surface, turn = fields.formulation.surface, np.radians(degrees)[:, None]
    directions = np.vstack([np.cos(turn) * axis + np.sin(turn) * each for each in ahead]).round(13)
    # Mirror planes go through the origin, so an even field is the same on both sides in phase too.
    parities = fields.formulation.parities
    even = [k for k in surface.alike(parities) if k < 2 or not surface.ground]
    directions[:, even] = abs(directions[:, even])
    heard = (directions[:, 2] >= 0) | (not surface.ground)
    distinct, index = np.unique(directions[heard] + 0.0, axis=0, return_inverse=True)
    found = fields.superposition(fields.evaluate(distinct, True, wavenumbers), wavenumbers)
    values = np.full((len(wavenumbers), len(directions), found.shape[2]), complex(np.nan, np.nan))
    values[:, heard] = found[:, index.ravel()]
    return values.reshape(len(wavenumbers), len(ahead), len(degrees), -1)


def _frd_name(plane: str, angle: float) -> str:
    """Return the name of the file for an angle in degrees."""
    return f"polar_{plane[:3]}{f'{angle:+08.3f}'.rstrip('0').rstrip('.')}.frd"


def frd_names(step: float) -> list[str]:
    """Return the names of the files that :func:`write_frd` writes for polars of this step, in degrees."""
    return [_frd_name(plane, angle) for plane in PLANES for angle in angles(step)[1:].tolist()]


def write_frd(folder: storage.Location, polars: Polars, *, source: int = 0) -> list[Path]:
    """Write a file such as polar_hor+030.frd for each plane and angle, and return their paths.

    Its rows have the frequency in hertz, the sound pressure level at 1 m in dB re 20 uPa, and the phase in
    degrees. That is for exp(+iwt), and without the time of flight from the origin.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths, rows = [], polars._rows
    for plane in PLANES:
        values, ahead = polars._plane(plane, source)
        values = values[rows] if polars.convention == "+iwt" else values[rows].conj()
        for angle, column in zip(polars.angles[1:].tolist(), values.T[1:], strict=True):
            if np.isnan(column).any():
                continue
            heading = (
                f"paramsolve: {plane}, {angle:g} degrees from {named(polars.axis)} towards {named(ahead)}\n"
                "Far field at 1 m, RMS, re 20 uPa. Phase for exp(+iwt), less the time of flight from the"
                " origin\n"
                "Freq(Hz) SPL(dB) Phase(degrees)"
            )
            table = np.column_stack(
                [polars.frequencies[rows], level(column).clip(-300), np.angle(column, True)]
            )
            paths.append(Path(folder) / _frd_name(plane, angle))
            with storage.atomic(paths[-1]) as temporary:
                np.savetxt(temporary, table, ["%.6f", "%.4f", "%.3f"], header=heading, comments="* ")
    return paths
