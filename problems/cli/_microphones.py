"""The options for microphones, and what they hear over the band and in time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from paramsolve import Array, InputError

from .. import bem
from ..bem import export
from ..text import place, read_points
from ._folder import Folder
from ._terminal import terminal

# Few microphones stand further off than both this many diameters and this many metres.
_FAR, _FAR_METRES = 50, 10.0
# Of more microphones than this, only the first are named.
_LISTED = 8
# Those of signal.wav, which then has 1 GB, and takes 3 GB to make.
_MAX_SAMPLES = 2**28


@dataclass(frozen=True)
class Microphones:
    """Those options."""

    microphones: tuple[Any, ...]
    microphone_file: Path | None
    unit: str
    impulse: bool
    signal: Path | None
    rate: int | None

    @cached_property
    def points(self) -> Array:
        """All of them, in metres."""
        if not (np.abs(self.microphones) < 1e100).all():
            raise InputError("--microphone needs finite numbers")
        single = bem.UNITS[self.unit] * np.reshape(self.microphones, (-1, 3))
        if self.microphone_file is None:
            return single
        return np.vstack([single, read_points(self.microphone_file, bem.UNITS, self.unit)])

    @cached_property
    def _signals(self) -> dict[str, tuple[Array | None, int | None]]:
        """The samples and the rate of each response in time, by the name of its files."""
        found: dict[str, tuple[Array | None, int | None]] = (
            {"impulse": (None, self.rate)} if self.impulse else {}
        )
        return found | ({"signal": export.read_wav(self.signal)} if self.signal else {})

    @property
    def names(self) -> list[str]:
        """Those of the files of the responses in time."""
        return [f"{name}.{suffix}" for name in self._signals for suffix in ("wav", "png")]

    def check(self, setup: bem.Setup, frequencies: tuple[float, float]) -> None:
        """Refuse now what could not be written later."""
        channels = len(self.points) * len(setup.vibrating)
        if self.rate and not self.impulse:
            raise InputError("--rate is that of --impulse; a --signal keeps its own")
        if self._signals and not channels:
            raise InputError("a response in time needs a place; add --microphone X Y Z")
        for samples, given in self._signals.values():
            rate = setup.check_time_response(self.points, frequencies, given)
            if samples is not None and len(samples) * channels > _MAX_SAMPLES:
                raise InputError(
                    f"signal.wav would have {len(samples) / rate:.3g} s on {channels:,} channels, over the"
                    f" limit of {_MAX_SAMPLES:,} samples; shorten the signal, or give the microphones to"
                    " evaluate in parts"
                )

    def doubt_unit(self, mesh: bem.Mesh) -> None:
        """Warn of a microphone that lies where it would if it were meant in another unit."""
        for point in self.points[:_LISTED]:
            distance = np.linalg.norm(point - mesh.center)
            if distance > max(_FAR * mesh.diameter, _FAR_METRES) and self.unit != "mm":
                doubt = "far from", "millimetres, pass --unit mm: the unit of scatter does not carry over"
            elif 0 < np.linalg.norm(point) < mesh.diameter / _FAR and self.unit != "m":
                doubt = "nearly at the origin of", "metres, leave out --unit"
            else:
                continue
            terminal.warn(
                f"The microphone at {place(point)} m is {doubt[0]} a model of {mesh.diameter:.3g} m. If "
                f"it is meant in {doubt[1]}."
            )

    def write(
        self, folder: Folder, sweep: bem.Sweep, points: Array, grid: Array, title: str
    ) -> dict[str, Any]:
        """Write the table and the responses in time at some points. Returns their part of the summary."""
        from ..bem import plots

        inside, facts = export.write_pressure(folder.path("pressure.csv"), sweep, points, grid), {}
        for point in points[~inside][:_LISTED]:
            terminal.say(f"Microphone at {place(point)} m")
        for point in points[inside][:_LISTED]:
            terminal.warn(
                f"The microphone at {place(point)} m is {sweep.setup.without_sound}; pressure.csv flags it."
            )
        if len(points) > _LISTED:
            terminal.say(f"{len(points):,} microphones in all; {inside.sum():,} of them are flagged")
        for name, (samples, rate) in self._signals.items():
            response = sweep.time_response(points, samples, rate=rate)
            scale = export.write_wav(folder.path(f"{name}.wav"), response)
            folder.figure(
                plots.plot_waveform(response, points, title=f"{title}; response to the {name}"), f"{name}.png"
            )
            terminal.say(f"{name}.wav has {response}. Full scale is {scale:.6g} Pa.")
            facts[name] = {
                "rate_hz": response.rate,
                "sample_of_time_0": response.lead,
                "full_scale_pa": scale,
                "flat_band_hz": response.band,
                "wrapped": response.wrapped,
            }
        return facts
