"""The surface of the scattering bodies."""

from __future__ import annotations

import json
import logging
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError, storage

from ._errors import MeshError
from ._meshing import spatial
from ._meshing.files import read_soup
from ._meshing.remesh import bisect, retriangulate
from ._meshing.repair import repair
from ._meshing.soup import Soup

logger = logging.getLogger("paramsolve")

UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
MAX_TRIANGLES = 4_000_000
SLIVER_DEGREES = 3.0
"""A triangle with a smaller angle is a sliver: its integrals are slow, and may be inaccurate."""

# Edges per wavelength that a mesh should have: on average, and at its longest edge.
_MEAN_EDGES, _LEAST_EDGES = 6.0, 3.0
# Edges across the body that resolve it at any low frequency. A mesh with a third of them is at fault.
_EDGES_ACROSS = 15
# Points nearer to the surface than this part of its diameter lie on it.
_ON_SURFACE = 1e-10
# Remeshing may change the area or the volume by this part.
_MAX_DRIFT = 0.05


def as_points(points: ArrayLike, name: str) -> Array:
    """Return one point or several as an array of shape (count, 3)."""
    try:
        array = np.array(points, dtype=float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers of shape (3,) or (count, 3)") from error
    if array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise InputError(f"{name} must have shape (3,) or (count, 3), got {np.shape(points)}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, with no NaN or infinity")
    return array


class Mesh:
    """A closed triangulated surface with outward normals, in metres. It may hold several bodies.

    The input is checked and repaired, and ``repairs`` lists what was done. A clean mesh keeps the order
    of its vertices and triangles.

    Args:
        vertices: Shape (n, 3).
        triangles: Vertex indices from 0, shape (count, 3).
        regions: For each name, the indices of its triangles or a mask over them.

    Raises:
        MeshError: The surface is open, non-manifold, empty or crosses itself.
    """

    vertices: Array
    triangles: Array
    bodies: Array
    """The index of the body of each triangle."""
    repairs: tuple[str, ...]

    def __init__(
        self, vertices: ArrayLike, triangles: ArrayLike, regions: Mapping[str, ArrayLike] | None = None
    ) -> None:
        try:
            points, faces = np.array(vertices, dtype=float), np.array(triangles)
        except (TypeError, ValueError) as error:
            raise MeshError("vertices and triangles must be rectangular arrays of numbers") from error
        if faces.size and (
            points.ndim != 2 or faces.ndim != 2 or points.shape[1] != 3 or faces.shape[1] != 3
        ):
            raise MeshError(
                f"vertices and triangles must both have shape (count, 3), got {points.shape} and"
                f" {faces.shape}"
            )
        if faces.dtype.kind not in "iuf" or (faces != np.round(faces)).any():
            raise MeshError("triangles must hold whole numbers, the indices of vertices")
        masks = {str(name): _mask(name, members, len(faces)) for name, members in (regions or {}).items()}
        self._adopt(Soup(points, faces.astype(int).reshape(-1, 3), masks))

    def _adopt(self, soup: Soup, bodies: Array | None = None) -> Mesh:
        """Take over a soup, and repair it unless its ``bodies`` are known."""
        if len(soup.triangles) > MAX_TRIANGLES:
            raise MeshError(
                f"the mesh has {len(soup.triangles):,} triangles, over the limit of {MAX_TRIANGLES:,};"
                " coarsen it"
            )
        self.bodies = repair(soup) if bodies is None else bodies
        self.vertices, self.triangles, self.repairs = soup.vertices, soup.triangles, tuple(soup.repairs)
        self._regions = {name: np.flatnonzero(mask) for name, mask in soup.regions.items() if mask.any()}
        for array in (self.vertices, self.triangles, self.bodies, *self._regions.values()):
            array.flags.writeable = False
        for text in self.repairs if bodies is None else ():
            logger.log(
                logging.WARNING if text.startswith("dropped") else logging.INFO, "Mesh repair: %s", text
            )
        return self

    @classmethod
    def _from_soup(cls, soup: Soup, bodies: Array | None = None) -> Mesh:
        return cls.__new__(cls)._adopt(soup, bodies)

    def _soup(self) -> Soup:
        masks = {name: _mask(name, members, len(self.triangles)) for name, members in self._regions.items()}
        return Soup(self.vertices.copy(), self.triangles.copy(), masks, list(self.repairs))

    @classmethod
    def read(cls, path: storage.Location, unit: str = "m") -> Mesh:
        """Read STL, OBJ, PLY, Gmsh, VTK, VTU or Nastran. ``unit`` is m, cm, mm, um, in or ft."""
        if unit not in UNITS:
            raise InputError(f"unit must be one of {', '.join(UNITS)}; got {unit!r}")
        try:
            return cls._from_soup(read_soup(Path(path))).transformed(scale=UNITS[unit])
        except MeshError as error:
            raise MeshError(f"{path}: {error}") from error.__cause__

    @classmethod
    def combine(cls, parts: Mapping[str, Mesh] | Sequence[Mesh]) -> Mesh:
        """Put several bodies in one mesh. Given by name, each becomes a region; their own regions stay."""
        named = list(parts.items()) if isinstance(parts, Mapping) else [(None, part) for part in parts]
        vertices, triangles = [np.zeros((0, 3))], [np.zeros((0, 3), dtype=int)]
        regions: dict[str, Array] = {}
        for title, part in named:
            own = dict(part.regions) | ({title: np.arange(len(part.triangles))} if title else {})
            for name, members in own.items():
                regions[name] = np.append(regions.get(name, members[:0]), members + sum(map(len, triangles)))
            triangles.append(part.triangles + sum(map(len, vertices)))
            vertices.append(part.vertices)
        return cls(np.vstack(vertices), np.vstack(triangles), regions)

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
        return np.asarray((self.vertices.min(axis=0) + self.vertices.max(axis=0)) / 2)

    @property
    def centroids(self) -> Array:
        """The center of each triangle."""
        return np.asarray(self.vertices[self.triangles].mean(axis=1))

    @cached_property
    def areas(self) -> Array:
        """The area of each triangle."""
        return np.asarray(np.linalg.norm(spatial.doubled_normals(self.vertices[self.triangles]), axis=1) / 2)

    @property
    def normals(self) -> Array:
        """The outward unit normal of each triangle."""
        return np.asarray(spatial.doubled_normals(self.vertices[self.triangles]) / (2 * self.areas[:, None]))

    @property
    def volume(self) -> float:
        """The enclosed volume."""
        return float(np.einsum("ti,ti,t", self.centroids - self.center, self.normals, self.areas) / 3)

    @cached_property
    def _sides(self) -> Array:
        return np.sort(spatial.side_lengths(self.vertices[self.triangles]), axis=1)

    @property
    def max_edge(self) -> float:
        """The length of the longest edge."""
        return float(self._sides.max())

    @property
    def mean_edge(self) -> float:
        """The mean length of an edge, weighted by area."""
        return float(np.average(self._sides.mean(axis=1), weights=self.areas))

    @property
    def min_angle(self) -> float:
        """The smallest angle of any triangle, in degrees."""
        return float(np.degrees(np.arcsin((2 * self.areas / (self._sides[:, 1] * self._sides[:, 2])).min())))

    def contains(self, points: ArrayLike) -> Array:
        """Return whether each point lies inside a body or on its surface."""
        points = as_points(points, "points")
        point, _, ahead, met = spatial.ray_hits(self.vertices[self.triangles], points)
        margin = _ON_SURFACE * self.diameter + 1e-14 * abs(self.vertices).max()
        crossings, touching = (
            np.bincount(point[hit], minlength=len(points))
            for hit in (met & (ahead > 0), abs(ahead) <= margin)
        )
        return np.asarray((crossings % 2 == 1) | (touching > 0))

    def faults(self, wavenumber: float) -> list[str]:
        """Return what calls for remeshing, for wavenumbers up to this one: slivers, or too few elements."""
        wavelength, faults = 2 * np.pi / wavenumber, []
        if self.min_angle < SLIVER_DEGREES:
            faults.append(f"has slivers, with angles down to {self.min_angle:.2g} degrees")
        if self.mean_edge > wavelength / _MEAN_EDGES or self.max_edge > wavelength / _LEAST_EDGES:
            faults.append(
                f"is too coarse, with {wavelength / self.mean_edge:.2g} elements per wavelength on average"
                f" and {wavelength / self.max_edge:.2g} at worst, where {_MEAN_EDGES:g} and {_LEAST_EDGES:g}"
                " are needed"
            )
        elif self.mean_edge > self.diameter / _EDGES_ACROSS * 3:
            faults.append(
                f"is too coarse for its shape, with only {self.diameter / self.mean_edge:.2g} elements across"
            )
        return faults

    def suggested_edge(self, wavenumber: float) -> float:
        """Return a ``max_edge`` for :meth:`remesh` that cures the :meth:`faults`."""
        return float(min(2 * np.pi / wavenumber / _MEAN_EDGES, self.diameter / _EDGES_ACROSS, self.max_edge))

    def transformed(self, scale: float = 1.0, shift: ArrayLike = (0, 0, 0)) -> Mesh:
        """Return the mesh scaled about the origin, and then moved."""
        if not 0 < scale < np.inf:
            raise InputError(f"scale must be a positive number, got {scale!r}")
        soup = self._soup()
        soup.vertices = scale * soup.vertices + as_points(shift, "shift")[0]
        return self._from_soup(soup, self.bodies)

    def with_regions(self, regions: Mapping[str, ArrayLike]) -> Mesh:
        """Return the mesh with more regions, such as ``{"top": mesh.centroids[:, 2] > 0}``."""
        soup = self._soup()
        soup.regions |= {
            str(name): _mask(name, members, len(self.triangles)) for name, members in regions.items()
        }
        return self._from_soup(soup, self.bodies)

    def remesh(self, max_edge: float) -> Mesh:
        """Return a mesh of the same shape with no edge longer than ``max_edge``, and no slivers.

        Well-shaped triangles are bisected, which keeps the shape and the regions exactly. A mesh with
        slivers, or one far finer than asked for, is meshed anew by Netgen (the ``remesh`` extra). That
        keeps sharp edges; the border of a region on a smooth face may move by an edge's length.
        """
        if not 0 < max_edge < np.inf:
            raise InputError(f"max_edge must be a positive length in metres, got {max_edge!r}")
        if (count := 5 * self.areas.sum() / max_edge**2) > MAX_TRIANGLES:
            raise MeshError(
                f"edges of {max_edge:.3g} m need about {count:.1e} triangles, over the limit of"
                f" {MAX_TRIANGLES:,}; check the unit"
            )
        anew = self.min_angle < SLIVER_DEGREES or self.max_edge < max_edge / 2
        mesh = self._from_soup(retriangulate(self._soup(), self.bodies, max_edge)) if anew else self
        drift = max(abs(mesh.areas.sum() / self.areas.sum() - 1), abs(mesh.volume / self.volume - 1))
        if drift > _MAX_DRIFT:
            raise MeshError(
                f"edges of {max_edge:.3g} m change the area or volume by {drift:.0%}; ask for shorter ones"
            )
        soup = mesh._soup()
        bisect(soup, max_edge)
        how = (
            f"with Netgen, which changed its area and volume by at most {drift:.2%}"
            if anew
            else "by bisection"
        )
        soup.repairs = [
            *self.repairs,
            f"remeshed from {len(self.triangles):,} to {len(soup.triangles):,} triangles {how}",
        ]
        return self._from_soup(soup)

    def _write(self, group: storage.Group) -> None:
        storage.put_text(group, names=json.dumps({"regions": list(self._regions), "repairs": self.repairs}))
        storage.put(group, vertices=self.vertices, triangles=self.triangles, bodies=self.bodies)
        storage.put(group, **{f"region{k}": members for k, members in enumerate(self._regions.values())})

    @classmethod
    def _read(cls, group: storage.Group) -> Mesh:
        names = json.loads(storage.get_text(group, "names"))
        vertices, triangles, bodies = storage.get(group, "vertices", "triangles", "bodies")
        masks = {
            name: _mask(name, group[f"region{k}"][()], len(triangles))
            for k, name in enumerate(names["regions"])
        }
        return cls._from_soup(Soup(vertices, triangles, masks, names["repairs"]), bodies)


def _mask(name: str, members: ArrayLike, count: int) -> Array:
    index = np.asarray(members)
    if index.dtype == bool and index.shape == (count,):
        return index.copy()
    if index.size and (index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= count):
        raise MeshError(
            f"region {name!r} must be triangle indices from 0 to {count - 1}, or a mask of length {count}"
        )
    return np.bincount(index.astype(int).ravel(), minlength=count) > 0
