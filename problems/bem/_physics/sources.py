"""What makes the sound: incident waves, and surfaces that vibrate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Complex
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError

from ..._points import as_points
from ...mesh import Mesh
from ...mesh import _spatial as spatial
from ...mesh._nested import Nested
from ...mesh._soup import NO_REGION

# A product of Gauss rules on a triangle: barycentric rows, and weights that sum to 1.
_NODES, _SHARES = (np.array(np.polynomial.legendre.leggauss(6)) + np.array([[1], [0]])) / 2
_PLACES = np.array([(a, (1 - a) * b, (1 - a) * (1 - b)) for a in _NODES for b in _NODES])
_WEIGHTS = 2 * np.outer(_SHARES * (1 - _NODES), _SHARES).ravel()
# A function is differentiated over this part of an edge.
_STEP = 1e-6


def as_directions(directions: ArrayLike, name: str = "directions") -> Array:
    """Return one direction or several as unit vectors, shape (count, 3)."""
    vectors = as_points(directions, name)
    size = abs(vectors).max(axis=1, keepdims=True)
    if not size.all():
        raise InputError(f"{name} must not be the zero vector")
    return vectors / size / np.linalg.norm(vectors / size, axis=1, keepdims=True)


def samples_of(
    mesh: Mesh, places: Array = _PLACES, triangles: Array | slice = slice(None)
) -> tuple[Array, Array]:
    """Return the points at which a function is taken in some triangles, and the normals there."""
    points = (places @ mesh.vertices[mesh.triangles[triangles]]).reshape(-1, 3)
    return points, np.repeat(mesh.normals[triangles], len(places), axis=0)


def _set_wave(source: Any, name: str, vectors: Array) -> None:
    if len(vectors) != 1:
        raise InputError(f"a source has one {name}; for several, pass a list of sources")
    if not isinstance(source.amplitude, Complex) or not 0 < abs(complex(source.amplitude)) < np.inf:
        raise InputError(f"amplitude must be a finite number other than 0, got {source.amplitude!r}")
    object.__setattr__(source, name, tuple(vectors[0].tolist()))


@dataclass(frozen=True)
class PlaneWave:
    """The pressure ``amplitude * exp(i kappa direction . x)``. ``direction`` is where it travels to."""

    direction: Any
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        _set_wave(self, "direction", as_directions(self.direction, "the direction"))


@dataclass(frozen=True)
class PointSource:
    """The pressure ``amplitude * exp(i kappa r) / (4 pi r)`` at distance r from ``position``."""

    position: Any
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        _set_wave(self, "position", as_points(self.position, "the position"))


Velocity: TypeAlias = ArrayLike | Callable[[Array, Array], ArrayLike]


@dataclass(frozen=True, eq=False)
class NormalVelocity:
    """A vibration of the surface: its outward velocity in m/s, the same at every frequency.

    ``velocity`` is a number, an array with a value for each vertex, or a function of arrays of points
    and normals. A mapping gives one of those for each region, and leaves the rest of the surface still.
    """

    velocity: Velocity | Mapping[str, Velocity]

    def at_corners(self, mesh: Mesh) -> Array:
        """Return the velocity at the corners of each triangle, shape (triangles, 3)."""
        if not (values := self._at(mesh, np.eye(3))).any():
            raise InputError("the velocity is zero everywhere, so nothing radiates")
        return values

    def slopes(self, mesh: Mesh) -> Array:
        """Return the derivative of :meth:`at_corners` in each corner of the triangle: (triangles, 3, 3, 3).

        Only a function has one. It is taken to the side on which that does not jump.
        """
        slopes = np.zeros((len(mesh.triangles), 3, 9), dtype=complex)
        for triangles, velocity in by_region(mesh, self.velocity, "velocity"):
            if callable(velocity):
                corners, step = mesh.vertices[mesh.triangles[triangles]], _STEP * mesh.mean_edge
                for k, shift in enumerate(step * np.eye(9).reshape(9, 3, 3)):
                    sides = np.diff([_taken(velocity, corners + sign * shift) for sign in (-1, 0, 1)], axis=0)
                    slopes[triangles, :, k] = np.where(abs(sides[0]) < abs(sides[1]), *sides) / step
        return slopes.reshape(-1, 3, 3, 3)

    def _moves(self, mesh: Mesh) -> bool:
        """Return whether it is anywhere other than zero."""
        return bool(self._at(mesh, _PLACES).any())

    def _at(self, mesh: Mesh, places: Array) -> Array:
        """Return the velocity at some places in each triangle, given by barycentric rows."""
        values = np.zeros((len(mesh.triangles), len(places)), dtype=complex)
        for triangles, velocity in by_region(mesh, self.velocity, "velocity"):
            corners, given = mesh.triangles[triangles], velocity
            if callable(velocity):
                given = velocity(*samples_of(mesh, places, triangles))
            array = np.asarray(given)
            count = len(corners) * len(places) if callable(velocity) else len(mesh.vertices)
            if (
                array.dtype.kind not in "iufc"
                or array.shape not in ((), (count,))
                or not np.isfinite(array).all()
            ):
                raise InputError(
                    f"a velocity must be one finite number, or {count} of them; got shape {array.shape}"
                )
            if array.ndim:
                array = array.reshape(-1, len(places)) if callable(velocity) else array[corners] @ places.T
            values[triangles] = array
        return values


def _taken(velocity: Callable[[Array, Array], ArrayLike], corners: Array) -> Array:
    """Return a function of points and normals at the corners of some triangles."""
    normals = np.repeat(spatial.doubled_normals(corners), 3, axis=0)
    values = velocity(corners.reshape(-1, 3), normals / np.linalg.norm(normals, axis=1, keepdims=True))
    return np.broadcast_to(values, len(normals)).reshape(-1, 3) * 1.0


class FittedVelocity(NormalVelocity):
    """A vibration whose functions are fitted on each triangle, so that any mesh has its volume flow."""

    def at_corners(self, mesh: Mesh) -> Array:
        given = self.velocity.values() if isinstance(self.velocity, Mapping) else [self.velocity]
        return self._fit(mesh)[1] if any(map(callable, given)) else super().at_corners(mesh)

    def _fit(self, mesh: Mesh) -> tuple[Array, Array]:
        """Return the samples in each triangle, and the corners of the nearest linear function."""
        samples = self._at(mesh, _PLACES)
        return samples, (samples * _WEIGHTS) @ _PLACES @ (12 * np.eye(3) - 3)

    def misfits(self, mesh: Mesh, highest: float) -> Array:
        """Return for each triangle its share in the relative error of the fit, up to a wavenumber."""
        samples, corners = self._fit(mesh)
        gaps = mesh.areas * (abs(samples - corners @ _PLACES.T) @ _WEIGHTS)
        # A misfit has no net flow, so that of a small triangle radiates little.
        reach = np.minimum(mesh.edge_lengths[:, 2] * (highest + 6 / mesh.diameter), 1)
        return reach * gaps / (mesh.areas @ abs(samples) @ _WEIGHTS + 1e-300)


def refined(vibration: NormalVelocity, nested: Nested) -> FittedVelocity:
    """Return a vibration on a mesh that was cut from its own."""

    def moved(velocity: Any) -> Any:
        plain = callable(velocity) or not np.ndim(velocity) or not nested.is_cut
        return velocity if plain else nested.at_vertices(np.array(velocity))

    if isinstance(vibration.velocity, Mapping):
        return FittedVelocity({name: moved(value) for name, value in vibration.velocity.items()})
    return FittedVelocity(moved(vibration.velocity))


Steady: TypeAlias = PlaneWave | PointSource | NormalVelocity
"""A source that is one column of the right-hand side."""


def by_region(mesh: Mesh, given: Any, what: str) -> list[tuple[Array, Any]]:
    """Return (triangles, value) for a mapping by region, or for one value on the whole surface."""
    if not isinstance(given, Mapping):
        return [(np.arange(len(mesh.triangles)), given)]
    owner, names = np.full(len(mesh.triangles), -1), list(given)
    for k, name in enumerate(names):
        if str(name) not in mesh.regions:
            known = ", ".join(map(repr, list(mesh.regions)[:20])) or "none"
            why = "".join(f". The reader {text}" for text in mesh.repairs if text.startswith(NO_REGION))
            raise InputError(f"the mesh has no region {name!r}; its regions are: {known}{why}")
        taken = owner[mesh.regions[str(name)]]
        if taken.max() >= 0:
            raise InputError(
                f"the regions {names[taken.max()]!r} and {name!r} overlap in {(taken == taken.max()).sum()} "
                f"triangles; give each triangle one {what}"
            )
        owner[mesh.regions[str(name)]] = k
    return [(mesh.regions[str(name)], value) for name, value in given.items()]
