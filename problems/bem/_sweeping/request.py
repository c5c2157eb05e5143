"""What one call of :class:`Scattering` asks for."""

from __future__ import annotations

import time
from copy import copy
from dataclasses import replace
from functools import cached_property
from numbers import Real
from pathlib import Path

import numpy as np

from paramsolve import Array, InputError, storage

from ...mesh._nested import Nested
from .._assembly.excitation import Excitation
from .._formulations.protocol import Formulation
from .._physics.limits import require_usable
from .._physics.scene import Band, Scene
from .modes import Modes
from .operator import BoundaryOperator

_BEST_ACCURACY = 1e-4
# The error of a combined source, relative to the tolerance. It hardly adds to the residual.
_MODE_SHARE = 0.1


class Request:
    """A scene and its equation, to be solved on a band to ``tol``, within ``memory`` bytes.

    ``operator`` is one that the caller has built already. The equation is then that operator's.
    ``folder`` is that of a checkpoint. With an ``accuracy``, the mesh is refined until it has that.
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
        accuracy: float | None = None,
    ) -> None:
        if accuracy is None:
            require_usable(scene.mesh, band[1] * scene.ratios)
        elif not isinstance(accuracy, Real) or not _BEST_ACCURACY <= accuracy < 1:
            raise InputError(
                f"accuracy is a relative error, such as 0.05, from {_BEST_ACCURACY:g} to under 1; "
                f"got {accuracy!r}"
            )
        elif operator:
            raise InputError("an operator holds one mesh, and accuracy may need others; pass one of the two")
        self.started = time.perf_counter()
        self.accuracy, self.nested = accuracy, Nested.first(scene.mesh)
        scene = scene.on(self.nested) if accuracy else scene
        self.scene, self.band, self.tol, self.memory, self.operator = scene, band, tol, memory, operator
        self._whole: Request | None = None
        self.folder = None if folder is None else Path(folder)
        self.formulation = (
            operator._formulation_for(scene, kind, band, tol) if operator else kind.build(scene, band[0])
        )

    @property
    def whole(self) -> Request:
        """The request that this one is a part of, or else itself."""
        return self._whole or self

    def part(self, band: Band, nested: Nested) -> Request:
        """Return the request for a part of the band, on a mesh that was cut from the caller's."""
        whole, part = self.whole, copy(self)
        part.band, part._whole = band, whole
        if nested is not self.nested:
            part.nested, part.scene = nested, whole.scene.on(nested)
            part.formulation = whole.formulation.build(part.scene, whole.band[0])
            for name in ("excitation", "zones", "_modes"):
                vars(part).pop(name, None)
        return part

    @cached_property
    def excitation(self) -> Excitation:
        """The sources, as arrays. They have the same delays on all meshes."""
        sources = Excitation.build(self.scene, self.formulation.flux.project, self.formulation.flux.size)
        return sources if self.whole is self else replace(sources, delays=self.whole.excitation.delays)

    def modes(self, band: Band) -> Modes | None:
        """Return what to solve for on a part of the band, in place of many sources."""
        if band not in self._modes:
            self._modes[band] = Modes.build(
                self.excitation, self.formulation.unit, band, _MODE_SHARE * self.tol
            )
        return self._modes[band]

    @cached_property
    def _modes(self) -> dict[Band, Modes | None]:
        return {}

    @property
    def solved(self) -> int:
        """About the most sources, or modes, that a piece is solved for."""
        return len(self.whole.modes(self.whole.band) or self.scene.sources)

    @cached_property
    def zones(self) -> Array:
        """The index of the impedance of each flux function, or -1."""
        return np.rint(self.formulation.flux.project(self.scene.zones[:, None])).astype(int)
