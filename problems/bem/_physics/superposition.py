"""How the columns that are solved for add up to the caller's sources, at each frequency."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array, InputError, storage

from .spectra import Spectrum, as_spectrum

_SLACK = 1e-9


class Channel(NamedTuple):
    """What one column is to the caller."""

    source: int
    region: str = ""
    """The one region that it moves, if there is such."""
    order: int = 0
    """Its velocity is this derivative in time of what it was solved for."""
    frequencies: tuple[float, ...] = ()
    weights: tuple[complex, ...] = ()
    """Its factor at those frequencies, if it has any, and linear between them."""
    along: tuple[float, ...] = ()
    """The axis of its motion, if that is rigid."""


@dataclass(frozen=True, eq=False)
class Superposition:
    """The channels of all columns. Their weights, and the spectra, are in the caller's convention."""

    channels: tuple[Channel, ...]
    sound_speed: float
    convention: str
    spectra: tuple[tuple[Array, Spectrum], ...] = ()
    """Each with a mask of the columns that it acts on."""

    @property
    def firsts(self) -> Array:
        """The first column of each source."""
        return np.unique([channel.source for channel in self.channels], return_index=True)[1]

    @property
    def plain(self) -> bool:
        """Whether each column is a source as it stands."""
        varies = any(channel.order or channel.weights for channel in self.channels)
        return not (varies or self.spectra) and self.channels[-1].source == len(self.channels) - 1

    @property
    def frequencies(self) -> Array:
        """Those at which the vibrations of structures are known, if they are so at several."""
        return np.unique([value for channel in self.channels for value in channel.frequencies])

    def check(self, wavenumbers: tuple[float, float]) -> None:
        """Refuse a band on which a drive is not known."""
        low, high = np.array(wavenumbers) * self.sound_speed / (2 * np.pi)
        for channel in self.channels:
            if channel.order < 0 and not low:
                raise InputError("an acceleration has no velocity at 0 Hz; start the band above 0")
            known = channel.frequencies
            if known and not known[0] * (1 - _SLACK) <= low <= high <= known[-1] * (1 + _SLACK):
                raise InputError(
                    f"the vibration is known from {known[0]:g} to {known[-1]:g} Hz, and the band goes from "
                    f"{low:g} to {high:g} Hz; narrow the band"
                )

    def weights(self, wavenumbers: Array) -> Array:
        """Return the factor on each column, for exp(-i omega t): (wavenumbers, columns)."""
        omega = wavenumbers * self.sound_speed
        hertz, factors = omega / (2 * np.pi), np.ones((len(omega), len(self.channels)), dtype=complex)
        for k, channel in enumerate(self.channels):
            if channel.weights:
                factors[:, k] = np.interp(hertz, channel.frequencies, channel.weights)
        for columns, spectrum in self.spectra:
            factors[:, columns] *= spectrum(hertz)[:, None]
        factors = factors.conj() if self.convention == "+iwt" else factors
        return factors * (-1j * omega[:, None]) ** [channel.order for channel in self.channels]

    def __call__(self, values: Array, wavenumbers: Array) -> Array:
        """Turn values of shape (wavenumbers, any, columns) into those of the sources."""
        if self.plain:
            return values
        return np.add.reduceat(values * self.weights(wavenumbers)[:, None], self.firsts, axis=2)

    def filtered(self, given: Any, vibrating: Array) -> Superposition:
        """Return this with one spectrum on all columns of a mask, or with one for each of some regions."""
        regions = np.array([channel.region for channel in self.channels])
        if not vibrating.any():
            raise InputError("a spectrum acts on a vibration, and this job has none")
        if not isinstance(given, Mapping):
            return replace(self, spectra=(*self.spectra, (vibrating, as_spectrum(given, self.convention))))
        for name in given:
            if not name or str(name) not in regions:
                known = ", ".join(map(repr, dict.fromkeys(filter(None, regions.tolist())))) or "none"
                raise InputError(
                    f"the region {name!r} was not driven by itself; those that were: {known}. Sweep with a"
                    " Drive by region, or with --drive REGION=VALUE for each"
                )
        more = [(regions == str(name), as_spectrum(each, self.convention)) for name, each in given.items()]
        return replace(self, spectra=(*self.spectra, *more))

    def write(self, group: storage.Group) -> None:
        """Store the channels in a group, unless there is nothing to them."""
        if self.spectra:
            raise InputError("a file holds no spectra; save the sweep that this one was filtered from")
        if any(channel != Channel(k) for k, channel in enumerate(self.channels)):
            rows = [
                channel._asdict() | {"weights": [[value.real, value.imag] for value in channel.weights]}
                for channel in self.channels
            ]
            storage.put(group, channels=np.frombuffer(json.dumps(rows).encode(), dtype=np.uint8))

    @classmethod
    def read(cls, group: storage.Group, columns: int, sound_speed: float, convention: str) -> Superposition:
        """Read what :meth:`write` stored."""
        if "channels" not in group:
            return cls(tuple(map(Channel, range(columns))), sound_speed, convention)
        channels = []
        for row in json.loads(storage.get(group, "channels")[0].tobytes()):
            row["weights"] = [complex(*pair) for pair in row["weights"]]
            row |= {name: tuple(item) for name, item in row.items() if isinstance(item, list)}
            channels.append(Channel(**row))
        return cls(tuple(channels), sound_speed, convention)
