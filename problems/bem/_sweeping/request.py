"""What one call of :class:`Scattering` asks for."""

from __future__ import annotations

import time
from functools import cached_property
from pathlib import Path

import numpy as np

from paramsolve import Array, storage

from .._assembly.excitation import Excitation
from .._formulations.protocol import Formulation
from .._physics.scene import Band, Scene
from .operator import BoundaryOperator


class Request:
    """A scene and its equation, to be solved on a band to ``tol``, within ``memory`` bytes.

    ``operator`` is one that the caller has built already. The equation is then that operator's.
    ``folder`` is that of a checkpoint.
    """

    def __init__(
        self,
        scene: Scene,
        kind: type[Formulation],
        band: Band,
        tol: float,
        memory: float | None,
        operator: BoundaryOperator | None,
        folder: storage.Location | None = None,
    ) -> None:
        self.started = time.perf_counter()
        self.scene, self.band, self.tol, self.memory, self.operator = scene, band, tol, memory, operator
        self.folder = None if folder is None else Path(folder)
        self.formulation = (
            operator._formulation_for(scene, band, tol) if operator else kind.build(scene, band[0])
        )

    @cached_property
    def excitation(self) -> Excitation:
        """The sources, as arrays."""
        return Excitation.build(self.scene, self.formulation.flux.project, self.formulation.flux.size)

    @cached_property
    def zones(self) -> Array:
        """The index of the impedance of each flux function, or -1."""
        return np.rint(self.formulation.flux.project(self.scene.walls.zones[:, None])).astype(int)
