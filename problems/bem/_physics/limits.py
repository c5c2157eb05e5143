"""Whether a mesh suits a band: the limits, and its unit."""

from __future__ import annotations

import numpy as np

from paramsolve import InputError

from ...mesh import Mesh, MeshError

MAX_SIZE = 300.0
"""The largest kappa times diameter. Skeletons grow with its square, and their cost with its sixth power."""
MIN_SIZE = 1e-4
# With fewer edges per wavelength, the power series of the integrals lose too many digits.
_REFUSED_EDGES = 1.0


def unit_hint(mesh: Mesh, highest: float) -> str:
    """Name a likely mistake in the unit, or return an empty string."""
    size, edges = highest * mesh.diameter, 2 * np.pi / highest / mesh.mean_edge
    if (mesh.diameter >= 2 and size > MAX_SIZE) or (mesh.diameter >= 20 and edges < 2):
        return (
            f"The model is {mesh.diameter:,.4g} m across, or {size / (2 * np.pi):,.1f} wavelengths. If it is"
            " drawn in millimetres, set the unit to mm."
        )
    if mesh.diameter < 2e-3 and size < 0.1:
        return f"The model is only {mesh.diameter:.3g} m across. Check its unit: it may be drawn in metres."
    return ""


def check_band(mesh: Mesh, band: tuple[float, float]) -> None:
    """Refuse a band of wavenumbers that no mesh of this body could serve, and name a likely unit mistake."""
    low, high = band[0] * mesh.diameter, band[1] * mesh.diameter
    if high > MAX_SIZE:
        hint = unit_hint(mesh, band[1]) or "Lower the top frequency, and check the unit."
        raise InputError(
            f"wavenumber times diameter reaches {high:,.0f}, over the limit of {MAX_SIZE:g}. {hint}"
        )
    if low < MIN_SIZE:
        hint = unit_hint(mesh, band[1]) or "Raise the lowest frequency."
        raise InputError(
            f"wavenumber times diameter falls to {low:.3g}, under the limit of {MIN_SIZE:g}. {hint}"
        )


def require_usable(mesh: Mesh, highest: float) -> None:
    """Refuse a mesh so coarse that its answer would mean nothing."""
    if mesh.max_edge > 2 * np.pi / highest / _REFUSED_EDGES:
        raise MeshError(
            f"the mesh is too coarse: its longest edge, {mesh.max_edge:.3g} m, exceeds the shortest"
            f" wavelength, {2 * np.pi / highest:.3g} m. Remesh it, with"
            f" mesh.remesh({mesh.suggested_edge(highest):.3g}). {unit_hint(mesh, highest)}".strip()
        )
