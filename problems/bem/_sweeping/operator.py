"""The compressed boundary operator of a mesh, which any number of sources can share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import starmap

import numpy as np

from paramsolve import Array, InputError, storage
from paramsolve.backends.hierarchical import (
    HTensor,
    Layout,
    Team,
    build_tensor,
    precision,
    read_tensor,
    write_tensor,
)

from ...mesh import Mesh
from .. import _budget as budget
from .._assembly.layers import LayerOperator
from .._formulations.choice import choose, read_formulation, write_formulation
from .._formulations.protocol import Formulation
from .._physics.media import spoken
from .._physics.scene import Band, Scene
from .memory import return_free_pages


def tolerances(formulation: Formulation, lowest: float, tol: float) -> Array:
    """Return how accurate each medium's operator must be, on a band from a wavenumber in 1/m."""
    return budget.tensor_tolerances(formulation.gains(lowest * formulation.unit.length), tol)


def discretize(formulation: Formulation, wavenumbers: Band, tol: float) -> list[LayerOperator]:
    """Return the matrices whose tensors give products within ``tol``, on a band in 1/m."""
    matrices, free = [], formulation.free_cancellation
    for domain, own in zip(formulation.domains, tolerances(formulation, wavenumbers[0], tol), strict=True):
        low, high = (domain.medium.ratio * end * formulation.unit.length for end in wavenumbers)
        mesh = domain.tests[0].space.mesh
        # Small triangles have small rows, so they count by their area.
        size = 2 * np.sqrt(np.sum(mesh.areas**2) / np.sum((mesh.areas / mesh.radii) ** 2))
        # The integrals must be so many times as accurate, at the two ends of the band.
        first, last = (max(1 / (2 * size * abs(domain.scale(end))) / free, 1) for end in (low, high))
        accuracy = float(own), (own / first, own / last), precision(own / max(first / free, 1))
        matrices.append(LayerOperator(domain, (low, high), *accuracy, formulation.hyper_strength))
    return matrices


@dataclass(frozen=True, eq=False)
class BoundaryOperator:
    """A mesh's integral equation on a band, with the H-tensor of each medium.

    Get one from :meth:`Scattering.assemble`.

    It serves any sources. Unless it is soft, it also serves any impedances and velocities on the
    triangles that had either when it was built.
    """

    # The mesh with its equation. The field's name is part of the released signature.
    _surface: Formulation
    tensor: HTensor
    """The integral operator, on the mesh scaled to diameter 1, as a function of kappa times the diameter.

    It is that of the medium in which the sources are. Each penetrable body has one more.
    """
    unresolved: int
    """The number of triangles whose integrals missed the tolerance: 0, unless the first release built it."""
    _inner: tuple[HTensor, ...] = ()
    # That of the whole equation. An enclosed medium may need a more accurate tensor.
    _tol: float | None = None

    @property
    def mesh(self) -> Mesh:
        """The mesh, with its images in any symmetry planes."""
        return self._surface.surface.shown

    @property
    def wavenumbers(self) -> tuple[float, float]:
        """The band, in 1/m."""
        (low, high), length = self.tensor.band, self._surface.unit.length
        return low / length, high / length

    @property
    def tol(self) -> float:
        """The relative accuracy of a product."""
        return self._tol or self.tensor.tol

    def save(self, path: storage.Location) -> None:
        """Write the operator to an HDF5 file, atomically."""
        with storage.write_file(path, "boundary operator") as file:
            write_formulation(file.create_group("surface"), self._surface)
            storage.put(file, unresolved=self.unresolved)
            if self.tol != self.tensor.tol:
                storage.put(file, tol=self.tol)
            for medium, tensor in enumerate(tensors_of(self)):
                write_tensor(file.create_group(f"tensor{medium or ''}"), tensor)

    @classmethod
    def load(cls, path: storage.Location, team: Team | None = None) -> BoundaryOperator:
        """Read an operator that :meth:`save` wrote; in a team, this process's own share."""
        with storage.open_file(path, "boundary operator") as file:
            formulation, (band,) = read_formulation(file["surface"]), storage.get(file["tensor"], "band")
            tol = float(storage.get(file if "tol" in file else file["tensor"], "tol")[0])
            matrices = discretize(formulation, tuple(band / formulation.unit.length), tol)
            first, *inner = (
                read_tensor(file[f"tensor{k or ''}"], own, team) for k, own in enumerate(matrices)
            )
            return cls(formulation, first, int(file["unresolved"][()]), tuple(inner), tol)


def tensors_of(operator: BoundaryOperator) -> list[HTensor]:
    """Return that of each medium."""
    return [operator.tensor, *operator._inner]


def formulation_for(operator: BoundaryOperator, scene: Scene, wavenumbers: Band, tol: float) -> Formulation:
    """Return an operator's formulation for the sources of a scene, or say why it does not serve that."""
    formulation, mesh, (low, high) = operator._surface, scene.surface.mesh, operator.wavenumbers
    own = formulation.unit.mesh
    same_regions = not scene.has_flux.any() or all(
        np.array_equal(members, own.regions.get(name, ())) for name, members in mesh.regions.items()
    )
    if not (
        np.array_equal(own.vertices, mesh.vertices)
        and np.array_equal(own.triangles, mesh.triangles)
        and same_regions
    ):
        fault = "another mesh, or other regions"
    elif type(formulation) is not choose(scene) or not formulation.serves(scene):
        fault = "another boundary condition or setting, or fewer regions with an impedance or a velocity"
    elif wavenumbers[0] < low * (1 - 1e-12) or wavenumbers[1] > high * (1 + 1e-12):
        fault = f"wavenumbers from {spoken(scene.sound_speed, low, high)} only"
    elif tol < operator.tol:
        fault = f"tol = {operator.tol:g}"
    else:
        return formulation.for_sources(scene)
    raise InputError(f"the operator was assembled for {fault}; assemble one for this job")


def build_operator(
    formulation: Formulation,
    wavenumbers: Band,
    tol: float,
    layouts: Sequence[Layout],
    progress: Callable[[float], None] | None,
    team: Team,
) -> BoundaryOperator:
    """Build the operator of a band; in a team, this process's own share. ``progress`` gets the part done."""
    ends = np.cumsum([0, *(layout.near_entries.sum() for layout in layouts)])

    def built(k: int, matrix: LayerOperator) -> HTensor:
        def report(done: int, total: int) -> None:
            if progress:
                progress(float(np.interp(k + done / total, np.arange(len(ends)), ends) / ends[-1]))

        return build_tensor(
            matrix, matrix.band, matrix.tol, layout=layouts[k], dtype=matrix.dtype, team=team, progress=report
        )

    team.each(lambda: progress and progress(0.0))
    return_free_pages()
    first, *inner = starmap(built, enumerate(discretize(formulation, wavenumbers, tol)))
    return_free_pages()
    return BoundaryOperator(formulation, first, 0, tuple(inner), tol)
