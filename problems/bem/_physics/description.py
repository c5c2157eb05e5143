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
    mesh = surface.shown
    bodies = f", {mesh.bodies.max() + 1} bodies" if mesh.bodies.any() else ""
    extent = " x ".join(f"{side:.4g}" for side in np.ptp(mesh.vertices, axis=0))
    facts = [
        ("Mesh", f"{len(mesh.triangles):,} triangles, {len(mesh.vertices):,} vertices{bodies}"),
        ("Size", f"{extent} m; diameter {mesh.diameter:.4g} m, volume {_volume(surface):.6g} m^3"),
        (
            "Triangles",
            (
                f"mean edge {mesh.mean_edge:.3g} m, longest {mesh.max_edge:.3g} m; smallest angle"
                f" {mesh.min_angle:.3g} degrees"
            ),
        ),
    ]
    if mesh.regions:
        facts.append(
            ("Regions", ", ".join(f"{name!r} ({len(members):,})" for name, members in mesh.regions.items()))
        )
    if band is not None:
        (low, high), hertz, wavelength = band, sound_speed / (2 * np.pi), 2 * np.pi / band[1]
        wavelength /= max(medium.ratio for medium in surface.media)
        scaled = f"times diameter {low * mesh.diameter:.3g} to {high * mesh.diameter:.3g}"
        facts += [
            (
                "Band",
                (
                    f"{low * hertz:.5g} to {high * hertz:.5g} Hz; wavenumber {low:.4g} to {high:.4g} 1/m,"
                    f" {scaled}"
                ),
            ),
            (
                "Resolution",
                (
                    f"{wavelength / mesh.mean_edge:.3g} elements per wavelength on average,"
                    f" {wavelength / mesh.max_edge:.3g} at worst"
                ),
            ),
        ]
    counts = {
        name: sum(isinstance(source, kind) for source in sources) for name, kind in _SOURCE_KINDS.items()
    }
    listed = ", ".join(f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items() if count)
    tables = dict.fromkeys(("Table", str(table)) for table in walls.tables)
    return (*facts, *_setting(given, surface), ("Boundary", walls.description), *tables, ("Sources", listed))


def _volume(surface: Surface) -> float:
    return surface.mesh.volume / (2 if surface.ground else 1)


def _setting(given: Mesh, surface: Surface) -> list[tuple[str, str]]:
    """Return the rows of whatever differs from solids in an unbounded medium."""
    mirrors, loss = surface.axes[: len(surface.axes) - bool(surface.ground)], surface.media[0].loss
    first = surface.copies == 0
    sheets, patches = (int((own & first).sum()) for own in (surface.sheets, surface.back == GROUND))
    hidden, ground = len(given.triangles) - int(first.sum()), "hard" if surface.ground > 0 else "soft"
    planes = " and ".join(f"{'xyz'[axis]} = 0" for axis in mirrors)
    medium = ["inside the surface"] * surface.interior + [
        f"loss {loss:g}, {54.58 * loss:.3g} dB a wavelength"
    ] * (loss > 0)
    rows = [
        (bool(mirrors), "Symmetry", f"the {len(given.triangles):,} triangles given are mirrored in {planes}"),
        (
            bool(surface.ground),
            "Ground",
            f"{ground}, at z = {surface.level:.6g} m" + f"; {patches:,} triangles lie in it" * (patches > 0),
        ),
        (bool(medium), "Medium", "; ".join(medium)),
        (sheets > 0, "Sheets", f"{sheets:,} triangles are thin and rigid"),
        (hidden > 0, "Left out", f"{hidden:,} triangles that close a cut, or that no sound reaches"),
    ]
    return [(title, text) for shown, title, text in rows if shown]


def table(rows: Sequence[tuple[str, str]]) -> str:
    """Format (title, text) in two columns."""
    return "\n".join(f"{title:<11} {text}" for title, text in rows)
