"""What is known of a problem before it is solved, so that a request for outputs can be checked early."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError

from ..._points import as_points, place
from ...mesh import Mesh
from .._physics.superposition import Superposition
from .._physics.surface import Surface
from . import waveform
from .wav import check_channels


class Setup:
    """The surroundings and the sources of a problem.

    :attr:`Scattering.setup` and :attr:`Sweep.setup` give it. Its checks raise at once what the outputs of a
    long sweep would raise after it.
    """

    def __init__(
        self, _surface: Surface, _superposition: Superposition, _vibrating: Array, _positions: Array
    ) -> None:
        self._surface, self._superposition = _surface, _superposition
        self._columns, self._positions = _vibrating, _positions
        self.mesh: Mesh = _surface.shown
        """The mesh, with its images in any symmetry planes."""
        self.extent: float = _surface.extent
        """The longest path of a wave across the model, in metres at the speed of the outer medium."""
        self.interior: bool = _surface.interior
        """Whether the medium is a room, which has no far field."""
        self.ground = bool(_surface.ground)
        """Whether there is an infinite ground."""
        self.sound_speed: float = _superposition.sound_speed
        """In m/s."""
        self.vibrating: Array = _vibrating[_superposition.firsts]
        """For each source, whether it is a vibration."""
        self.known_frequencies: Array = _superposition.frequencies
        """Those at which the vibrations of structures are given, in hertz, if they are so at several."""

    @property
    def listeners(self) -> Array:
        """In an interior, points all over the room, at which the mesh's error is judged."""
        return self._surface.listeners

    @property
    def without_sound(self) -> str:
        """Where the points lie that are in no medium, in words."""
        others = ["under the ground"] * self.ground + ["outside the room"] * self.interior
        return ", or ".join(["inside a body or on its surface", *others])

    def in_medium(self, points: ArrayLike) -> Array:
        """Return whether each point lies where there is sound."""
        return self._surface.locate(as_points(points, "points")) >= 0

    def read_spectra(self, spectra: Any, wavenumbers: tuple[float, float]) -> Any:
        """Check the argument of :meth:`Sweep.filtered` on a band, and return it with its files read."""
        self._superposition.check(wavenumbers)
        filtered = self._superposition.filtered(spectra, self._columns)
        filtered.weights(np.array(wavenumbers))
        read = [spectrum for _, spectrum in filtered.spectra[len(self._superposition.spectra) :]]
        return dict(zip(spectra, read, strict=True)) if isinstance(spectra, Mapping) else read[0]

    def check_time_response(
        self, points: ArrayLike, frequencies: tuple[float, float], rate: int | None = None
    ) -> int:
        """Refuse a :meth:`Sweep.time_response` that cannot be made, or fit a WAV file. Returns its rate."""
        places, mesh = as_points(points, "points"), self._surface.mesh
        if not (heard := self.in_medium(places)).all():
            raise InputError(
                f"the microphone at {place(places[~heard][0])} m is in no medium, so it has no response in "
                "time; move it, and check its unit"
            )
        if (np.linalg.norm(places[:, None] - self._positions, axis=2) <= 1e-12).any():
            raise InputError("a microphone lies on a point source, so it has no response in time; move it")
        channels, paths = len(places) * len(self.vibrating), np.linalg.norm(places - mesh.center, axis=1)
        first, last = paths.min() - mesh.diameter, paths.max() + 2 * mesh.diameter
        check_channels(channels, rate := waveform.checked_rate(rate, frequencies[1]))
        waveform.first_period(
            frequencies, rate, (first / self.sound_speed, last / self.sound_speed), channels
        )
        return rate
