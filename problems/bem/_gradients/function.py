"""A sweep as a function that JAX can differentiate."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError, Interval, aaa

from ..._points import as_points, place
from .. import _budget as budget
from .._errors import warn
from .._physics.arrangement import unsupported
from .._physics.boundaries import Boundary, Impedance
from .._physics.media import as_wavenumbers
from .._physics.scene import Scene
from .._physics.sources import (
    FittedVelocity,
    NormalVelocity,
    PlaneWave,
    PointSource,
    as_directions,
    by_region,
)
from .._physics.surface import VOID
from .._results.sound_field import fields_of
from .._results.sweep import Sweep
from .._sweeping.job import Job
from .._sweeping.ranks import processes
from .._sweeping.sweep import Sweeper
from .boundary import WallIntegrals

Listener = PlaneWave | PointSource

# A gradient needs so many edges to a wavelength, on all but this part of the surface.
_EDGES, _FEW = 4, 0.02


class FieldFunction:
    """The far field, or the total pressure at points, as a function of the vertices and the impedances.

    :meth:`Scattering.far_field_function` and :meth:`Scattering.total_field_function` give one. Each call is a
    sweep. It works under ``jit``, and has first derivatives in reverse mode.
    """

    def __init__(
        self, _scene: Scene, _targets: ArrayLike, _far: bool, _band: tuple[Any, Any], _tol: float
    ) -> None:
        from paramsolve.backends.jax import with_adjoint

        _refuse_unsupported(_scene)
        self._scene, self._far, self._tol, self._with_adjoint = _scene, _far, _tol, with_adjoint
        self._targets = as_directions(_targets) if _far else as_points(_targets, "points")
        self.wavenumbers = as_wavenumbers(*_band, _scene.sound_speed)
        """Those of the first axis of the result, in 1/m."""
        self._job(_scene)
        self._listeners(_scene)
        _warn_if_coarse(_scene, self.wavenumbers.max())

    def __call__(self, vertices: Any, impedance: Any = None) -> Any:
        """Return the field: shape (wavenumbers, directions or points), and (sources,) for a list of those.

        Args:
            vertices: In place of the mesh's own, in metres. Those in a mirror plane or in the ground must
                stay in it, and have no gradient across it.
            impedance: In place of the problem's own: a value for the whole surface, or a mapping from regions
                to values. A value is one number, or an array that varies smoothly with the wavenumbers.

        Raises:
            MeshError: The vertices fold the mesh. Under ``jit``, JAX raises its own error with this message.
        """
        import jax.numpy as jnp

        given = (
            {} if impedance is None else impedance if isinstance(impedance, Mapping) else {None: impedance}
        )
        values = [jnp.asarray(value, dtype=complex) for value in given.values()]
        if any(value.shape not in ((), self.wavenumbers.shape) for value in values):
            raise InputError(
                f"an impedance is one number, or one for each of the {len(self.wavenumbers)} wavenumbers"
            )
        scene = self._scene
        if np.shape(vertices) != scene.given.vertices.shape or jnp.iscomplexobj(vertices):
            raise InputError(
                f"the vertices must be real, of the shape {scene.given.vertices.shape} of problem.mesh; "
                f"got {np.shape(vertices)}"
            )
        shape = len(self.wavenumbers), len(self._targets), *[len(scene.superposition.firsts)] * scene.several
        sweep = partial(self._sweep, list(given))
        return self._with_adjoint(sweep, shape, complex, jnp.asarray(vertices, dtype=float), *values)

    def _job(self, scene: Scene, tol: float | None = None, **settings: Any) -> Job:
        band = scene.band((self.wavenumbers.min(), self.wavenumbers.max()), None, self._tol)
        return Job(scene, band, tol or self._tol, **settings)

    def _listeners(self, scene: Scene) -> list[Listener]:
        """Return the sources whose fields are the adjoints, or refuse a listener that hears nothing."""
        surface, targets = scene.surface, self._targets
        if self._far and surface.interior:
            raise InputError("an interior has no far field; use total_field_function")
        silent = (
            (targets[:, 2] < -1e-12) & bool(surface.ground) if self._far else surface.locate(targets) != 0
        )
        if silent.any():
            fault = "direction {} points into the ground" if self._far else "point {} m is not in the medium"
            raise InputError(f"the {fault.format(place(targets[silent][0]))}; leave it out")
        return [PlaneWave(-each, 1 / (4 * np.pi)) if self._far else PointSource(each) for each in targets]

    def _sweep(
        self, regions: list[Any], vertices: Array, *impedances: Array, adjoint: bool
    ) -> tuple[Array, Any]:
        """Return the field and its pullback; see :func:`paramsolve.backends.jax.with_adjoint`."""
        hertz, kappa = self.wavenumbers * self._scene.sound_speed / (2 * np.pi), self.wavenumbers
        linings = {name: _lining(hertz, value) for name, value in zip(regions, impedances, strict=True)}
        scene = self._scene.changed(vertices, _lined(self._scene.boundary, linings))
        _refuse_unsupported(scene)
        listeners, operator = self._listeners(scene), None
        if adjoint:
            with processes(None, partial(self._job, scene)) as (whole, supply):
                operator = supply.assemble(whole, None)
        direct = _run(self._job(scene, operator=operator))
        field = (direct.far_field if self._far else direct.total_field)(self._targets, kappa)
        if not adjoint:
            return field, None
        # At low frequency, the gradient is a small difference of large terms.
        rough = max(self._tol, budget.ADJOINT * min(kappa.min() * scene.surface.mesh.diameter, 1))
        heard = _run(self._job(scene.reciprocal(listeners), rough, operator=operator, estimated=False))
        return field, _Pullback(scene, direct, heard, kappa, list(zip(regions, impedances, strict=True)))


def _run(job: Job) -> Sweep:
    with processes(None, lambda: job) as (stage, supply):
        return Sweeper(stage, supply, {}, None).run(throw=True)


class _Pullback:
    """Turns the integrals over the walls into the derivatives in the caller's arguments and convention."""

    def __init__(
        self, scene: Scene, direct: Sweep, heard: Sweep, kappa: Array, linings: Sequence[tuple[Any, Array]]
    ) -> None:
        self._scene, self._kappa, self._linings = scene, kappa, linings
        self._fields = fields_of(direct), fields_of(heard)
        self._last: tuple[Array, WallIntegrals] | None = None

    def _turned(self, values: Array) -> Array:
        """Go from the caller's time convention to exp(-i omega t), or back."""
        return values.conj() if self._scene.convention == "+iwt" else values

    def __call__(self, weights: Array, index: int) -> Array:
        if self._last is None or self._last[0] is not weights:
            superposition = self._scene.superposition
            by_source = self._turned(weights).reshape(*weights.shape[:2], -1)
            by_column = by_source[:, :, [channel.source for channel in superposition.channels]]
            by_column = by_column * superposition.weights(self._kappa)[:, None]
            self._last = weights, WallIntegrals(*self._fields, self._kappa, by_column)
        integrals = self._last[1]
        return (
            self._in_impedance(integrals, *self._linings[index - 1])
            if index
            else self._in_vertices(integrals)
        )

    def _in_impedance(self, integrals: WallIntegrals, region: Any, value: Array) -> Array:
        mesh = self._scene.mesh
        ((triangles, _),) = by_region(mesh, 0 if region is None else {region: 0}, "impedance")
        in_admittance = integrals.in_admittances @ np.isin(self._scene.surface.origins, triangles)
        slopes = -self._turned(in_admittance) / value**2
        return slopes if value.ndim else slopes.sum()

    def _in_vertices(self, integrals: WallIntegrals) -> Array:
        scene, surface = self._scene, self._scene.surface
        mesh, corners = scene.mesh, np.zeros((scene.mesh.triangles.size, 3))
        np.add.at(
            corners, surface.corners, integrals.in_corners.real * surface.reflections[surface.copies, None]
        )
        for column, source in enumerate(scene.sources):
            if isinstance(source, NormalVelocity):
                in_velocity = np.zeros(len(corners), dtype=complex)
                np.add.at(in_velocity, surface.corners, integrals.in_velocities[:, :, column])
                slopes = scene.density * scene.sound_speed * self._turned(source.slopes(mesh))
                corners += np.einsum("ta,tacx->tcx", in_velocity.reshape(-1, 3), slopes).real.reshape(-1, 3)
        gradient = np.zeros(mesh.vertices.shape)
        np.add.at(gradient, mesh.triangles.ravel(), corners)
        return np.where(scene.held, 0, gradient)


def _refuse_unsupported(scene: Scene) -> None:
    """Refuse the settings in which the integral over the walls is not the whole derivative."""
    surface, mesh = scene.surface, scene.surface.mesh
    void = surface.back == VOID
    beside_soft = np.isin(mesh.triangles, mesh.triangles[void]).any(axis=1) & ~void
    for triangles, what, remedy in [
        (surface.sheets, "a sheet", "give it a thickness"),
        (surface.interfaces, "a penetrable body", "make it hard or soft, or give it an impedance"),
        (beside_soft, "a soft region that borders on another wall", "give it a small impedance instead"),
    ]:
        if triangles.any():
            raise unsupported(mesh, triangles, f"the gradient for {what}", remedy)
    if len(scene.mesh.vertices) > len(scene.given.vertices):
        raise InputError(
            "the gradient for a part without inner vertices is not supported; remesh it more finely"
        )
    if any(isinstance(source, FittedVelocity) for source in scene.sources):
        raise InputError(
            "the gradient for a vibration that was read from a structure's file is not supported; give it "
            "as a NormalVelocity with a value for each vertex"
        )


def _warn_if_coarse(scene: Scene, highest: float) -> None:
    mesh = scene.mesh
    share = np.average(mesh.edge_lengths.mean(axis=1) * highest > math.tau / _EDGES, weights=mesh.areas)
    if share > _FEW:
        warn(
            f"At {highest * scene.sound_speed / math.tau:.5g} Hz, {share:.0%} of the surface has under "
            f"{_EDGES} edges to a wavelength. The gradient in its vertices may be off by 5% or far more; "
            "refine the parts that are to move."
        )


def _lining(hertz: Array, values: Array) -> Impedance:
    """Return the impedance that has some values at some frequencies, and is smooth between them."""
    known, first = np.unique(hertz, return_index=True)
    table = np.broadcast_to(values, hertz.shape)[first]
    if not np.isfinite(table).all() or (table == table[0]).all():
        return Impedance(complex(table.sum() / len(table)))
    scaled = (table / abs(table).min())[:, None]
    basis = aaa(known, scaled, Interval(known[0], known[-1]), budget.FINEST_INTERPOLATION)
    at_support = table[np.searchsorted(known, basis.support)]
    if not np.allclose(basis(known) @ at_support, table, rtol=1e-8, atol=0):
        raise InputError(
            "an impedance must vary smoothly with the frequency; compute it from a few parameters"
        )
    return Impedance(lambda f: complex((basis(np.array([f])) @ at_support)[0]))


def _lined(boundary: Boundary, linings: dict[Any, Impedance]) -> Boundary:
    """Return a boundary condition with other impedances. The region None is the whole surface."""
    if not linings or None in linings:
        return linings.get(None, boundary)
    if not isinstance(boundary, Mapping) and boundary != "hard":
        raise InputError("impedances by region need a boundary condition that is 'hard', or by region too")
    return {**(boundary if isinstance(boundary, Mapping) else {}), **linings}
