"""The facts that a user should see before any long work."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...mesh import Mesh
from .boundaries import Walls
from .drives import Drive, Source
from .sources import NormalVelocity, PlaneWave, PointSource
from .surface import GROUND, Surface

_SOURCE_KINDS: dict[str, Any] = {
    "plane wave": PlaneWave,
    "point source": PointSource,
    "vibration": NormalVelocity | Drive,
}


def describe(
    given: Mesh,
    surface: Surface,
    walls: Walls,
    sources: Sequence[Source],
    band: tuple[float, float] | None,
    sound_speed: float,
) -> tuple[tuple[str, str], ...]:
    """Return (title, text) for the whole mesh, the band if there is one, the boundary and the sources."""
    mesh, volume = surface.shown, surface.mesh.volume / (2 if surface.ground else 1)
    bodies = f", {mesh.bodies.max() + 1} bodies" if mesh.bodies.any() else ""
    extent = " x ".join(f"{side:.4g}" for side in np.ptp(mesh.vertices, axis=0))
    edges = f"mean edge {mesh.mean_edge:.3g} m, longest {mesh.max_edge:.3g} m"
    facts = {
        "Mesh": f"{len(mesh.triangles):,} triangles, {len(mesh.vertices):,} vertices{bodies}",
        "Size": f"{extent} m; diameter {mesh.diameter:.4g} m, volume {volume:.6g} m^3",
        "Triangles": f"{edges}; smallest angle {mesh.min_angle:.3g} degrees",
    }
    if mesh.regions:
        facts["Regions"] = ", ".join(f"{name!r} ({len(members):,})" for name, members in mesh.regions.items())
    if band is not None:
        (low, high), hertz, wavelength = band, sound_speed / (2 * np.pi), 2 * np.pi / band[1]
        wavelength /= max(medium.ratio for medium in surface.media)
        facts["Band"] = (
            f"{low * hertz:.5g} to {high * hertz:.5g} Hz; wavenumber {low:.4g} to {high:.4g} 1/m,"
            f" times diameter {low * mesh.diameter:.3g} to {high * mesh.diameter:.3g}"
        )
        facts["Resolution"] = (
            f"{wavelength / mesh.mean_edge:.3g} elements per wavelength on average,"
            f" {wavelength / mesh.max_edge:.3g} at worst"
        )
    counts = {
        name: sum(isinstance(source, kind) for source in sources) for name, kind in _SOURCE_KINDS.items()
    }
    listed = ", ".join(f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items() if count)
    tables = dict.fromkeys(("Table", str(table)) for table in walls.tables)
    facts |= _setting(given, surface) | {"Boundary": walls.description}
    return (*facts.items(), *tables, ("Sources", listed))


def _setting(given: Mesh, surface: Surface) -> dict[str, str]:
    """Return the rows of whatever differs from solids in an unbounded medium."""
    mirrors, loss = surface.axes[: len(surface.axes) - bool(surface.ground)], surface.media[0].loss
    first = surface.copies == 0
    sheets, patches = (int((own & first).sum()) for own in (surface.sheets, surface.back == GROUND))
    hidden, ground = len(given.triangles) - int(first.sum()), "hard" if surface.ground > 0 else "soft"
    planes = " and ".join(f"{'xyz'[axis]} = 0" for axis in mirrors)
    rows = {}
    if mirrors:
        rows["Symmetry"] = f"the {len(given.triangles):,} triangles given are mirrored in {planes}"
    if surface.ground:
        lying = f"; {patches:,} triangles lie in it" * (patches > 0)
        rows["Ground"] = f"{ground}, at z = {surface.level:.6g} m{lying}"
    if surface.interior or loss:
        lossy = [f"loss {loss:g}, {54.58 * loss:.3g} dB a wavelength"] * (loss > 0)
        rows["Medium"] = "; ".join(["inside the surface"] * surface.interior + lossy)
    if sheets:
        rows["Sheets"] = f"{sheets:,} triangles are thin and rigid"
    if hidden > 0:
        rows["Left out"] = f"{hidden:,} triangles that close a cut, or that no sound reaches"
    return rows


def table(rows: Sequence[tuple[str, str]]) -> str:
    """Format (title, text) in two columns."""
    return "\n".join(f"{title:<11} {text}" for title, text in rows)
