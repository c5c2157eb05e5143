"""Whether a mesh suits a band: the limits, and its unit."""

from __future__ import annotations

import numpy as np

from paramsolve import InputError

from ...mesh import Mesh, MeshError

MIN_SIZE, MAX_SIZE = 1e-4, 500.0
"""The limits on kappa times diameter at the top of a band. The work grows with its fifth power."""
# From this size on, a model of a few metres is more likely to be one of millimetres.
_LARGE = 300.0


def unit_hint(mesh: Mesh, highest: float) -> str:
    """Name a likely mistake in the unit, or return an empty string."""
    size, edges = highest * mesh.diameter, 2 * np.pi / highest / mesh.mean_edge
    if (mesh.diameter >= 2 and size > _LARGE) or (mesh.diameter >= 20 and edges < 2):
        return (
            f"The model is {mesh.diameter:,.4g} m across, or {size / (2 * np.pi):,.1f} wavelengths. If it is"
            " drawn in millimetres, set the unit to mm."
        )
    if mesh.diameter < 2e-3 and size < 0.1:
        return f"The model is only {mesh.diameter:.3g} m across. Check its unit: it may be drawn in metres."
    return ""


def check_band(mesh: Mesh, band: tuple[float, float]) -> None:
    """Refuse a band of wavenumbers that no mesh of this body could serve, and name a likely unit mistake."""
    high = band[1] * mesh.diameter
    if high > MAX_SIZE:
        hint = unit_hint(mesh, band[1]) or "Lower the top frequency, and check the unit."
        raise InputError(
            f"wavenumber times diameter reaches {high:,.0f}, over the limit of {MAX_SIZE:g}. {hint}"
        )
    if high < MIN_SIZE:
        hint = unit_hint(mesh, band[1]) or "Raise the top frequency."
        raise InputError(
            f"wavenumber times diameter reaches only {high:.3g}, under the limit of {MIN_SIZE:g}. {hint}"
        )


def shape_faults(mesh: Mesh) -> tuple[list[str], float]:
    """Return the faults that a mesh has at any frequency, and the longest edge that cures them."""
    faults = mesh.faults(MIN_SIZE / mesh.diameter)
    return faults, mesh.suggested_edge(MIN_SIZE / mesh.diameter) if faults else mesh.max_edge


def longest_edge(highest: float) -> float:
    """Return the longest edge that the integrals take. Beyond it, their series lose too many digits."""
    return 2 * np.pi / highest


def require_usable(mesh: Mesh, highest: float) -> None:
    """Refuse a mesh so coarse that its answer would mean nothing."""
    if mesh.max_edge > longest_edge(highest):
        raise MeshError(
            f"the mesh is too coarse: its longest edge, {mesh.max_edge:.3g} m, exceeds the shortest"
            f" wavelength, {2 * np.pi / highest:.3g} m. Sweep with accuracy=0.05, or remesh it, with"
            f" mesh.remesh({mesh.suggested_edge(highest):.3g}). {unit_hint(mesh, highest)}".strip()
        )
