"""From a response on a band to one in time. docs/time.md has the method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from paramsolve import Array, InputError

from .._errors import warn

# The top edge takes this part of the highest frequency, the lower one an octave, and neither more than the
# second part of the band.
_TOP_EDGE, _WIDEST_EDGE = 0.1, 1 / 3
# An edge rings for about so many periods of its width.
_RINGING = 3.0
# What is cut off or wraps around, relative to the response's norm. Some frequencies off the grid show a
# delay of whole periods, by a misfit beyond the second.
_TAIL, _MISFIT, _PROBES = 1e-3, 0.02, 5
# The samples of all responses and of one, and the frequencies in the band and in one call.
_MAX_NUMBERS, _MAX_LENGTH, _MAX_FREQUENCIES, _CHUNK = 2**27, 2**24, 2**18, 4096
_RATES = (48_000, 96_000, 192_000)
# The part of a signal's energy that may lie outside the flat band without a warning.
_OUTSIDE = 0.01


@dataclass(frozen=True, eq=False)
class Waveform:
    """A pressure in time, in pascals."""

    samples: Array
    """Shape (times, points), and a last axis for a list of sources."""
    rate: int
    """Samples a second."""
    lead: int
    """The sample of time 0. Those before it hold the ringing of the band's edges, and early arrivals."""
    band: tuple[float, float]
    """Where the response is unchanged, in hertz. It fades to nothing at the ends of the swept band."""
    wrapped: float
    """The estimated part of the impulse response's norm that is cut off, or has wrapped around."""

    @property
    def times(self) -> Array:
        """The time of each sample, in seconds."""
        return (np.arange(len(self.samples)) - self.lead) / self.rate

    def __str__(self) -> str:
        return (
            f"{len(self.samples):,} samples at {self.rate:,} Hz, with time 0 at sample {self.lead:,};"
            f" unchanged from {self.band[0]:.5g} to {self.band[1]:.5g} Hz, with zero-phase fades to the ends"
            f" of the band; {self.wrapped:.0e} of it is cut off or wrapped around"
        )


def checked_rate(rate: float | None, highest: float) -> int:
    """Return a sampling rate, by default a usual one that holds a frequency."""
    if rate is None:
        return next((each for each in _RATES if each >= 2 * highest), int(np.ceil(highest / 24_000)) * 48_000)
    if not isinstance(rate, Real) or not 1 <= rate < 2**31 or rate != int(rate):
        raise InputError(f"rate must be a whole number of samples a second, got {rate!r}")
    return int(rate)


def edges(band: tuple[float, float], rate: int) -> Array:
    """Return where the fade at the bottom starts and ends, and that at the top."""
    low, high = band[0], min(band[1], rate / 2)
    if high < 1.01 * low:
        raise InputError(
            f"a response in time needs a band below half the sampling rate of {rate} Hz, and this one goes"
            f" from {band[0]:g} to {band[1]:g} Hz; sweep a wider band, or raise the rate"
        )
    widest = _WIDEST_EDGE * (high - low)
    return np.array([low, low + min(low, widest), high - min(_TOP_EDGE * high, widest), high])


def _ringing(marks: Array) -> float:
    """Return for how many seconds the :func:`edges` ring."""
    widths = np.diff(marks)[[0, 2]]
    return float(_RINGING / widths[widths > 0].min())


def _fits(size: int, marks: Array, rate: int, first: float, channels: int) -> bool:
    """Return whether a period of so many samples is within the limits, after ``first`` silent seconds."""
    length = size + max(first, 0) * rate
    frequencies = size * (marks[3] - marks[0]) / rate
    return bool(
        length * channels <= _MAX_NUMBERS and length <= _MAX_LENGTH and frequencies <= _MAX_FREQUENCIES
    )


def first_period(band: tuple[float, float], rate: int, arrivals: tuple[float, float], channels: int) -> int:
    """Return the number of samples that :func:`impulse` starts with, or refuse too many."""
    marks = edges(band, rate)
    size = 2 * (int(rate * (2 * _ringing(marks) + np.ptp(arrivals))) + 8)
    if not _fits(size, marks, rate, arrivals[0], channels):
        raise InputError(
            f"{channels:,} responses of {size / rate + max(arrivals[0], 0):.3g} s at {rate:,} Hz are too many"
            f" samples: the limit is {_MAX_LENGTH:,} for one, and {_MAX_NUMBERS:,} for all. Take fewer or"
            " nearer points, a lower rate, or a band that starts higher or at 0"
        )
    return 2 * int(scipy.fft.next_fast_len(size // 2, real=True))


def impulse(
    transfer: Callable[[Array], Array],
    band: tuple[float, float],
    rate: int,
    arrivals: tuple[float, float],
    channels: int,
    floor: float = 0.0,
) -> Waveform:
    """Return the response to one unit sample.

    Args:
        transfer: Gives the response at some frequencies in the band, for exp(+i omega t).
        arrivals: When the first sound may arrive, and the last that took a straight way, in seconds.
        channels: The number of values at each frequency.
        floor: A response that is weaker than this at most frequencies is judged as if it were not.
    """
    marks, size = edges(band, rate), first_period(band, rate, arrivals, channels)
    first, lead = int(np.floor(arrivals[0] * rate)), int(np.ceil(_ringing(marks) * rate))
    probes = marks[1] + (marks[2] - marks[1]) * ((np.arange(1, _PROBES + 1) * 0.5 * (5**0.5 - 1)) % 1)
    spectrum = np.zeros(0)
    while True:
        hertz = np.arange(size // 2 + 1) * rate / size
        fade = (
            np.sin(np.pi / 2 * np.interp(hertz, marks, [marks[0] == marks[1], 1, 1, 0], left=0, right=0)) ** 2
        )
        fresh = (fade > 0) & ((np.arange(len(hertz)) % 2 == 1) | (not len(spectrum)))
        asked = np.append(hertz[fresh], probes)
        values = np.concatenate([transfer(own) for own in np.array_split(asked, len(asked) // _CHUNK + 1)])
        spectrum, earlier = np.zeros((len(hertz), channels), dtype=complex), spectrum
        spectrum[:: 2 if len(earlier) else len(hertz)] = earlier if len(earlier) else 0
        spectrum[fresh] = fade[fresh, None] * values[:-_PROBES].reshape(-1, channels)
        # A quarter of the period lies before the first arrival. The last quarter should then be silent.
        start = first - size // 4
        samples = np.roll(scipy.fft.irfft(spectrum, size, axis=0), -start, axis=0)
        energies = np.vecdot(samples.T, samples.T)
        energies = np.maximum(
            energies, max(1e-12 * energies.max(), 2 * floor**2 * (fade**2).sum() / size, 1e-300)
        )
        wrapped = float(np.sqrt(((samples[-size // 4 :] ** 2).sum(axis=0) / energies).max()))
        turns = (2 * np.pi * probe / rate * (start + np.arange(size)) for probe in probes)
        found = np.array([np.cos(turn) @ samples - 1j * (np.sin(turn) @ samples) for turn in turns])
        expected = values[-_PROBES:].reshape(-1, channels)
        typical = np.sqrt(energies * size / (2 * (fade**2).sum()))
        misfit = float(
            np.median(abs(found - expected) / np.maximum(abs(expected), 0.1 * typical), axis=0).max()
        )
        wrapped = max(wrapped, min(misfit, 1) * (misfit > _MISFIT))
        if wrapped <= _TAIL or not _fits(2 * size, marks, rate, arrivals[0], channels):
            break
        size *= 2
    if wrapped > _TAIL:
        warn(
            f"The response has not died away after {0.75 * size / rate:.3g} s, so about {wrapped:.1%} of it"
            " wraps around. Add damping, or take a narrower band or fewer points."
        )
    del spectrum, earlier
    shares = samples**2 / energies
    early, late = (
        min(int(channel.cumsum().searchsorted(_TAIL**2 / 4, "right")) for channel in own.T)
        for own in (shares, shares[::-1])
    )
    begin = min(early, first - lead - start)
    stop = max(size - late, int(arrivals[1] * rate) + lead - start)
    wrapped = max(wrapped, float(np.sqrt((shares[:begin].sum(axis=0) + shares[stop:].sum(axis=0)).max())))
    kept = np.pad(samples[begin:stop], [(max(start + begin, 0), 0), (0, 0)])
    flat = float(marks[1]), float(marks[2])
    return Waveform(kept.reshape(-1, *values.shape[1:]), rate, max(-start - begin, 0), flat, wrapped)


def as_signal(signal: ArrayLike) -> Array:
    """Check the samples of a source."""
    samples = np.asarray(signal)
    if (
        samples.ndim != 1
        or samples.dtype.kind not in "iuf"
        or not len(samples)
        or not np.isfinite(samples).all()
    ):
        raise InputError(f"a signal is one row of finite real numbers; got shape {samples.shape}")
    return samples.astype(float)


def convolved(response: Waveform, signal: Array) -> Waveform:
    """Return the response to a signal that starts at time 0, from that to a unit sample."""
    from scipy.signal import oaconvolve

    size = scipy.fft.next_fast_len(max(2 * len(signal), 4096), real=True)
    energies, hertz = abs(scipy.fft.rfft(signal, size)) ** 2, scipy.fft.rfftfreq(size, 1 / response.rate)
    low, high = response.band
    if (share := energies[(hertz < low) | (hertz > high)].sum() / (energies.sum() + 1e-300)) > _OUTSIDE:
        warn(
            f"{share:.0%} of the signal's energy lies outside {low:.5g} to {high:.5g} Hz, and is weakened or"
            " left out. Sweep a wider band to keep it."
        )
    filters = response.samples.reshape(len(response.samples), -1)
    heard = np.empty((filters.shape[1], len(filters) + len(signal) - 1))
    for row, own in zip(heard, filters.T, strict=True):
        row[:] = oaconvolve(own, signal)
    return replace(response, samples=heard.T.reshape(-1, *response.samples.shape[1:]))
