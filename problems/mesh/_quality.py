"""Whether the triangles are good enough to carry a wave of a given length."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from paramsolve import Array

from ._features import POOR, SLIVER_DEGREES, Features
from ._regions import Regions
from ._remesh import REMESHED
from ._soup import Soup

if TYPE_CHECKING:
    from ._mesh import Mesh

# Edges per wavelength that a mesh should have: on average, and at its longest edge.
_MEAN_EDGES, _LEAST_EDGES = 6.0, 3.0
# Edges across the body that resolve it for any long wave. A mesh with a third of them is at fault.
_EDGES_ACROSS = 15
# The mean edge of mended triangles is at most this part of the longest one allowed.
_MENDED = 0.85
# The effect of bisection is foreseen on this many points of the surface, and to this part.
_SAMPLES, _MARGIN = 10_000, 0.99


def faults(mesh: Mesh, wavelength: float) -> list[str]:
    """See :meth:`Mesh.faults`."""
    found = []
    # What remeshing has left, it would leave again.
    if mesh.min_angle < SLIVER_DEGREES and not any(text.startswith(REMESHED) for text in mesh.repairs):
        look = Features(
            Soup(mesh.vertices, mesh.triangles, Regions.of(mesh.regions, len(mesh.triangles)), [])
        )
        if (needless := look.needless_slivers).any():
            found.append(
                f"has slivers, with angles down to {np.degrees(look.sines[needless].min()):.2g} degrees"
            )
    if mesh.mean_edge > wavelength / _MEAN_EDGES or mesh.max_edge > wavelength / _LEAST_EDGES:
        found.append(
            f"is too coarse, with {wavelength / mesh.mean_edge:.3g} elements per wavelength on average"
            f" and {wavelength / mesh.max_edge:.3g} at worst, where {_MEAN_EDGES:g} and {_LEAST_EDGES:g}"
            " are needed"
        )
    elif _shapeless(mesh):
        found.append(
            f"is too coarse for its shape, with only {mesh.diameter / mesh.mean_edge:.2g} elements across"
        )
    return found


def _shapeless(mesh: Mesh) -> bool:
    return mesh.mean_edge > mesh.diameter / _EDGES_ACROSS * 3


def suggested_edge(mesh: Mesh, wavelength: float) -> float:
    """See :meth:`Mesh.suggested_edge`."""
    high = min(
        wavelength / _LEAST_EDGES,
        mesh.max_edge,
        mesh.diameter / _EDGES_ACROSS if _shapeless(mesh) else np.inf,
    )
    low = goal = wavelength / _MEAN_EDGES
    if high > goal and (high < mesh.max_edge or mesh.mean_edge > goal):
        sides, mended = _sampled(mesh)
        for step in range(10):
            trial = (low + high) / 2 if step else high
            means = np.where(
                mended, _MENDED * np.minimum(trial, sides[:, 2]), _bisected(sides, trial).mean(axis=1)
            )
            low, high = (trial, high) if means.mean() <= _MARGIN * goal else (low, trial)
        high = low
    # Advice shows three digits, and must work as it is shown.
    unit = 10 ** (np.floor(np.log10(high)) - 2)
    return float(high if high == mesh.max_edge else np.floor(high / unit * (1 - 1e-9)) * unit)


def _sampled(mesh: Mesh) -> tuple[Array, Array]:
    """Return the sorted sides of triangles that are drawn by area, and which of these may be mended."""
    covered = np.cumsum(mesh.areas)
    index = np.searchsorted(covered, (np.arange(_SAMPLES) + 0.5) / _SAMPLES * covered[-1])
    sides = mesh.edge_lengths[index]
    # Mending spreads from slivers to the poor triangles around them.
    return sides, 2 * mesh.areas[index] < POOR * sides[:, 1] * sides[:, 2] * (mesh.min_angle < SLIVER_DEGREES)


def _bisected(sides: Array, max_edge: float) -> Array:
    """Return the sides of one piece of each triangle, when that is cut by itself down to ``max_edge``."""
    rng = np.random.default_rng(0)
    while (long := sides[:, 2:] > max_edge).any():
        a, b, c = sides.T
        median = np.sqrt(np.maximum((a * a + b * b) / 2 - c * c / 4, 0))
        half = np.column_stack([np.where(rng.random(len(a)) < 0.5, a, b), median, c / 2])
        sides = np.where(long, np.sort(half, axis=1), sides)
    return sides
