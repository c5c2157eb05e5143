"""From the solution on the surface to the field off it, in the exp(-i omega t) convention."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct

from paramsolve import Array, OutputModel, ReducedModel, storage
from paramsolve.backends.threads import serial_blas

from .. import _budget as budget
from .._assembly.excitation import VIBRATION, Excitation
from .._assembly.maps import Map, picking
from .._assembly.potentials import Potentials
from .._assembly.shortlist import Shortlist, Waves
from .._formulations.choice import read_formulation, write_formulation
from .._formulations.protocol import Formulation
from .._physics.superposition import Superposition
from .pieces import BandPiece

# Fields are integrated in single precision from this tolerance on.
_SINGLE_FROM, _ROUNDING = 2e-4, 1e-16
# A node of the interpolation has the whole basis to map, and costs as much as this many wavenumbers.
_NODE_COST = 1.3
# The work is done in parts of about this many numbers, which bounds its memory.
_NUMBERS = 2_000_000
# Rough seconds: of a triangle's integral, and of a complex product. Then, for a shortlist of directions,
# four times that of sampling one, and of the search over the square of its length.
_INTEGRAL, _PRODUCT, _SAMPLING, _SEARCH = 1e-8, 1e-10, 1.5e-3, 1e-4


def in_parts(items: Array, size: int, most: int = _NUMBERS) -> list[Array]:
    """Split some items, each of which takes ``size`` numbers, into parts of about ``most`` numbers."""
    return np.array_split(items, min(len(items) * size // most + 1, len(items)))


class _Probe(NamedTuple):
    """Where a field is asked for; see :class:`Potentials` for the rest."""

    targets: Array
    far: bool
    highest: float
    single: bool
    medium: int = 0
    """That in which the targets lie."""


@dataclass(frozen=True, eq=False)
class Fields:
    """All that the field of a sweep depends on. ``far`` targets are directions; the others are points.

    Its methods give the columns that were solved for, of which ``superposition`` makes the caller's sources.
    """

    formulation: Formulation
    excitation: Excitation
    zones: Array
    """The index of the impedance of each flux function, or -1."""
    pieces: list[BandPiece]
    model: ReducedModel
    tol: float
    superposition: Superposition

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest wavenumber, in 1/m."""
        return self.pieces[0].span.start, self.pieces[-1].span.stop

    @cached_property
    def flows(self) -> Array:
        """The integral of each vibration over each triangle, without the images under a ground."""
        surface, flux = self.formulation.surface, self.formulation.flux
        areas = surface.mesh.areas * ~surface.buried
        at_corners = Map(picking(flux.dofs, flux.size))(self.excitation.velocities.T)
        return at_corners.reshape(len(areas), 3, -1).mean(axis=1) * areas[:, None]

    def admittances(self, wavenumbers: Array) -> Array:
        """Return :meth:`BandPiece.admittances_at`, each row from the piece that holds its wavenumber."""
        owner = np.minimum(
            np.searchsorted([piece.span.stop for piece in self.pieces], wavenumbers), len(self.pieces) - 1
        )
        values = np.zeros((len(wavenumbers), self.pieces[0].admittances.shape[1] + 1), dtype=complex)
        for k, piece in enumerate(self.pieces):
            values[owner == k] = piece.admittances_at(wavenumbers[owner == k])
        return values

    def _delays(self, targets: Array, far: bool, media: Array | int) -> Array:
        """Return the path from the body's center to each target outside it, in metres times the slowness."""
        center = self.formulation.unit.center
        paths = -targets @ center if far else np.linalg.norm(targets - center, axis=1) * (media == 0)
        return paths * self.excitation.slowness

    def _potentials(self, probe: _Probe, wavenumbers: Array) -> Potentials:
        unit, tol = self.formulation.unit, budget.FIELD_QUADRATURE * self.tol * self.formulation.faintness
        places = probe.targets if probe.far else unit.scaled(probe.targets)
        delays = np.zeros(len(places)) if probe.far or probe.medium else np.linalg.norm(places, axis=1)
        highest = probe.highest * unit.length
        return Potentials(wavenumbers * unit.length, places, delays, probe.far, tol, highest, probe.single)

    def _images(self, probe: _Probe, wavenumbers: Array, x: Array) -> Array:
        """Return :meth:`Formulation.field` in the field's unit."""
        beta = self.admittances(wavenumbers)[:, self.zones]
        with serial_blas():
            values = self.formulation.field(self._potentials(probe, wavenumbers), beta, x, probe.medium)
        return values * self.formulation.unit.length if probe.far else values

    def _driven(self, probe: _Probe, wavenumbers: Array) -> Array:
        """Return the part of the field that is radiated directly: (wavenumbers, targets, vibrations)."""
        if not len(velocities := self.excitation.velocities):
            return np.zeros((len(wavenumbers), len(probe.targets), 0))
        with serial_blas():
            radiated = self.formulation.radiated(
                self._potentials(probe, wavenumbers), velocities.T, probe.medium
            )
        return radiated * self.formulation.unit.length if probe.far else radiated

    def _tol_from(self, lowest: float) -> float:
        """A rigid body's field falls as kappa^2, and should stay accurate where it is small."""
        return self.tol * self.formulation.faintness * min(lowest * self.formulation.unit.length, 1) ** 2

    def output_model(
        self, targets: Array, media: Array | None, model: ReducedModel, conjugate: bool
    ) -> OutputModel:
        """Return the field as an output model of ``model``, which is this one's in any shape.

        Points come with their ``media``, and directions with None.
        """
        sources, far = self.excitation, media is None
        media = np.zeros(len(targets), dtype=int) if media is None else media
        places = np.flatnonzero(sources.vibrating)[:, None] == np.arange(len(sources.kinds))

        unit = self.formulation.unit
        reach = unit.length if far else 1 / (1 + np.linalg.norm(unit.scaled(targets), axis=1))
        noise = _ROUNDING * (1 + self.band[1] * unit.length) * reach

        def by_medium(field: Callable[..., Array], *arguments: Array) -> Array:
            probes = [
                _Probe(targets[media == k], far, self.band[1], False, k) for k in np.unique(media).tolist()
            ]
            values = np.hstack([field(probe, *arguments) for probe in probes])
            return values[:, np.argsort(np.argsort(media, kind="stable"))]

        def offset(mu: Array) -> Array:
            values = by_medium(self._driven, mu) @ places + 0j
            incident = sources.incident(targets[media > 0], mu)
            values[:, media > 0] -= incident * np.exp(-1j * mu[:, None, None] * sources.delays)
            return values

        return OutputModel.from_images(
            model,
            partial(by_medium, self._images),
            max(budget.FIELD_MODEL * self._tol_from(self.band[0]), 1e-12),
            offset=offset if len(places) or media.any() else None,
            delays=self._delays(targets, far, media)[:, None] + sources.delays,
            conjugate=conjugate,
            # Along a soft ground or a flat sheet, the field is nothing but this.
            noise=(noise, noise * abs(sources.velocities).max(initial=0)),
        )

    def evaluate(
        self, targets: Array, far: bool, wavenumbers: Array, paired: bool = False, medium: int = 0
    ) -> Array:
        """Return the far field, the scattered field, or in a body the total one: (wavenumbers, targets, p).

        If ``paired``, each incident wave is taken at its own target alone, and that axis has length 1.
        """
        sources, delays = len(self.excitation.kinds), self._delays(targets, far, medium)
        out = np.empty((len(wavenumbers), 1 if paired else len(targets), sources), dtype=complex)
        owner, numbered = self.model.locate(wavenumbers), self.model.numbered_blocks()
        delays = (delays if paired else delays[:, None]) + self.excitation.delays
        with serial_blas():
            for piece in np.unique(owner):
                index = np.flatnonzero(owner == piece)
                patches = [patch for k, patch in numbered if k == piece]
                for k, values in self._on_piece(targets, far, wavenumbers[index], patches, paired, medium):
                    out[index[k]] = values * np.exp(1j * wavenumbers[index[k], None, None] * delays)
        return out

    def _on_piece(
        self, targets: Array, far: bool, wavenumbers: Array, patches: list[Any], paired: bool, medium: int
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the indices of some wavenumbers at a time, and the field there without its delays."""
        parts, kinds = [part for patch in patches for part in patch.parts], self.excitation.kinds
        single = self._tol_from(wavenumbers.min()) >= _SINGLE_FROM
        probe = _Probe(targets, far, patches[0].span.stop, single, medium)
        nodes = self._nodes(medium, wavenumbers, int(len(wavenumbers) / _NODE_COST))
        few = self._shortlist(probe, wavenumbers if nodes is None else nodes, parts)
        probe = probe._replace(targets=targets[few.chosen]) if few else probe
        if nodes is None:
            solved, driven = self._directly(probe, parts, wavenumbers), self._driven(probe, wavenumbers)
        else:
            solved, driven = self._through(nodes, probe, parts, wavenumbers)
        cuts = np.cumsum([sum(len(part.columns) for part in patch.parts) for patch in patches])[:-1]
        size = len(kinds) * (solved.shape[2] if paired else len(probe.targets))
        for k in in_parts(np.arange(len(wavenumbers)), size):
            mixed = zip(patches, np.split(solved[k], cuts, axis=2), strict=True)
            if paired:
                values = np.hstack([_at_own(patch, wavenumbers[k], part, few) for patch, part in mixed])
                yield k, values[:, None]
                continue
            values = np.dstack([patch.mix(wavenumbers[k], part) for patch, part in mixed])
            values[:, :, kinds == VIBRATION] += driven[k]
            yield k, few.weights.T @ values if few else values

    def _shortlist(self, probe: _Probe, wavenumbers: Array, parts: list[Any]) -> Shortlist | None:
        """Return a few directions that give all, if looking for them costs far less than it may save."""
        unit = self.formulation.unit
        count = len(probe.targets)
        vectors = sum(len(part.basis) for part in parts)
        # Both in seconds, for each direction.
        integrals = _INTEGRAL * len(unit.triangles.areas) * (4 + len(wavenumbers))
        each = integrals + _PRODUCT * self.formulation.size * vectors * len(wavenumbers)
        if not probe.far or each < _SAMPLING:
            return None
        band = wavenumbers.min() * unit.length, probe.highest * unit.length
        most = int(min(count / 3, np.sqrt(count * each / _SEARCH)))
        waves = Waves(
            unit.triangles, probe.targets, np.ones(count, dtype=bool), band, self.excitation.slowness
        )
        return waves.shortlist(budget.FIELD_QUADRATURE * self._tol_from(wavenumbers.min()), most)

    def _nodes(self, medium: int, wavenumbers: Array, most: int) -> Array | None:
        """Return the fewest Chebyshev nodes from which the field's map can be interpolated to wavenumbers."""
        unit, (low, high) = self.formulation.unit, (wavenumbers.min(), wavenumbers.max())
        if most < 2 or high - low < 1e-9 * high:
            return None
        # The map mixes waves along paths up to the body's radius, times kappa and the admittances.
        radius, tol = unit.radius * self.formulation.reach(medium), self._tol_from(low)
        fine = low + (high - low) * (chebyshev.chebpts1(128) + 1) / 2
        factors = np.column_stack([np.ones(len(fine)), self.admittances(fine)])
        waves = (
            (fine / high)[:, None]
            * factors
            * np.exp(1j * radius * np.array([[fine], [-fine]])).swapaxes(1, 2)
        )
        sizes = abs(dct(waves, axis=1)).max(axis=(0, 2)) / len(fine)
        count = int(np.flatnonzero(sizes > max(budget.FIELD_INTERPOLATION * tol, 1e-13)).max()) + 1
        return low + (high - low) * (chebyshev.chebpts1(count) + 1) / 2 if count <= min(most, 64) else None

    def _directly(self, probe: _Probe, parts: list[Any], wavenumbers: Array) -> Array:
        """Return the field of each column of some patches."""
        size = self.model.shape[0] * sum(len(part.columns) for part in parts)
        runs = in_parts(wavenumbers, size)
        return np.concatenate(
            [self._images(probe, own, np.dstack([part.solutions(own) for part in parts])) for own in runs]
        )

    def _through(
        self, nodes: Array, probe: _Probe, parts: list[Any], wavenumbers: Array
    ) -> tuple[Array, Array]:
        """Return :meth:`_directly` and :meth:`_driven`, by interpolating the maps from some nodes."""
        weights = _interpolation(nodes, wavenumbers)
        mixes = [(weights[:, :, None, None] * part.coordinates(wavenumbers)[:, None]) for part in parts]
        vectors = np.vstack([part.basis for part in parts]).T
        cuts = np.cumsum([len(part.basis) for part in parts])
        blocks = []
        for targets in in_parts(probe.targets, len(nodes) * cuts[-1]):
            images = np.split(
                self._images(probe._replace(targets=targets), nodes, vectors), cuts[:-1], axis=2
            )
            fields = (
                np.tensordot(mix, own, ([1, 2], [0, 2])) for mix, own in zip(mixes, images, strict=True)
            )
            blocks.append(np.hstack(list(fields)).swapaxes(1, 2))
        return np.concatenate(blocks, axis=1), np.tensordot(weights, self._driven(probe, nodes), 1)

    def pressure(self, points: Array, wavenumbers: Array) -> tuple[Array, Array]:
        """Return the scattered pressure, and which points lie in no medium. Those get NaN."""
        media = self.formulation.surface.locate(points)
        values = np.full((len(wavenumbers), len(points), len(self.excitation.kinds)), complex(np.nan, np.nan))
        for medium in np.unique(media[media >= 0]).tolist():
            values[:, media == medium] = self.evaluate(
                points[media == medium], False, wavenumbers, medium=medium
            )
        if (media > 0).any():
            values[:, media > 0] -= self.excitation.incident(points[media > 0], wavenumbers)
        return values, media < 0

    def unknowns(self, wavenumbers: Array) -> Array:
        """Return the solution, with each source's own phase: (wavenumbers, n, p)."""
        return self.model(wavenumbers) * np.exp(1j * wavenumbers[:, None, None] * self.excitation.delays)

    def write(self, group: storage.Group) -> None:
        """Store all but the model and the tolerance."""
        write_formulation(group.create_group("surface"), self.formulation)
        self.excitation.write(group.create_group("sources"))
        self.superposition.write(group["sources"])
        storage.put(group, zones=self.zones)
        for k, piece in enumerate(self.pieces):
            piece.write(group.create_group(f"pieces/{k}"))

    @classmethod
    def read(
        cls, group: storage.Group, model: ReducedModel, tol: float, sound_speed: float, convention: str
    ) -> Fields:
        """Read what :meth:`write` stored."""
        pieces = [BandPiece.read(group[f"pieces/{k}"]) for k in range(len(group["pieces"]))]
        return cls(
            read_formulation(group["surface"]),
            Excitation.read(group["sources"]),
            storage.get(group, "zones")[0],
            pieces,
            model,
            tol,
            Superposition.read(group["sources"], model.shape[1], sound_speed, convention),
        )


def _interpolation(nodes: Array, wavenumbers: Array) -> Array:
    """Return the matrix from values at Chebyshev nodes to those at the wavenumbers that they span."""
    at, known = (
        chebyshev.chebvander((x - nodes.mean()) * 2 / np.ptp(wavenumbers), len(nodes) - 1)
        for x in (wavenumbers, nodes)
    )
    return at @ np.linalg.inv(known)


def _at_own(patch: Any, wavenumbers: Array, solved: Array, few: Shortlist | None) -> Array:
    """Return the field of each source of a patch at its own target, from those of the solved columns.

    To mix all sources at all targets would take the square of their number.
    """
    own = few.weights[:, patch.columns].T @ solved if few else solved[:, patch.columns]
    count = solved.shape[2]
    shares = patch.mix(wavenumbers, np.broadcast_to(np.eye(count), (len(wavenumbers), count, count)))
    return np.einsum("kpq,kqp->kp", own, shares)
