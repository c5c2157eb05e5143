"""A sweep as a function that JAX can differentiate."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError

from ..._points import as_points, place
from .. import _budget as budget
from .._physics.media import as_wavenumbers
from .._physics.scene import Scene
from .._physics.sources import PlaneWave, PointSource, as_directions
from .._results.sweep import Sweep
from .._sweeping.job import Job
from .._sweeping.ranks import processes
from .._sweeping.sweep import Sweeper
from .limits import refuse_unsupported, warn_if_coarse
from .linings import impedances_by_region, relined, through
from .pullback import FieldPullback

Listener = PlaneWave | PointSource


class FieldFunction:
    """The far field, or the total pressure at points, as a function of the vertices and the impedances.

    :meth:`Scattering.far_field_function` and :meth:`Scattering.total_field_function` give one. Each call is a
    sweep. It works under ``jit``, and has first derivatives in reverse mode.
    """

    def __init__(
        self, _scene: Scene, _targets: ArrayLike, _far: bool, _band: tuple[Any, Any], _tol: float
    ) -> None:
        from paramsolve.backends.jax import with_adjoint

        refuse_unsupported(_scene)
        self._scene, self._far, self._tol, self._with_adjoint = _scene, _far, _tol, with_adjoint
        self._targets = as_directions(_targets) if _far else as_points(_targets, "points")
        self.wavenumbers = as_wavenumbers(*_band, _scene.sound_speed)
        """Those of the first axis of the result, in 1/m."""
        self._job(_scene)
        self._listeners(_scene)
        warn_if_coarse(_scene, self.wavenumbers.max())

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

        given = impedances_by_region(impedance)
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
        heights = targets[:, 2] if self._far else (targets[:, 2] - surface.level) / surface.mesh.diameter
        if surface.ground < 0 and (level := heights <= 1e-12).any():
            raise InputError(
                f"the field is zero along a soft ground, as at {place(targets[level][0])}; leave that out"
            )
        return [PlaneWave(-each, 1 / (4 * np.pi)) if self._far else PointSource(each) for each in targets]

    def _sweep(
        self, regions: list[Any], vertices: Array, *impedances: Array, adjoint: bool
    ) -> tuple[Array, Any]:
        """Return the field and its pullback; see :func:`paramsolve.backends.jax.with_adjoint`."""
        hertz, kappa = self.wavenumbers * self._scene.sound_speed / (2 * np.pi), self.wavenumbers
        linings = {name: through(hertz, value) for name, value in zip(regions, impedances, strict=True)}
        scene = self._scene.changed(vertices, relined(self._scene.boundary, linings))
        refuse_unsupported(scene)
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
        return field, FieldPullback(scene, direct, heard, kappa, list(zip(regions, impedances, strict=True)))


def _run(job: Job) -> Sweep:
    with processes(None, lambda: job) as (stage, supply):
        return Sweeper(stage, supply, {}, None).run(throw=True)
