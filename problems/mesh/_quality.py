"""Whether the triangles are good enough to carry a wave of a given length."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._mesh import Mesh

SLIVER_DEGREES = 3.0
"""A triangle with a smaller angle is a sliver: its integrals are slow, and may be inaccurate."""

# Edges per wavelength that a mesh should have: on average, and at its longest edge.
_MEAN_EDGES, _LEAST_EDGES = 6.0, 3.0
# Edges across the body that resolve it for any long wave. A mesh with a third of them is at fault.
_EDGES_ACROSS = 15


def faults(mesh: Mesh, wavelength: float) -> list[str]:
    """See :meth:`Mesh.faults`."""
    found = []
    if mesh.min_angle < SLIVER_DEGREES:
        found.append(f"has slivers, with angles down to {mesh.min_angle:.2g} degrees")
    if mesh.mean_edge > wavelength / _MEAN_EDGES or mesh.max_edge > wavelength / _LEAST_EDGES:
        found.append(
            f"is too coarse, with {wavelength / mesh.mean_edge:.2g} elements per wavelength on average"
            f" and {wavelength / mesh.max_edge:.2g} at worst, where {_MEAN_EDGES:g} and {_LEAST_EDGES:g}"
            " are needed"
        )
    elif mesh.mean_edge > mesh.diameter / _EDGES_ACROSS * 3:
        found.append(
            f"is too coarse for its shape, with only {mesh.diameter / mesh.mean_edge:.2g} elements across"
        )
    return found


def suggested_edge(mesh: Mesh, wavelength: float) -> float:
    """See :meth:`Mesh.suggested_edge`."""
    return float(min(wavelength / _MEAN_EDGES, mesh.diameter / _EDGES_ACROSS, mesh.max_edge))
