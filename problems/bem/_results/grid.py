"""The wavenumbers at which a caller asks for an output."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError


def within(
    band: tuple[float, float],
    sound_speed: float,
    wavenumbers: ArrayLike | None,
    frequencies: ArrayLike | None,
) -> Array:
    """Return wavenumbers or frequencies as wavenumbers in a band. A band of one point needs neither."""
    (low, high), hertz = band, sound_speed / (2 * np.pi)
    if wavenumbers is None and frequencies is None and low == high:
        wavenumbers = low
    if (wavenumbers is None) == (frequencies is None):
        raise InputError("give either wavenumbers, in 1/m, or frequencies, in hertz")
    given = np.atleast_1d(frequencies if wavenumbers is None else wavenumbers)  # type: ignore[arg-type]
    if given.ndim != 1 or given.dtype.kind not in "iuf" or not len(given):
        raise InputError("wavenumbers or frequencies must be one real number or a list of one or more")
    values = given.astype(float) * (2 * np.pi / sound_speed if wavenumbers is None else 1)
    outside = ~((values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9)))
    if outside.any():
        raise InputError(
            f"{given[outside][0]:.8g} is outside the swept band: wavenumbers {low:.8g} to {high:.8g}, or "
            f"{low * hertz:.8g} to {high * hertz:.8g} Hz. Sweep a wider band"
        )
    return np.clip(values, low, high)
