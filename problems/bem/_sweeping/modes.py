"""Many sources through a few *modes*: the combinations of them that a singular value decomposition gives.

The cost of a sweep then follows the number of independent sources. Modes that count little are
solved only as far as they count.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from paramsolve import Array, ReducedModel

from .._assembly.excitation import PLANE, POINT, Excitation
from .._assembly.shortlist import Waves
from .._assembly.unit_mesh import UnitMesh

# Modes need a tighter tolerance, so they must save this many sources and this share of them.
_LEAST_SAVED, _SAVED_SHARE = 8, 0.1
# The residual of a small mode is relative to this part of the size of a source.
_FLOOR = 0.9
# Up to this kappa times diameter, a rigid body's field is far smaller than its source. The few modes of
# such a band are held to this part of the usual errors.
_LOW, _LOW_SHARE = 3.5, 1e-3


@dataclass(frozen=True, eq=False)
class Modes:
    """Mode m is the sum of mixing[i, m] exp(i kappa (delays[m] - source_delays[j])) times source j.

    There j is chosen[i]. The sources follow from the modes as :meth:`ReducedModel.combine` says. One that is
    not a smooth wave, such as a vibration, is a mode by itself.
    """

    chosen: Array
    mixing: Array
    delays: Array
    source_delays: Array
    weights: Array
    errors: Array
    sizes: Array
    """Those of the chosen sources, in units in which a mode may be as wrong as they; 0 for one by itself."""
    reach: float
    """The longest path that a mode has on the body, over the diameter."""

    @classmethod
    def build(
        cls, sources: Excitation, unit: UnitMesh, band: tuple[float, float], tol: float
    ) -> Modes | None:
        """Return modes that give every source to ``tol`` on a band in 1/m, if they are far fewer."""
        far, count, band = (
            sources.kinds == PLANE,
            len(sources.kinds),
            (band[0] * unit.length, band[1] * unit.length),
        )
        if count <= _LEAST_SAVED:
            return None
        targets = np.where(far[:, None], -sources.vectors, unit.scaled(sources.vectors))
        free = Waves(unit.triangles, targets, far, band).smooth() & ~sources.vibrating
        share = _LOW_SHARE if band[1] <= _LOW else 1.0
        most = int(free.sum()) - max(_LEAST_SAVED, int(_SAVED_SHARE * count))
        if (
            few := Waves(unit.triangles, targets[free], far[free], band, sources.slowness).shortlist(
                max(share * tol, min(tol, 1e-9)), most
            )
        ) is None:
            return None
        distances = np.linalg.norm(sources.vectors - unit.center, axis=1)
        # With these delays all waves have the phase 0 at the center.
        lags = np.where(far, sources.vectors @ unit.center, distances) - sources.delays.real
        amplitudes = (
            sources.amplitudes[free] / np.where(sources.kinds == POINT, 4 * np.pi * distances, 1)[free]
        )
        norms = np.linalg.norm(few.coordinates, axis=0)
        right = np.linalg.svd(few.coordinates / norms, full_matrices=False)[2]
        spread, waves, alone = np.linalg.norm(right, axis=0).max(), len(right), np.flatnonzero(~free)
        mixing, weights = (
            np.eye(waves + len(alone), dtype=complex),
            np.zeros((waves + len(alone), count), complex),
        )
        mixing[:waves, :waves] = few.weights / norms @ right.conj().T * spread / amplitudes[few.chosen, None]
        weights[:waves, free], weights[waves:, alone] = (
            right * (norms * amplitudes / spread),
            np.eye(len(alone)),
        )
        errors = np.zeros(count)
        errors[free] = few.errors
        radius = np.linalg.norm(unit.mesh.vertices - unit.center, axis=1).max()
        return cls(
            np.append(np.flatnonzero(free)[few.chosen], alone),
            mixing,
            np.append(np.full(waves, lags[free].max()), lags[alone]) * sources.slowness,
            lags * sources.slowness,
            weights,
            errors,
            np.append(abs(amplitudes * norms)[few.chosen] / share, np.zeros(len(alone))),
            float(min(2 * radius, unit.length + np.ptp(lags[free])) / unit.length),
        )

    def __len__(self) -> int:
        return len(self.delays)

    def part(self, modes: Array) -> Modes:
        """Return some of the modes, with the sources that they take."""
        used = self.mixing[:, modes].any(axis=1)
        mixing, own = self.mixing[np.ix_(used, modes)], self.delays[modes]
        return replace(self, chosen=self.chosen[used], mixing=mixing, delays=own, sizes=self.sizes[used])

    def loads(self, wavenumbers: Array, loads: Array) -> tuple[Array, Array]:
        """From the loads of the chosen sources, return those of the modes and the ``rhs_floor`` of each."""
        kappa, waves = wavenumbers[:, None, None], self.sizes > 0
        mixed = (loads * np.exp(-1j * kappa * self.source_delays[self.chosen])) @ self.mixing
        mixed *= np.exp(1j * kappa * self.delays)
        if not waves.any():
            return mixed, np.zeros(len(self))
        least = _FLOOR * (np.linalg.norm(loads, axis=1)[:, waves] / self.sizes[waves]).min()
        own = np.maximum(np.linalg.norm(mixed, axis=1).max(axis=0), 1e-15 * least)
        return mixed, least / own * self.mixing[waves].any(axis=0)

    def combine(self, model: ReducedModel, sources: Array | slice = slice(None)) -> ReducedModel:
        """Return the model of some sources, from that of the modes."""
        delays = self.delays, self.source_delays[sources]
        return model.combine(self.weights[:, sources], delays=delays, errors=self.errors[sources])
