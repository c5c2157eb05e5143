"""What one call of :class:`Scattering` asks for, and its discrete equation on each mesh."""

from __future__ import annotations

import time
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real

import numpy as np

from paramsolve import Array, InputError, storage

from ...mesh._nested import Nested
from .. import _budget as budget
from .._assembly.excitation import Excitation
from .._formulations.choice import choose
from .._physics.limits import require_usable
from .._physics.scene import Band, Scene
from .operator import BoundaryOperator, formulation_for
from .sources import SourceBasis

_BEST_ACCURACY = 1e-4


@dataclass(frozen=True, eq=False)
class Job:
    """A scene, and the arguments of :meth:`Scattering.sweep`. The band is in 1/m."""

    scene: Scene
    band: Band
    tol: float
    memory: float | None = None
    operator: BoundaryOperator | None = None
    checkpoint: storage.Location | None = None
    accuracy: float | None = None
    estimated: bool = True
    """Whether the mesh is judged, and its error estimated."""
    started: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        if self.accuracy is None:
            require_usable(self.scene.mesh, self.band[1] * self.scene.ratios)
        elif not isinstance(self.accuracy, Real) or not _BEST_ACCURACY <= self.accuracy < 1:
            raise InputError(
                f"accuracy is a relative error, such as 0.05, from {_BEST_ACCURACY:g} to under 1; "
                f"got {self.accuracy!r}"
            )
        elif self.operator:
            raise InputError("an operator holds one mesh, and accuracy may need others; pass one of the two")


class MeshStage:
    """A job's equation on one mesh, for a part of its band. A new one is the whole band on the given mesh."""

    def __init__(self, job: Job) -> None:
        self.job, self.band, self.nested = job, job.band, Nested.first(job.scene.mesh)
        self.scene = job.scene.on(self.nested) if job.accuracy else job.scene
        self._whole: MeshStage | None = None
        self._source_bases: dict[Band, SourceBasis | None] = {}
        self.formulation = (
            formulation_for(job.operator, self.scene, job.band, job.tol)
            if job.operator
            else choose(self.scene).build(self.scene, job.band[0])
        )

    @property
    def whole(self) -> MeshStage:
        """The stage of the whole band on the given mesh."""
        return self._whole or self

    def part(self, band: Band, nested: Nested) -> MeshStage:
        """Return the stage of another part of the band, on a mesh that was cut from the given one."""
        whole, part = self.whole, copy(self)
        part.band, part._whole = band, whole
        if nested is not self.nested:
            part.nested, part.scene = nested, whole.scene.on(nested)
            part.formulation = whole.formulation.build(part.scene, whole.band[0])
            part._source_bases = {}
            for name in ("excitation", "zones"):
                vars(part).pop(name, None)
        return part

    @property
    def operator_tol(self) -> float:
        """The accuracy of the tensors. The caller's own may be better than the job asks."""
        return (self.job.operator or self.job).tol

    @cached_property
    def excitation(self) -> Excitation:
        """The sources, as arrays. They have the same delays on all meshes."""
        sources = Excitation.build(self.scene, self.formulation.flux.project, self.formulation.flux.size)
        return sources if self.whole is self else replace(sources, delays=self.whole.excitation.delays)

    @cached_property
    def zones(self) -> Array:
        """The index of the impedance of each flux function, or -1."""
        return np.rint(self.formulation.flux.project(self.scene.zones[:, None])).astype(int)

    def source_basis(self, band: Band) -> SourceBasis | None:
        """Return a few sources that give all on a part of the band, if there are far fewer such."""
        if band not in self._source_bases:
            tol = budget.SOURCE_COMPRESSION * self.job.tol
            self._source_bases[band] = SourceBasis.build(self.excitation, self.formulation.unit, band, tol)
        return self._source_bases[band]

    @property
    def columns(self) -> int:
        """About the most right-hand sides that a piece is solved for."""
        return len(self.whole.source_basis(self.job.band) or self.scene.sources)
