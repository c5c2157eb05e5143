"""The facts that a user should see before any long work."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...mesh import Mesh
from .boundaries import Walls
from .sources import NormalVelocity, PlaneWave, PointSource, Source

_SOURCE_NAMES = {PlaneWave: "plane wave", PointSource: "point source", NormalVelocity: "vibration"}


def describe(
    mesh: Mesh, walls: Walls, sources: Sequence[Source], band: tuple[float, float] | None, sound_speed: float
) -> tuple[tuple[str, str], ...]:
    """Return (title, text) for the mesh, the band if there is one, the boundary and the sources."""
    bodies = f", {mesh.bodies.max() + 1} bodies" if mesh.bodies.any() else ""
    extent = " x ".join(f"{side:.4g}" for side in np.ptp(mesh.vertices, axis=0))
    facts = [
        ("Mesh", f"{len(mesh.triangles):,} triangles, {len(mesh.vertices):,} vertices{bodies}"),
        ("Size", f"{extent} m; diameter {mesh.diameter:.4g} m, volume {mesh.volume:.6g} m^3"),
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
        name: sum(isinstance(source, kind) for source in sources) for kind, name in _SOURCE_NAMES.items()
    }
    listed = ", ".join(f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items() if count)
    tables = dict.fromkeys(("Table", str(table)) for table in walls.tables)
    return (*facts, ("Boundary", walls.description), *tables, ("Sources", listed))


def table(rows: Sequence[tuple[str, str]]) -> str:
    """Format (title, text) in two columns."""
    return "\n".join(f"{title:<11} {text}" for title, text in rows)
