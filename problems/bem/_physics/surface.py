"""The whole surface of a job, with its mirror images, and what lies on either side of each triangle."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paramsolve import Array, storage

from ...mesh import Mesh
from ...mesh import _spatial as spatial
from ...mesh._mesh import from_soup, soup_of
from ...mesh._spaces import locate
from .media import Medium

SOLID, VOID, GROUND = -1, -2, -3
"""What may lie behind a triangle in place of a medium. Behind a soft wall there is a void."""
_ARRAYS = ("front", "back", "corners", "copies")
# A point lies on the ground within this part of the diameter and the level, as numbers in files round.
_ON_GROUND = 1e-6


@dataclass(frozen=True, eq=False)
class Surface:
    """A surface that is closed but for its sheets, and for patches in the ground.

    Each triangle has a medium before it. Medium 0 holds the sources, and the others come after the one that
    they lie in. A sheet has one medium on both sides. The ground is a mirror plane too, and the last.
    """

    mesh: Mesh
    front: Array
    back: Array
    media: tuple[Medium, ...]
    corners: Array
    """The corner of the given mesh, as 3 t + k, from which each corner comes."""
    copies: Array
    """The image that each triangle is, with a bit for each plane that it was mirrored in."""
    axes: tuple[int, ...] = ()
    """The axis across each mirror plane."""
    ground: int = 0
    """The sign with which the ground reflects, or 0 if there is none."""
    level: float = 0.0
    interior: bool = False
    """Whether medium 0 is enclosed."""

    @classmethod
    def of_solids(cls, mesh: Mesh, back: Array | int = SOLID, loss: float = 0.0) -> Surface:
        """Return the surface of solids in an unbounded medium."""
        none, corners = np.zeros(len(mesh.triangles), dtype=int), np.arange(mesh.triangles.size)
        return cls(mesh, none, none + back, (Medium(loss=loss),), corners.reshape(-1, 3), none)

    @property
    def origins(self) -> Array:
        """The triangle of the given mesh from which each one comes."""
        return self.corners[:, 0] // 3

    @property
    def sheets(self) -> Array:
        """Which triangles are thin sheets."""
        return self.front == self.back

    @property
    def interfaces(self) -> Array:
        """Which triangles lie between two media."""
        return self.back > self.front

    @property
    def buried(self) -> Array:
        """Which triangles are images under the ground."""
        return self.copies >= 2 ** (len(self.axes) - bool(self.ground))

    @cached_property
    def shown(self) -> Mesh:
        """The mesh without its image under the ground. Its vertices and triangles are the first ones."""
        if not self.buried.any():
            return self.mesh
        soup, count = soup_of(self.mesh), int((~self.buried).sum())
        soup.select(np.arange(count))
        soup.vertices = soup.vertices[: soup.triangles.max() + 1]
        return from_soup(soup, np.unique(self.mesh.bodies[:count], return_inverse=True)[1])

    @property
    def reflections(self) -> Array:
        """The signs of the three coordinates in each image, about the mesh's center."""
        signs = np.ones((2 ** len(self.axes), 3))
        for bit, axis in enumerate(self.axes):
            signs[np.arange(len(signs)) >> bit & 1 == 1, axis] = -1
        return signs

    def alike(self, parities: Array) -> list[int]:
        """Return the axes across which a field with these even and odd parts keeps its size."""
        return [axis for bit, axis in enumerate(self.axes) if not np.ptp(parities[:, 2**bit])]

    def images(self, corners: Array) -> Array:
        """Return the images of some corners, given as 3 t + k: shape (images, corners)."""
        copies = np.arange(len(self._index))[:, None] ^ self.copies[corners // 3]
        return self._index[copies, self.corners.ravel()[corners]]

    @cached_property
    def _index(self) -> Array:
        """The corner that each image of each given corner is."""
        index = np.full((2 ** len(self.axes), self.corners.max() + 1), -1)
        index[self.copies[:, None], self.corners] = np.arange(self.corners.size).reshape(-1, 3)
        # A patch in the ground is its own image there.
        return np.where(index < 0, np.roll(index, len(index) // 2, axis=0), index)

    def touching(self, medium: int) -> Array:
        """Return which triangles a medium touches."""
        return (self.front == medium) | (self.back == medium)

    @cached_property
    def paths(self) -> Array:
        """For each medium, the longest straight path in it times its slowness, in diameters of the mesh."""
        lengths = [self.mesh.diameter]
        for k, medium in enumerate(self.media[1:], 1):
            own = self.touching(k) & (self.copies & ~medium.mirrors == 0)
            lengths.append(spatial.diameter(self.mesh.vertices[np.unique(self.mesh.triangles[own])]))
        return np.array([medium.slowness for medium in self.media]) * (np.array(lengths) / lengths[0])

    @property
    def extent(self) -> float:
        """The longest of the :attr:`paths` in metres. Times the wavenumber, it is the size of a job."""
        return float(self.paths.real.max() * self.mesh.diameter)

    @cached_property
    def measures(self) -> Array:
        """For each medium its volume, which for an unbounded one is infinite, and the area around it."""
        mesh, found = self.mesh, []
        cones = mesh.areas * np.vecdot(mesh.centroids - mesh.center, mesh.normals) / 3
        for k in range(len(self.media)):
            before, behind = self.front == k, self.back == k
            volume = cones @ behind - cones @ before if k or self.interior else np.inf
            found.append([volume, mesh.areas @ before + mesh.areas @ behind])
        return np.array(found)

    def around(self, medium: int) -> int:
        """Return the medium in which another one lies."""
        return int(self.front[self.interfaces & (self.back == medium)][0])

    @property
    def sealed(self) -> bool:
        """Whether medium 0 is a room that no soft wall or floor opens."""
        floor = self.ground < 0 and bool((self.mesh.vertices[:, 2] == self.level).any())
        return self.interior and not floor and not (self.back[self.front == 0] == VOID).any()

    def locate(self, points: Array) -> Array:
        """Return the medium of each point, in metres, or -1 where there is none or on the surface."""
        corners, size = self.mesh.vertices[self.mesh.triangles], self.mesh.diameter
        found = locate(corners, self.front, np.maximum(self.back, -1), -int(self.interior), size, points)
        return np.where(
            bool(self.ground) & (points[:, 2] < self.level - _ON_GROUND * (size + abs(self.level))), -1, found
        )

    @cached_property
    def listeners(self) -> Array:
        """Some points that are spread over medium 0, well away from its walls. They serve in a room."""
        mesh, rng = self.mesh, np.random.default_rng(0)
        shares = mesh.areas * (self.front == 0)
        own = rng.choice(len(shares), 600, p=shares / shares.sum())
        depths = np.divide(*self.measures[0]) * rng.uniform(0.3, 2.5, (len(own), 1))
        points = mesh.centroids[own] + depths * mesh.normals[own]
        return points[self.locate(points) == 0][:96]

    @cached_property
    def key(self) -> tuple[float, ...]:
        """Tells it from any other on the same mesh. Solids of one kind in a lossless medium have none."""
        settings = (*self.axes, self.ground, self.level, self.interior, *np.ravel(self.media).tolist())
        if settings == (0, 0, False, *Medium()) and self.back.min() == self.back.max() < 0:
            return ()
        return (
            *map(float, settings),
            zlib.crc32(np.append(self.front, self.back).astype(np.int64).tobytes()),
        )

    def write(self, group: storage.Group) -> None:
        """Store all but the mesh, unless there is nothing more to it."""
        if not self.key:
            return
        storage.put(group, **{name: getattr(self, name) for name in _ARRAYS}, media=np.array(self.media))
        storage.put(group, axes=np.array(self.axes, dtype=int), ground=[self.ground, self.level])
        storage.put(group, interior=self.interior)

    @classmethod
    def read(cls, group: storage.Group, mesh: Mesh) -> Surface:
        """Read what :meth:`write` stored."""
        if "media" not in group:
            return cls.of_solids(mesh)
        front, back, corners, copies = storage.get(group, *_ARRAYS)
        rows, axes, (ground, level), interior = storage.get(group, "media", "axes", "ground", "interior")
        media = tuple(Medium(ratio, loss, density, int(bits)) for ratio, loss, density, bits in rows.tolist())
        setting = tuple(axes.tolist()), int(ground), float(level), bool(interior)
        return cls(mesh, front, back, media, corners, copies, *setting)
