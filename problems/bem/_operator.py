"""The compressed boundary operator of a mesh, which any number of sources can share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from paramsolve import InputError, storage
from paramsolve.backends.hierarchical import (
    HTensor,
    Layout,
    Team,
    build_tensor,
    precision,
    read_tensor,
    write_tensor,
)

from ..mesh import Mesh
from ._assembly.layers import LayerOperator
from ._surface import Surface

# Single precision needs triangles with kappa times radius below this: their power series then lose
# under a digit.
_SINGLE_REACH = 1.2
# The hypersingular operator cancels on smooth functions by 1 / (|c| h), and magnifies errors as much.
# Up to this factor the margins of the soft equation cover it in the quadrature, and up to
# about its square in single precision.
_FREE_CANCELLATION = 2.5


def accuracy(surface: Surface, band: tuple[float, float], tol: float) -> tuple[float, np.dtype[np.floating]]:
    """Return the tolerance of the integrals and the precision for a product within ``tol``."""
    equation, mesh = surface.equation, surface.equation.pressure.mesh
    loss = 1.0
    if not equation.soft:
        # Small triangles have small rows, so they count by their area.
        size = 2 * np.sqrt(np.sum(mesh.areas**2) / np.sum((mesh.areas / mesh.radii) ** 2))
        loss = max(1 / (size * abs(equation.coupling(band[0]))) / _FREE_CANCELLATION, 1)
    fine = band[1] * mesh.radii.max() <= _SINGLE_REACH
    return tol / loss, precision(tol / max(loss / _FREE_CANCELLATION, 1)) if fine else np.dtype(np.float64)


def discretize(
    surface: Surface, wavenumbers: tuple[float, float], tol: float
) -> tuple[LayerOperator, tuple[float, float], Any]:
    """Return the discretization for a band in 1/m, that band in the surface's units, and the precision."""
    band = wavenumbers[0] * surface.length, wavenumbers[1] * surface.length
    quadrature, dtype = accuracy(surface, band, tol)
    return LayerOperator(surface.equation, band, quadrature, dtype), band, dtype


@dataclass(frozen=True, eq=False)
class BoundaryOperator:
    """The H-tensor of a mesh on a band. Get one from :meth:`Scattering.assemble`.

    It serves any sources. Unless it is soft, it also serves any impedances and velocities on the
    triangles that had either when it was built.
    """

    _surface: Surface
    tensor: HTensor
    """The integral operator, on the mesh scaled to diameter 1, as a function of kappa times the diameter."""
    unresolved: int
    """The number of triangles whose integrals missed the tolerance."""

    @classmethod
    def _build(
        cls,
        surface: Surface,
        wavenumbers: tuple[float, float],
        tol: float,
        layout: Layout,
        team: Team,
        progress: Callable[[int, int], None],
    ) -> BoundaryOperator:
        discretization, band, dtype = discretize(surface, wavenumbers, tol)
        tensor = build_tensor(
            discretization, band, tol, layout=layout, dtype=dtype, team=team, progress=progress
        )
        return cls(
            surface, tensor, len(set().union(*team.gather(lambda: discretization.galerkin.unresolved)))
        )

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._surface.mesh

    @property
    def wavenumbers(self) -> tuple[float, float]:
        """The band, in 1/m."""
        return self.tensor.band[0] / self._surface.length, self.tensor.band[1] / self._surface.length

    @property
    def tol(self) -> float:
        """The relative accuracy of a product."""
        return self.tensor.tol

    def _check_serves(
        self, mesh: Mesh, soft: bool, has_flux: Any, wavenumbers: tuple[float, float], tol: float
    ) -> None:
        own, (low, high) = self._surface, self.wavenumbers
        same_regions = not has_flux.any() or all(
            np.array_equal(members, own.mesh.regions.get(name, ())) for name, members in mesh.regions.items()
        )
        if not (
            np.array_equal(own.mesh.vertices, mesh.vertices)
            and np.array_equal(own.mesh.triangles, mesh.triangles)
            and same_regions
        ):
            fault = "another mesh, or other regions"
        elif own.equation.soft != soft or (own.flux_dofs[has_flux] < 0).any():
            fault = "another boundary condition, or fewer regions with an impedance or a velocity"
        elif wavenumbers[0] < low * (1 - 1e-12) or wavenumbers[1] > high * (1 + 1e-12):
            fault = f"wavenumbers from {low:.6g} to {high:.6g} only"
        elif tol < self.tol:
            fault = f"tol = {self.tol:g}"
        else:
            return
        raise InputError(f"the operator was assembled for {fault}; assemble one for this job")

    def save(self, path: storage.Location) -> None:
        """Write the operator to an HDF5 file, atomically."""
        with storage.write_file(path, "boundary operator") as file:
            self._surface.write(file.create_group("surface"))
            storage.put(file, unresolved=self.unresolved)
            write_tensor(file.create_group("tensor"), self.tensor)

    @classmethod
    def load(cls, path: storage.Location, team: Team | None = None) -> BoundaryOperator:
        """Read an operator that :meth:`save` wrote; in a team, this process's own share."""
        with storage.open_file(path, "boundary operator") as file:
            surface = Surface.read(file["surface"])
            band, tol = storage.get(file["tensor"], "band", "tol")
            discretization = discretize(
                surface, (band[0] / surface.length, band[1] / surface.length), float(tol)
            )[0]
            return cls(
                surface, read_tensor(file["tensor"], discretization, team), int(file["unresolved"][()])
            )
