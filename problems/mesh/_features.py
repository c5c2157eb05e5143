"""What remeshing must keep of a surface, and which of its triangles it can improve."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from paramsolve import Array

from . import _spatial as spatial
from . import _topology as topology
from ._soup import Soup

SLIVER_DEGREES = 3.0
"""A triangle with a smaller angle is a sliver."""
SLIVER, POOR = np.sin(np.radians([SLIVER_DEGREES, 15.0]))
"""The sine of the smallest angle in a sliver, and that up to which new triangles are improved."""
_SHARP, _LEVEL = np.cos(np.radians([30.0, 5.0]))
# Files round their coordinates by up to this part of a model's size.
_ROUNDING = 3e-6
# With this share of the longest side's length, a side counts as long too.
_LONG = 0.6


class Features:
    """A look at an oriented surface. Arrays over sides are flat, as in :mod:`_topology`."""

    def __init__(self, soup: Soup) -> None:
        self.soup, self.twin = soup, topology.twins(soup.triangles)
        doubled, self.lengths = spatial.normals_and_sides(soup.vertices, soup.triangles)
        self._twice_area, self.longest = spatial.sizes(doubled), spatial.largest(self.lengths)
        self.normals, self.sines = doubled / self._twice_area[:, None], smallest_sines(doubled, self.lengths)
        self.rounding = _ROUNDING * float(np.ptp(soup.vertices.T.copy(), axis=1).max())

    @cached_property
    def _cosines(self) -> Array:
        return np.einsum("ti,tki->tk", self.normals, self.normals[self.twin.reshape(-1, 3) // 3]).ravel()

    @cached_property
    def _borders(self) -> Array:
        """The sides on the border of a region, on a rim, or where the surface branches."""
        return self.soup.regions.differ(np.arange(len(self.twin)) // 3, self.twin // 3) | (self.twin < 0)

    @cached_property
    def kept(self) -> Array:
        """The sides on a sharp edge or on the border of a region."""
        return self._borders | (self._cosines < _SHARP)

    @cached_property
    def creases(self) -> Array:
        """The sides that no flip can remove without a change of the shape or of a region."""
        heights = (self._twice_area[:, None] / self.lengths).ravel()
        bulge = np.minimum(heights, heights[self.twin]) * np.sqrt(np.maximum(1 - self._cosines**2, 0))
        return self._borders | (self._cosines < _LEVEL) | (bulge > self.rounding)

    def _facing(self, sides: Array) -> Array:
        """Return those of the sides that are long and whose opposite corner lies on one too."""
        triangles = self.soup.triangles
        on = np.bincount(triangles.ravel()[sides], minlength=len(self.soup.vertices)) > 0
        return (
            sides.reshape(-1, 3)
            & (self.lengths >= _LONG * self.longest[:, None])
            & on[triangles[:, [2, 0, 1]]]
        )

    @cached_property
    def banks(self) -> Array:
        """The long sides of triangles that span their facet, and so are thin if that is: (triangles, 3)."""
        return self._facing(self.creases)

    @cached_property
    def lone(self) -> Array:
        """The slivers that are accidents of a mesher, and no part of a row along a narrow face."""
        slivers, triangles = self.sines < SLIVER, self.soup.triangles
        crowd = np.bincount(triangles[slivers].ravel(), minlength=len(self.soup.vertices))
        return slivers & (spatial.largest(crowd[triangles]) <= 2) & ~self._facing(self.kept).any(axis=1)

    @property
    def needless_slivers(self) -> Array:
        """The slivers that the shape does not ask for."""
        return self.lone | ((self.sines < SLIVER) & ~self.banks.any(axis=1))

    def flip(self, free: Array, marked: Array) -> bool:
        """Flip free sides of marked triangles where that rounds them, and mark their neighbours.

        Returns whether any were flipped, in which case this look is out of date.
        """
        from ._kernels import flip_edges

        soup, size = self.soup, len(self.twin)
        work = np.empty(size, dtype=int), np.zeros(size, dtype=bool)
        return flip_edges(soup.vertices, soup.triangles.reshape(-1), self.twin, free, marked, *work) > 0


def smallest_sines(doubled_normals: Array, lengths: Array) -> Array:
    """Return the sine of the smallest angle of each triangle."""
    shortest = -spatial.largest(-lengths)
    return (
        spatial.sizes(doubled_normals) * shortest / (lengths[:, 0] * lengths[:, 1] * lengths[:, 2] + 1e-300)
    )
