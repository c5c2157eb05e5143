"""The functions of Burton and Miller's equation in all media. Each row has one of them as its own.

| Row of a medium, at | Its function |
|---|---|
| a wall, a patch in the ground, the outside of an interface | the pressure |
| a soft wall, the inside of an interface | the flux over the density, along the triangle's normal |
| a sector beside a sheet | the pressure there, beyond that of the other functions |
"""

from __future__ import annotations

from typing import Any

import numpy as np

from paramsolve import Array

from .._assembly.maps import picking
from .._physics.surface import GROUND, VOID, Surface
from .functions import hat_labels, jump_labels, numbered, on_faces


class Unknowns:
    """Tables of functions, numbered over all media. Those of triangles serve both of their faces."""

    def __init__(self, surface: Surface) -> None:
        front, back, count = surface.front, surface.back, len(surface.front)
        patches, interfaces = back == GROUND, surface.interfaces
        walls = ~patches & ~surface.sheets
        labels = hat_labels(surface), jump_labels(surface), surface.mesh.triangles
        self.size, tests = 0, np.full((3, 2 * count, 3), -1)
        self.rows = tests
        """The three tables of all rows: those of walls and interfaces, of jumps, and of patches."""
        for medium in range(len(surface.media)):
            before, behind = front == medium, back == medium
            faces = [(before & walls, behind & walls), (before, behind), (before & patches, False)]
            for own, sides, whole in zip(labels, faces, tests, strict=True):
                table, functions = numbered(on_faces(own, *sides))
                whole[table >= 0] = self.size + table[table >= 0]
                self.size += len(functions)
        outside, inside = tests[0, :count], tests[0, count:]
        self.pressure = np.where(np.isin(outside, outside[back == VOID]), -1, outside)
        """On the triangles of walls and interfaces."""
        self.flux = np.where((back == VOID)[:, None], outside, np.where(interfaces[:, None], inside, -1))
        """On the triangles of soft walls and of interfaces."""
        self.jumps, self.patches = tests[1], tests[2, :count]
        """On faces, and on triangles."""
        others = self.at(self.jumps[:count]) - self.at(self.jumps[count:]) + self.at(self.patches)
        self.pressures = self.at(self.pressure) + others
        """The sparse map to the pressure at each corner. On a sheet, it is that before less that behind."""
        self.tests = self.at(outside) + others, self.at(inside)
        """The same for the functions that test the rows before each triangle, and behind an interface."""

    def at(self, table: Array) -> Any:
        """Return the sparse map from all functions to the corners of a table."""
        return picking(table, self.size)
