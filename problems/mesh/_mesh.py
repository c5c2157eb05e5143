"""A triangulated surface, and what can be asked of it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError, storage

from .._points import as_points
from . import _quality as quality
from . import _spatial as spatial
from ._errors import MeshError
from ._folds import require_unfolded
from ._formats.files import read_soup
from ._regions import Regions
from ._remesh import remeshed
from ._repair import repair
from ._soup import Soup, from_arrays
from ._spaces import Spaces, locate

UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
# A wave of so many diameters asks nothing of a mesh.
_LONG_WAVE = 1e5


class Mesh:
    """A triangulated surface with outward normals, in metres. It may hold several bodies.

    The input is checked and repaired, and ``repairs`` lists what was done. A clean mesh keeps the order
    of its vertices and triangles.

    Args:
        vertices: Shape (n, 3).
        triangles: Vertex indices from 0, shape (count, 3).
        regions: For each name, the indices of its triangles or a mask over them.
        solid: Whether it is the closed surface of solids. If not, it may be open or branched, and keeps the
            surfaces that lie inside others: for a part of a symmetric whole, sheets, rooms and nested bodies.

    Raises:
        MeshError: The surface is empty or crosses itself, or that of solids is open or non-manifold.
    """

    vertices: Array
    triangles: Array
    bodies: Array
    """The index of the body of each triangle."""
    repairs: tuple[str, ...]
    solid: bool

    def __init__(
        self,
        vertices: ArrayLike,
        triangles: ArrayLike,
        regions: Mapping[str, ArrayLike] | None = None,
        *,
        solid: bool = True,
    ) -> None:
        self._adopt(replace(from_arrays(vertices, triangles, regions or {}), solid=bool(solid)))

    def _adopt(self, soup: Soup, bodies: Array | None = None) -> Mesh:
        """Take over a soup, and repair it unless its ``bodies`` are known."""
        self.bodies = repair(soup) if bodies is None else bodies
        self.vertices, self.triangles, self.repairs = soup.vertices, soup.triangles, tuple(soup.repairs)
        self._regions, self.solid = soup.regions.indices(), soup.solid
        for array in (self.vertices, self.triangles, self.bodies, *self._regions.values()):
            array.flags.writeable = False
        return self

    @classmethod
    def read(cls, path: storage.Location, unit: str = "m", *, solid: bool = True) -> Mesh:
        """Read STL, OBJ, PLY, Gmsh, VTK, VTU or Nastran. ``unit`` is m, cm, mm, um, in or ft."""
        if unit not in UNITS:
            raise InputError(f"unit must be one of {', '.join(UNITS)}; got {unit!r}")
        try:
            soup = replace(read_soup(Path(path)), solid=bool(solid))
            bodies = repair(soup)
        except MeshError as error:
            raise MeshError(f"{path}: {error}") from error.__cause__
        soup.vertices = UNITS[unit] * soup.vertices
        return from_soup(soup, bodies, cls)

    @classmethod
    def combine(cls, parts: Mapping[str, Mesh] | Sequence[Mesh], *, solid: bool = True) -> Mesh:
        """Put several bodies in one mesh. Given by name, each becomes a region; their own regions stay.

        It is ``solid`` only if all parts are too.
        """
        named = list(parts.items()) if isinstance(parts, Mapping) else [(None, part) for part in parts]
        vertices, triangles = [np.zeros((0, 3))], [np.zeros((0, 3), dtype=int)]
        regions: dict[str, Array] = {}
        for title, part in named:
            own = dict(part.regions) | ({title: np.arange(len(part.triangles))} if title else {})
            for name, members in own.items():
                regions[name] = np.append(regions.get(name, members[:0]), members + sum(map(len, triangles)))
            triangles.append(part.triangles + sum(map(len, vertices)))
            vertices.append(part.vertices)
        solid = solid and all(part.solid for _, part in named)
        return cls(np.vstack(vertices), np.vstack(triangles), regions, solid=solid)

    def __repr__(self) -> str:
        return (
            f"Mesh({len(self.vertices):,} vertices, {len(self.triangles):,} triangles, diameter"
            f" {self.diameter:.4g} m)"
        )

    @property
    def regions(self) -> Mapping[str, Array]:
        """The triangles of each named region. Regions may overlap."""
        return MappingProxyType(self._regions)

    @cached_property
    def diameter(self) -> float:
        """The largest distance between two vertices."""
        return spatial.diameter(self.vertices)

    @property
    def center(self) -> Array:
        """The middle of the bounding box."""
        return (self.vertices.min(axis=0) + self.vertices.max(axis=0)) / 2

    @property
    def centroids(self) -> Array:
        """The center of each triangle."""
        return self.vertices[self.triangles].mean(axis=1)

    @cached_property
    def areas(self) -> Array:
        """The area of each triangle."""
        return spatial.areas(self.vertices[self.triangles])

    @property
    def normals(self) -> Array:
        """The outward unit normal of each triangle."""
        return spatial.doubled_normals(self.vertices[self.triangles]) / (2 * self.areas[:, None])

    @property
    def volume(self) -> float:
        """The enclosed volume. An open surface encloses none."""
        corners, (front, back) = self.vertices[self.triangles], self._spaces
        outward = np.where((back == 0)[:, None, None], corners[:, ::-1], corners)[(front == 0) != (back == 0)]
        return spatial.volume(outward) if len(outward) else 0.0

    @cached_property
    def _spaces(self) -> Spaces:
        if self.solid:
            return Spaces(np.zeros_like(self.bodies), self.bodies + 1)
        return Spaces.of(self.vertices, self.triangles)

    @cached_property
    def edge_lengths(self) -> Array:
        """Those of each triangle, from the shortest to the longest: shape (count, 3)."""
        return np.sort(spatial.side_lengths(self.vertices[self.triangles]), axis=1)

    @property
    def max_edge(self) -> float:
        """The length of the longest edge."""
        return float(self.edge_lengths.max())

    @property
    def mean_edge(self) -> float:
        """The mean length of an edge, weighted by area."""
        return float(np.average(self.edge_lengths.mean(axis=1), weights=self.areas))

    @property
    def min_angle(self) -> float:
        """The smallest angle of any triangle, in degrees."""
        return float(
            np.degrees(
                np.arcsin((2 * self.areas / (self.edge_lengths[:, 1] * self.edge_lengths[:, 2])).min())
            )
        )

    def contains(self, points: ArrayLike) -> Array:
        """Return whether each point lies inside a closed part of the surface, or on any part."""
        places = as_points(points, "points")
        return locate(self.vertices[self.triangles], *self._spaces, 0, self.diameter, places) != 0

    def faults(self, wavenumber: float = 0.0) -> list[str]:
        """Return what calls for remeshing, for wavenumbers up to this one: slivers, or too few elements.

        Slivers that the shape asks for, as on the rim of a thin plate, are no fault. Without a
        wavenumber, it is the faults that the mesh has at any frequency.
        """
        return quality.faults(self, self._wavelength(wavenumber))

    def suggested_edge(self, wavenumber: float = 0.0) -> float:
        """Return the longest ``max_edge`` for :meth:`remesh` that cures the :meth:`faults`."""
        return quality.suggested_edge(self, self._wavelength(wavenumber))

    def _wavelength(self, wavenumber: float) -> float:
        return 2 * np.pi / wavenumber if wavenumber else _LONG_WAVE * self.diameter

    def transformed(self, scale: float = 1.0, shift: ArrayLike = (0, 0, 0)) -> Mesh:
        """Return the mesh scaled about the origin, and then moved."""
        if not 0 < scale < np.inf:
            raise InputError(f"scale must be a positive number, got {scale!r}")
        soup = soup_of(self)
        soup.vertices = scale * soup.vertices + as_points(shift, "shift")[0]
        return from_soup(soup, self.bodies, type(self))

    def moved(self, vertices: ArrayLike) -> Mesh:
        """Return the mesh with other vertices, and the same triangles and regions.

        Raises:
            MeshError: They fold the surface, or make it cross itself.
        """
        soup, points = soup_of(self), as_points(vertices, "the vertices")
        if points.shape != self.vertices.shape:
            raise InputError(f"the mesh has {len(self.vertices):,} vertices, and {len(points):,} were given")
        require_unfolded(soup, points)
        return from_soup(replace(soup, vertices=np.array(points, order="C")), self.bodies, type(self))

    def with_regions(self, regions: Mapping[str, ArrayLike]) -> Mesh:
        """Return the mesh with more regions, such as ``{"top": mesh.centroids[:, 2] > 0}``."""
        soup = soup_of(self)
        soup.regions = Regions.of({**self._regions, **regions}, len(self.triangles))
        return from_soup(soup, self.bodies, type(self))

    def remesh(self, max_edge: float) -> Mesh:
        """Return a mesh of the same shape with no edge longer than ``max_edge``, and no needless slivers.

        Long edges are halved and slivers are mended where they are. Good triangles, sharp edges and the
        borders of regions stay. A mesh whose edges are all under half of ``max_edge`` is coarsened, except
        where it is graded. The last of ``repairs`` gives the largest change of an area.
        """
        return from_soup(*remeshed(soup_of(self), max_edge), type(self))


def soup_of(mesh: Mesh) -> Soup:
    """Return a copy of a mesh that can be changed."""
    regions = Regions.of(mesh.regions, len(mesh.triangles))
    return Soup(mesh.vertices.copy(), mesh.triangles.copy(), regions, list(mesh.repairs), solid=mesh.solid)


def from_soup(soup: Soup, bodies: Array | None = None, kind: type[Mesh] = Mesh) -> Mesh:
    """Return the mesh of a soup, which is repaired unless its ``bodies`` are known."""
    return kind.__new__(kind)._adopt(soup, bodies)


def write_mesh(group: storage.Group, mesh: Mesh) -> None:
    """Store a mesh in an empty group. docs/formats.md describes the layout."""
    names = {"regions": list(mesh.regions), "repairs": mesh.repairs} | (
        {} if mesh.solid else {"solid": False}
    )
    storage.put_text(group, names=json.dumps(names))
    storage.put(group, vertices=mesh.vertices, triangles=mesh.triangles, bodies=mesh.bodies)
    storage.put(group, **{f"region{k}": index for k, index in enumerate(mesh.regions.values())})


def read_mesh(group: storage.Group) -> Mesh:
    """Read what :func:`write_mesh` stored."""
    names = json.loads(storage.get_text(group, "names"))
    vertices, triangles, bodies = storage.get(group, "vertices", "triangles", "bodies")
    regions = {name: storage.get(group, f"region{k}")[0] for k, name in enumerate(names["regions"])}
    members, solid = Regions.of(regions, len(triangles)), names.get("solid", True)
    return from_soup(Soup(vertices, triangles, members, names["repairs"], solid=solid), bodies)
