"""How many resonances the enclosed media of a job have in a band. Each takes a step of the solver."""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from .._physics.scene import Band
from .job import MeshStage


def count_resonances(stage: MeshStage, band: Band) -> tuple[Array, Array]:
    """Return wavenumbers over a band, and about how many resonances lie up to each, by Weyl's law."""
    scene, surface, parities = stage.scene, stage.scene.surface, stage.formulation.parities
    grid, density = np.linspace(*band, 65), np.zeros(65)
    for k, (medium, (volume, area)) in enumerate(zip(surface.media, surface.measures, strict=True)):
        if volume == np.inf:
            continue
        lined = (scene.zones >= 0) & (surface.front == k)
        zones = np.bincount(scene.zones[lined], surface.mesh.areas[lined], len(scene.walls.impedances))
        beta = scene.admittances(grid) * medium.density / medium.ratio
        # The part of a wave that a wall takes, over 4, times the area.
        absorbed = beta.real / abs(1 + beta) ** 2 @ zones
        if k:
            outer = surface.media[surface.around(k)]
            step = medium.density / medium.ratio * outer.ratio / outer.density
            absorbed += area * step / (1 + step) ** 2 * min(1 / medium.ratio * outer.ratio, 1) ** 4
        kappa = grid * medium.ratio
        weyl = (
            (volume * kappa**2 / (2 * np.pi**2) + area * kappa / (8 * np.pi))
            * len(parities)
            / parities.shape[1]
        )
        width = kappa * medium.loss + absorbed / volume
        # Resonances that overlap count as one for each half-width.
        density += medium.ratio * weyl / (1 + width * weyl)
    return grid, np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(grid)))
