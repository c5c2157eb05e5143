"""Head-related transfer functions, from ears that vibrate."""

from __future__ import annotations

import numpy as np

from paramsolve import Array, InputError

from . import waveform
from .fields import Fields
from .radiation import vibrates
from .waveform import Waveform

# Up to this wavenumber times diameter, a transfer function is a short series in the frequency.
_STATIC = 1.5


def _centers(fields: Fields) -> Array:
    """Return where each vibration is, on average: (vibrations, 3)."""
    sizes = abs(fields.flows)
    return sizes.T @ fields.formulation.surface.mesh.centroids / sizes.sum(axis=0)[:, None]


def two_ears(fields: Fields) -> Array:
    """Return where the left and the right ear are, or refuse a sweep that is no head's."""
    paired = vibrates(fields) and len(fields.superposition.channels) == len(fields.superposition.firsts) == 2
    if paired and (centers := _centers(fields))[0, 1] > centers[1, 1]:
        return centers
    raise InputError(
        "this is no sweep of a head, which has two sources: the vibration of the left ear, at y > 0, and that"
        " of the right one"
    )


def transfer(fields: Fields, points: Array, wavenumbers: Array) -> Array:
    """Return the pressure over that of a point source at the origin with the same volume flow."""
    surface = fields.formulation.surface
    if not vibrates(fields) or surface.interior or surface.ground:
        raise InputError(
            "an HRTF needs ears that vibrate, as the only sources, in a free field; see find_ears"
        )
    radii, own = np.linalg.norm(points, axis=1), fields.flows
    if not radii.all() or not wavenumbers.all():
        raise InputError("an HRTF needs frequencies above 0, and points off the origin")
    if (abs(own.sum(axis=0)) < 0.5 * abs(own).sum(axis=0)).any():
        raise InputError("an ear must vibrate in phase all over; give it one velocity")
    flows = fields.superposition(
        np.broadcast_to(own.sum(axis=0), (len(wavenumbers), 1, own.shape[1])), wavenumbers
    )
    k = wavenumbers[:, None]
    free = -1j * k * np.exp(1j * fields.excitation.slowness * k * radii) / (4 * np.pi * radii)
    pressure = fields.superposition(fields.pressure(points, wavenumbers)[0], wavenumbers)
    return pressure / (free[:, :, None] * flows)


def impulses(fields: Fields, points: Array, rate: int | None, top: float) -> Waveform:
    """Return the impulse responses from 0 Hz up to a frequency: samples of shape (times, points, ears)."""
    mesh, hertz = fields.formulation.surface.mesh, fields.superposition.sound_speed / (2 * np.pi)
    low = max(fields.band[0], min(_STATIC / mesh.diameter, fields.band[1]) / 100)
    if low * mesh.diameter > _STATIC or 2 * low > fields.band[1]:
        raise InputError(
            "impulse responses need a sweep from"
            f" {min(_STATIC / mesh.diameter, fields.band[1] / 2) * hertz:.3g} Hz or lower, and this one"
            f" starts at {low * hertz:.4g} Hz"
        )

    def extended(frequencies: Array) -> Array:
        wavenumbers = frequencies / hertz
        below = wavenumbers < low
        values = transfer(fields, points, np.append(np.maximum(wavenumbers, low), [low, 2 * low]))
        # The real part is even in the frequency, and the imaginary part odd.
        x, (first, second) = wavenumbers[below, None, None] / low, values[-2:]
        even, odd = (x**2 - 1) / 3 * (second - first).real, (x**2 - 1) / 3 * (second / 2 - first).imag
        values[:-2][below] = first.real + even + 1j * x * (first.imag + odd)
        return values[:-2].conj()

    ahead = np.linalg.norm(_centers(fields), axis=1).max() / fields.superposition.sound_speed
    arrivals = -ahead, ahead + mesh.diameter / fields.superposition.sound_speed
    channels = len(points) * len(fields.superposition.firsts)
    return waveform.impulse(extended, (0.0, top), waveform.checked_rate(rate, top), arrivals, channels, 1.0)
