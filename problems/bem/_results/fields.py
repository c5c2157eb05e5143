"""From the solution on the surface to the field off it, in the exp(-i omega t) convention."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from paramsolve import Array, OutputModel, ReducedModel, storage
from paramsolve.backends.simd import WIDTH
from paramsolve.backends.threads import get_threads, parallel_map, serial_blas

from .._assembly.excitation import VIBRATION, Excitation
from .._assembly.potentials import Potentials, Probes
from .._formulations.choice import read_formulation, write_formulation
from .._formulations.protocol import Formulation
from .pieces import Piece

# Errors of the quadrature and of the series in the wavenumber, relative to the sweep's tolerance.
_QUADRATURE_SHARE, _SERIES_SHARE = 0.1, 1e-3
# A series takes about this many samples on each piece; fewer wavenumbers are evaluated directly.
_SERIES_SAMPLES = 33
# Targets in one output model, which bounds its memory.
_TARGETS = 256
_PROBES = 4 * WIDTH


@dataclass(frozen=True, eq=False)
class Fields:
    """All that the field of a sweep depends on. ``far`` targets are directions; the others are points."""

    formulation: Formulation
    excitation: Excitation
    zones: Array
    """The index of the impedance of each flux function, or -1."""
    pieces: list[Piece]
    model: ReducedModel
    tol: float

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest wavenumber, in 1/m."""
        return self.pieces[0].span.start, self.pieces[-1].span.stop

    def _admittances(self, wavenumbers: Array) -> Array:
        """Return :meth:`Piece.admittances_at`, each row from the piece that holds its wavenumber."""
        owner = np.minimum(
            np.searchsorted([piece.span.stop for piece in self.pieces], wavenumbers), len(self.pieces) - 1
        )
        values = np.zeros((len(wavenumbers), self.pieces[0].admittances.shape[1] + 1), dtype=complex)
        for k, piece in enumerate(self.pieces):
            values[owner == k] = piece.admittances_at(wavenumbers[owner == k])
        return values

    def _delays(self, targets: Array, far: bool) -> Array:
        """Return the path, in metres, from the body's center to each target."""
        center = self.formulation.unit.center
        return np.asarray(-targets @ center if far else np.linalg.norm(targets - center, axis=1))

    def _probes(self, wavenumbers: Array, targets: Array, far: bool) -> Probes:
        """Return a probe for each wavenumber and target, with s = 1 and d = 1 in the field's unit."""
        unit, count = self.formulation.unit, len(wavenumbers)
        places = targets if far else unit.scaled(targets)
        delays = np.zeros(len(targets)) if far else np.linalg.norm(places, axis=1)
        sizes = np.full(count * len(targets), unit.length if far else 1.0, dtype=complex)
        return Probes(
            np.repeat(wavenumbers * unit.length, len(targets)),
            np.tile(places, (count, 1)),
            np.tile(delays, count),
            sizes,
            sizes,
        )

    def _images(
        self, targets: Array, far: bool, wavenumbers: Array, vectors: Array, driven: bool = False
    ) -> Array:
        """Return the field of k vectors of unknowns, or if ``driven`` of k velocities.

        The shape is (wavenumbers, targets, k).
        """
        formulation, probes = self.formulation, self._probes(wavenumbers, targets, far)
        beta = np.repeat(self._admittances(wavenumbers), len(targets), axis=0)
        highest = self.band[1] * formulation.unit.length

        def block(part: slice) -> Array:
            potentials = Potentials(probes.part(part), far, _QUADRATURE_SHARE * self.tol, highest)
            if driven:
                return formulation.radiated(potentials, vectors)
            return formulation.field(potentials, beta[part][:, self.zones], vectors)

        step = _PROBES if len(probes.kappa) >= 2 * _PROBES * get_threads() else WIDTH
        with serial_blas():
            blocks = parallel_map(
                block, [slice(first, first + step) for first in range(0, len(probes.kappa), step)]
            )
        return np.vstack(blocks).reshape(len(wavenumbers), len(targets), -1)

    def _driven(self, targets: Array, far: bool, wavenumbers: Array) -> Array:
        """Return the part of the field that the vibrations radiate directly: (wavenumbers, targets, p)."""
        excitation = self.excitation
        out = np.zeros((len(wavenumbers), len(targets), len(excitation.kinds)), dtype=complex)
        if len(excitation.velocities):
            out[:, :, excitation.kinds == VIBRATION] = self._images(
                targets, far, wavenumbers, excitation.velocities.T, True
            )
        return out

    def output_model(
        self, targets: Array, far: bool, model: ReducedModel, conjugate: bool = False
    ) -> OutputModel:
        """Return the field as an output model of ``model``, which is this one's in any shape."""
        lowest = self.band[0] * self.formulation.unit.length
        return OutputModel.from_images(
            model,
            partial(self._images, targets, far),
            # A rigid body's field falls as kappa^2, and should stay accurate where it is small.
            max(_SERIES_SHARE * self.tol * min(lowest, 1) ** 2, 1e-12),
            offset=partial(self._driven, targets, far) if len(self.excitation.velocities) else None,
            delays=self._delays(targets, far)[:, None] + self.excitation.delays,
            conjugate=conjugate,
        )

    def evaluate(self, targets: Array, far: bool, wavenumbers: Array) -> Array:
        """Return the scattered field or the far field: shape (wavenumbers, targets, p)."""
        with serial_blas():
            if len(wavenumbers) > _SERIES_SAMPLES * len(self.pieces):
                parts = [targets[first : first + _TARGETS] for first in range(0, len(targets), _TARGETS)]
                return np.concatenate(
                    [self.output_model(part, far, self.model)(wavenumbers) for part in parts], axis=1
                )
            blocks, step = [], -(-2 * WIDTH // len(targets))
            for first in range(0, len(wavenumbers), step):
                own = wavenumbers[first : first + step]
                x = self.model(own)
                images = self._images(targets, far, own, np.hstack(list(x))).reshape(
                    len(own), len(targets), len(own), -1
                )
                blocks.append(np.einsum("ktkp->ktp", images) + self._driven(targets, far, own))
        delays = self._delays(targets, far)[:, None] + self.excitation.delays
        return np.asarray(np.concatenate(blocks) * np.exp(1j * wavenumbers[:, None, None] * delays))

    def pressure(self, points: Array, wavenumbers: Array) -> tuple[Array, Array]:
        """Return the scattered pressure, and which points lie outside the medium. Those get NaN."""
        silent = self.formulation.silent(points)
        values = np.full((len(wavenumbers), len(points), len(self.excitation.kinds)), complex(np.nan, np.nan))
        if not silent.all():
            values[:, ~silent] = self.evaluate(points[~silent], False, wavenumbers)
        return values, silent

    def unknowns(self, wavenumbers: Array) -> Array:
        """Return the solution, with each source's own phase: (wavenumbers, n, p)."""
        return np.asarray(
            self.model(wavenumbers) * np.exp(1j * wavenumbers[:, None, None] * self.excitation.delays)
        )

    def write(self, group: storage.Group) -> None:
        """Store all but the model and the tolerance."""
        write_formulation(group.create_group("surface"), self.formulation)
        self.excitation.write(group.create_group("sources"))
        storage.put(group, zones=self.zones)
        for k, piece in enumerate(self.pieces):
            piece.write(group.create_group(f"pieces/{k}"))

    @classmethod
    def read(cls, group: storage.Group, model: ReducedModel, tol: float) -> Fields:
        """Read what :meth:`write` stored."""
        pieces = [Piece.read(group[f"pieces/{k}"]) for k in range(len(group["pieces"]))]
        return cls(
            read_formulation(group["surface"]),
            Excitation.read(group["sources"]),
            storage.get(group, "zones")[0],
            pieces,
            model,
            tol,
        )
