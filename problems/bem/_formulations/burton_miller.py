"""Walls, sheets and interfaces, by Burton and Miller's equation for the total pressure u in each medium.

With normals into a medium, its field is u_inc + D u - S q, and on its boundary

    c (M / 2 - K) u + W u + (M / 2 + K' + c S) q = c u_inc + du_inc/dn.

The flux q is i kappa (v - beta u) times the density on a wall. On a soft wall it is unknown in place of u,
and on an interface beside u. On a sheet, u is the jump and c is 0. On a patch in the ground only the terms
with c are left, since the ground has no normal derivative. Each medium's equation holds for its own waves
alone, so none brings a spurious resonance.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from paramsolve import Array

from .._assembly.domain import Domain
from .._assembly.excitation import Excitation
from .._assembly.maps import Map, picking
from .._assembly.potentials import Potentials
from .._assembly.space import Space
from .._assembly.traces import ONE, ZERO, Factor
from .._physics.scene import Scene
from .._physics.surface import GROUND, VOID
from .combined import Combined
from .defects import media_defect
from .enclosures import Enclosures
from .functions import numbered, on_faces
from .preconditioners import BlockInverse, Part
from .products import LeftSide
from .protocol import Blocks, Layers, Preconditioner
from .unknowns import Unknowns

_MINUS = Factor(-1.0)


class BurtonMiller(Combined):
    """See :class:`Formulation`. The columns of a tensor are those of u, of its jumps, and of q."""

    # Both keep products on irregular meshes within about half the tolerance.
    free_cancellation, hyper_strength = 2.5, 0.04
    # A rigid body scatters as kappa^2 at low frequency, which the errors of a wide piece would swamp.
    low_piece = 1.0
    # The preconditioner has sparse factorizations.
    steps_per_digit, solver_bytes = 4.5, 6000

    @classmethod
    def suits(cls, scene: Scene) -> bool:
        return True

    def _set_up(self) -> None:
        self._unknowns, self._enclosures = Unknowns(self.surface), Enclosures(self.unit, self.surface)
        self.domains, self._columns, self._wall_columns = zip(
            *map(self._domain, range(len(self.couplings))), strict=True
        )
        self.faintness = self._enclosures.contrast

    def _domain(self, k: int) -> tuple[Domain, Any, Any]:
        """Return a medium's domain, and the maps to its columns from all functions and the walls' flux."""
        surface, unknowns, c = self.surface, self._unknowns, self.couplings[k]
        before, behind, walls = surface.front == k, surface.back == k, self.flux.size
        pressure, pressures = numbered(on_faces(unknowns.pressure, before, behind))
        jump, jumps = numbered(on_faces(unknowns.jumps, before, behind))
        labels = np.where(unknowns.flux >= 0, walls + unknowns.flux, self.flux.dofs)
        flux, fluxes = numbered(on_faces(labels, before, behind))
        # Behind an interface the normal is turned. A patch in the ground is its own image, and counts twice.
        weights = np.full(len(fluxes), surface.media[k].density)
        weights[np.isin(fluxes, labels[behind])] *= -1
        weights[np.isin(fluxes, labels[surface.back == GROUND])] *= 2
        index = np.concatenate([walls + pressures, walls + jumps, fluxes])
        factors = scipy.sparse.diags_array(np.append(np.ones(len(index) - len(fluxes)), weights))
        columns = scipy.sparse.csc_array(factors @ picking(index, walls + unknowns.size))
        hats, patches = (numbered(on_faces(table, before, behind))[0] for table in unknowns.rows[::2])
        tests = [(hats, c, ONE), (jump, ZERO, ONE), (patches, c, ZERO)]
        trials = [(pressure, ZERO, _MINUS), (jump, ZERO, _MINUS), (flux, ONE, ZERO)]
        domain = Domain.of(self.unit, surface, k, tests, trials, c.times(Factor(0.5)))
        return domain, columns[:, walls:], columns[:, :walls]

    @cached_property
    def _left_side(self) -> LeftSide:
        expand, sizes = self._expand.matrix, [domain.rows.size for domain in self.domains]
        reduce = expand.T @ scipy.sparse.diags_array(np.repeat(self._enclosures.weights, sizes))
        columns = scipy.sparse.vstack(self._columns) @ expand, scipy.sparse.vstack(self._wall_columns)
        in_ground = self._unknowns.at(self._unknowns.patches)
        patches = in_ground.T @ self._broken().mass @ in_ground @ expand if in_ground.nnz else 0
        media = np.repeat(np.arange(len(sizes)), sizes)[self._functions, None]
        slownesses = np.array([medium.slowness for medium in self.surface.media])
        return LeftSide(self.domains, columns, reduce, patches, (self._offsets[media], slownesses[media]))

    def _broken(self) -> Space:
        """Return the space with a function for each corner."""
        return self.unit.space(np.arange(self.unit.mesh.triangles.size).reshape(-1, 3))

    @cached_property
    def _functions(self) -> Array:
        """One of the functions that each unknown combines."""
        basis = scipy.sparse.csc_array(self._expand.matrix)
        return basis.indices[basis.indptr[:-1]]

    @cached_property
    def _pressures(self) -> Any:
        return self._unknowns.pressures @ self._expand.matrix

    @cached_property
    def _fluxes(self) -> Any:
        return self._unknowns.at(self._unknowns.flux) @ self._expand.matrix

    @property
    def corners(self) -> Any:  # type: ignore[override]
        return scipy.sparse.vstack([self._pressures, self._fluxes], format="csr")

    @cached_property
    def _to_walls(self) -> Map:
        functions, first = np.unique(self.flux.dofs, return_index=True)
        return Map(self._pressures[first[functions >= 0]])

    def on_walls(self, x: Array) -> Array:
        return self._to_walls(x)

    def product(self, kappa: Array, beta: Array, x: Array, layers: Layers) -> Blocks:
        fluxes = (-1j * kappa[:, None] * beta)[:, :, None] * self.on_walls(x) if beta.any() else None
        return self._left_side(kappa, x, fluxes, layers)

    def loads(self, kappa: Array, sources: Excitation, tol: float, layers: Layers) -> Array:
        tested = [sources.tested(self.unit, test, kappa, tol) for test in self.domains[0].tests]
        rows = self.domains[0].rows.size
        b = Map(self._left_side.reduce.matrix[:, :rows])(np.concatenate(tested, axis=1))
        if len(sources.velocities):
            still = np.zeros((self.size, len(sources.velocities)), dtype=complex)
            moved = self._left_side(kappa, still, 1j * kappa[:, None, None] * sources.velocities.T, layers)
            b[:, :, sources.vibrating] = np.negative(moved)
        return b

    def gains(self, lowest: float) -> Array:
        return self._enclosures.gains(lowest, [domain.scale for domain in self.domains])

    @cached_property
    def _parts(self) -> list[Part]:
        """The unknowns that are preconditioned together."""
        surface, unknowns, parts, broken = self.surface, self._unknowns, [], self._broken()
        matrices = broken.mass, broken.stiffness

        def add(kind: Any, media: tuple[int, ...], values: Any, *tables: Array) -> None:
            index = [np.flatnonzero(np.isin(self._functions, table)) for table in tables]
            if len(index[0]):
                own = values[:, index[0]]
                parts.append(Part(kind, media, index, *(own.T.tocsr() @ matrix @ own for matrix in matrices)))

        for k in range(len(self.domains)):
            own = surface.front == k
            walls = np.append(unknowns.pressure[own & ~surface.interfaces], unknowns.jumps[np.tile(own, 2)])
            add("wall", (k,), self._pressures, walls)
            add("soft", (k,), self._fluxes, unknowns.flux[own & (surface.back == VOID)])
            add("patch", (k,), self._pressures, unknowns.patches[own])
            if k:
                skin, media = surface.interfaces & (surface.back == k), (surface.around(k), k)
                add("interface", media, self._pressures, unknowns.pressure[skin], unknowns.flux[skin])
        return parts

    def preconditioner(self, band: tuple[float, float]) -> Preconditioner:
        surface, weights = self.surface, self._enclosures.weights
        inverse = BlockInverse(self._parts, surface.media, self.couplings, weights, band)
        # The share of each function of the flux in the mean admittance of each medium's walls.
        areas = self.unit.mesh.areas * ~surface.interfaces * (surface.back != VOID) * (surface.back != GROUND)
        shares = areas / (3 * np.bincount(surface.front, areas)[surface.front] + 1e-300)
        means = (picking(surface.front.repeat(3), len(weights)).T * shares.repeat(3)) @ picking(
            self.flux.dofs, self.flux.size
        )
        return lambda kappa, beta: inverse.at(kappa, means @ beta)

    def spectrum(self, kappa: Array, admittances: Array) -> list[Array]:
        factors, top = [np.ones(len(kappa))], kappa.max()
        for coupling, medium in zip(self.couplings, self.surface.media, strict=True):
            c = coupling(kappa * medium.slowness)
            factors += [c / abs(c).max(), kappa * c / (top * abs(c).min())]
            if self.flux.size:
                # The load of a vibration is proportional to kappa, and must be accurate where it is small.
                factors.append(kappa * c / (max(kappa.min(), 1e-3 * top) * abs(c).min()))
            for zone in medium.density * admittances.T:
                term = kappa * zone * c / abs(c).min()
                factors.append(term / (abs(c) + abs(kappa * zone)).min())
        return factors

    def _represented(self, potentials: Potentials, medium: int, x: Array | None, flux: Array | None) -> Array:
        """Return D u - S q in a medium, for some unknowns and a flux of the walls that lacks its i kappa."""
        total, z = 0, None if x is None else self._expand(x)
        for k, weight in self._enclosures.shares(medium, potentials.kappa):
            domain, first = self.domains[k], 0
            waves = potentials.slowed(domain.medium.slowness)
            for trial in domain.trials:
                own, first = slice(first, first + trial.space.size), first + trial.space.size
                for matrix, values, factor in [
                    (self._columns[k], z, weight),
                    (self._wall_columns[k], flux, 1j * potentials.kappa * weight),
                ]:
                    if values is not None and (part := matrix[own]).nnz:
                        total = total - factor[:, None, None] * waves(trial, Map(part)(values))
        count = (flux if z is None else z).shape[-1]  # type: ignore[union-attr]
        return np.zeros((len(potentials.kappa), len(potentials.targets), count), dtype=complex) + total

    def field(self, potentials: Potentials, beta: Array, x: Array, medium: int) -> Array:
        flux = -beta[:, :, None] * self.on_walls(x) if beta.any() else None
        return self._represented(potentials, medium, x, flux)

    def reach(self, medium: int) -> float:
        return max(super().reach(medium), self._enclosures.slowest)

    def radiated(self, potentials: Potentials, velocities: Array, medium: int) -> Array:
        return self._represented(potentials, medium, None, velocities)

    def traces(self, kappa: Array, beta: Array, x: Array, velocities: Array) -> tuple[Array, Array]:
        walls = 1j * kappa[:, None, None] * (velocities - beta[:, :, None] * self.on_walls(x))
        x, walls = (np.hstack(list(part)) for part in (x, walls))
        flux = Map(self._fluxes)(x) + Map(picking(self.flux.dofs, self.flux.size))(walls)
        shape = len(flux), len(kappa), -1
        return Map(self._pressures)(x).reshape(shape), flux.reshape(shape)

    def defect(self, kappa: float, beta: Array, x: Array, velocities: Array) -> tuple[Array, Array]:
        at_corners = 1j * kappa * picking(self.flux.dofs, self.flux.size)
        yielding = at_corners @ (-beta[:, None] * self.on_walls(x))
        values = self._pressures @ x, self._fluxes @ x + at_corners @ velocities + yielding, yielding
        load, causes = media_defect(
            self._kinks, self.surface, self.couplings, self._unknowns.tests, kappa, *values
        )
        return self._left_side.reduce(load), causes

    def on_surface(self, x: Array) -> dict[str, Array]:
        sheets = self.surface.sheets
        found = {"pressure": self._at_vertices(self._pressures, ~sheets, x)}
        if sheets.any():
            jump = self._at_vertices(self._pressures, sheets, x)
            found["density"] = np.where(np.isnan(found["pressure"]), jump, found["pressure"])
        return found
