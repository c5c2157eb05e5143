"""Whether a mesh suits a band: the limits, and its unit."""

from __future__ import annotations

import numpy as np

from paramsolve import Array, InputError

from ...mesh import Mesh, MeshError
from .surface import Surface

MIN_SIZE, MAX_SIZE = 1e-4, 500.0
"""The limits on kappa times diameter at the top of a band. The work grows with its fifth power."""
# From this size on, a model of a few metres is more likely to be one of millimetres.
_LARGE = 300.0
# The least kappa times diameter in a sealed room, whose pressure grows as 1 / kappa^2.
_SEALED = 0.01
# Loss leaves little of a wave on the far side of a model, and the forward far field magnifies the errors
# there. With tol times that factor at this limit, they are about 1%.
_MAGNIFIED = 2.5
# The most that loss may take from a wave, in nepers: across a room, and on the way from a source or the
# origin.
_ROOM_DECAY, _WAY_DECAY = 30.0, 150.0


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


def check_surface(surface: Surface, band: tuple[float, float]) -> None:
    """Do :func:`check_band`, and refuse a band that the ground, the media or the walls of a job rule out."""
    check_band(surface.shown, band)
    sizes = band[1] * surface.mesh.diameter * surface.paths
    if sizes.real.max() > MAX_SIZE:
        what = "in a penetrable body" if sizes.real.argmax() else "of the model with its image in the ground"
        raise InputError(
            f"wavenumber times diameter {what} reaches {sizes.real.max():,.0f}, over the limit of"
            f" {MAX_SIZE:g}. Lower the top frequency, and check the units."
        )
    if surface.sealed and band[0] * surface.mesh.diameter < _SEALED:
        raise InputError(
            "a sealed room has a resonance at 0 Hz, where its pressure is infinite. Start the band at a"
            f" wavenumber of {1.05 * _SEALED / surface.mesh.diameter:.2g} 1/m or more"
        )


def check_loss(surface: Surface, positions: Array, highest: float, tol: float) -> None:
    """Refuse a loss that leaves too little of a wave, across the model or on its way there."""
    rate, mesh = highest * surface.media[0].loss, surface.mesh
    most = _ROOM_DECAY if surface.interior else np.log(_MAGNIFIED / tol)
    if (decay := rate * mesh.diameter) > most:
        tighter = not surface.interior and (needed := _MAGNIFIED * np.exp(-decay)) >= 2e-9
        raise InputError(
            f"the loss takes {8.686 * decay:,.0f} dB from a wave across the model, and at tol = {tol:g} the"
            f" limit is {8.686 * most:.0f} dB. Lower the loss or the top frequency"
            + (f", or ask for tol = {needed / 2:.0e}" if tighter else "")
        )
    way = np.linalg.norm(np.vstack([positions, np.zeros(3)]) - mesh.center, axis=1).max()
    if rate * way > _WAY_DECAY:
        raise InputError(
            f"the loss takes {8.686 * rate * way:,.0f} dB from a wave on the {way:.4g} m between the model"
            " and a point source or the origin. Move them together, or lower the loss"
        )


def longest_edge(highest: Array) -> Array:
    """Return the longest edge that the integrals take. Beyond it, their series lose too many digits."""
    return 2 * np.pi / (highest + 1e-300)


def require_usable(mesh: Mesh, wavenumbers: Array) -> None:
    """Refuse a mesh so coarse that its answer would mean nothing. Each triangle has its wavenumber."""
    worst = np.argmax(mesh.edge_lengths[:, 2] * wavenumbers)
    if (edge := mesh.edge_lengths[worst, 2]) > longest_edge(highest := wavenumbers[worst]):
        raise MeshError(
            f"the mesh is too coarse: its longest edge, {edge:.3g} m, exceeds the shortest"
            f" wavelength, {2 * np.pi / highest:.3g} m. Let the sweep refine it: with accuracy=0.05,"
            f" or without --no-remesh. Or remesh it to edges of {mesh.suggested_edge(highest):.3g} m."
            f" {unit_hint(mesh, highest)}".strip()
        )
