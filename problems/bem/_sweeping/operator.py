"""The compressed boundary operator of a mesh, which any number of sources can share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paramsolve import InputError, storage
from paramsolve.backends.hierarchical import (
    Alone,
    HTensor,
    Layout,
    Team,
    build_tensor,
    read_tensor,
    write_tensor,
)

from ...mesh import Mesh
from .._assembly.layers import LayerOperator
from .._formulations.choice import read_formulation, write_formulation
from .._formulations.protocol import Formulation
from .._physics.scene import Band, Scene


def discretize(formulation: Formulation, wavenumbers: Band, tol: float) -> LayerOperator:
    """Return the matrix whose tensor gives products within ``tol``, on a band in 1/m."""
    unit, ratios, margins = formulation.unit, formulation.ratios, formulation.margins
    band = min(ratios) * wavenumbers[0] * unit.length, max(ratios) * wavenumbers[1] * unit.length
    scales = abs(formulation.scale(band[0])), abs(formulation.scale(band[1]))
    quadrature, dtype = margins.accuracy(unit.triangles, scales, tol)
    return LayerOperator(
        formulation.tests,
        formulation.trials,
        band,
        quadrature,
        dtype,
        formulation.scale,
        margins.hyper_strength,
    )


def _wavenumbers(formulation: Formulation, band: Band) -> Band:
    """Return the band in 1/m that the band of a tensor serves."""
    length, ratios = formulation.unit.length, formulation.ratios
    return band[0] / length / min(ratios), band[1] / length / max(ratios)


@dataclass(frozen=True, eq=False)
class BoundaryOperator:
    """The H-tensor of a mesh on a band. Get one from :meth:`Scattering.assemble`.

    It serves any sources. Unless it is soft, it also serves any impedances and velocities on the
    triangles that had either when it was built.
    """

    # The mesh with its equation. The field's name is part of the released signature.
    _surface: Formulation
    tensor: HTensor
    """The integral operator, on the mesh scaled to diameter 1, as a function of kappa times the diameter."""
    unresolved: int
    """The number of triangles whose integrals missed the tolerance: 0, unless the first release built it."""

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._surface.unit.mesh

    @property
    def wavenumbers(self) -> tuple[float, float]:
        """The band, in 1/m."""
        return _wavenumbers(self._surface, self.tensor.band)

    @property
    def tol(self) -> float:
        """The relative accuracy of a product."""
        return self.tensor.tol

    def _formulation_for(self, scene: Scene, wavenumbers: Band, tol: float) -> Formulation:
        """Return the operator's formulation, or say why it does not serve a scene."""
        own, mesh, (low, high) = self.mesh, scene.mesh, self.wavenumbers
        same_regions = not scene.has_flux.any() or all(
            np.array_equal(members, own.regions.get(name, ())) for name, members in mesh.regions.items()
        )
        if not (
            np.array_equal(own.vertices, mesh.vertices)
            and np.array_equal(own.triangles, mesh.triangles)
            and same_regions
        ):
            fault = "another mesh, or other regions"
        elif not self._surface.serves(scene):
            fault = "another boundary condition, or fewer regions with an impedance or a velocity"
        elif wavenumbers[0] < low * (1 - 1e-12) or wavenumbers[1] > high * (1 + 1e-12):
            fault = f"wavenumbers from {low:.6g} to {high:.6g} only"
        elif tol < self.tol:
            fault = f"tol = {self.tol:g}"
        else:
            return self._surface
        raise InputError(f"the operator was assembled for {fault}; assemble one for this job")

    def save(self, path: storage.Location) -> None:
        """Write the operator to an HDF5 file, atomically."""
        with storage.write_file(path, "boundary operator") as file:
            write_formulation(file.create_group("surface"), self._surface)
            storage.put(file, unresolved=self.unresolved)
            write_tensor(file.create_group("tensor"), self.tensor)

    @classmethod
    def load(cls, path: storage.Location, team: Team | None = None) -> BoundaryOperator:
        """Read an operator that :meth:`save` wrote; in a team, this process's own share."""
        with storage.open_file(path, "boundary operator") as file:
            formulation = read_formulation(file["surface"])
            (low, high), tol = storage.get(file["tensor"], "band", "tol")
            matrix = discretize(formulation, _wavenumbers(formulation, (low, high)), float(tol))
            return cls(formulation, read_tensor(file["tensor"], matrix, team), int(file["unresolved"][()]))


def build_operator(
    formulation: Formulation,
    wavenumbers: Band,
    tol: float,
    layout: Layout,
    progress: Callable[[int, int], None] | None,
    team: Team | None = None,
) -> BoundaryOperator:
    """Build the operator of a band; in a team, this process's own share."""
    matrix, team = discretize(formulation, wavenumbers, tol), team or Alone()
    tensor = build_tensor(
        matrix, matrix.band, tol, layout=layout, dtype=matrix.dtype, team=team, progress=progress
    )
    return BoundaryOperator(formulation, tensor, 0)
