"""What the kinks of a solution add to its load on a finer mesh, edge by edge; see docs/mesh-error.md.

The constants are fitted to finer meshes. Values are those at the corners, and ``c`` is the coupling.
"""

from __future__ import annotations

from paramsolve import Array

from .._assembly.kinks import Kinks

# Where the pressure grows as the root of the distance from an edge: at a free rim, and beside a soft region.
_RIM, _SOFT_BORDER = 0.03, 0.03


def pressure_terms(
    kinks: Kinks, kappa: float, c: Array, sine: Array, pressure: Array, flux: Array, borders: Array
) -> dict[str, Array]:
    """Return the terms of a pressure in Burton and Miller's equation. ``borders`` are those of soft regions."""
    width = kinks.width
    smooth = 5.7e-3 + 1.9e-3 * c * width + 1.4e-3 * (kappa * width) ** 2
    bend = kinks.length * kinks.narrow**2 * (smooth + _RIM * kinks.rims + _SOFT_BORDER * borders)
    ridge = kinks.length * (width * sine) ** 2 * (0.012 + 0.08 * sine + 0.08 * c * width)
    # Where the normal turns, a flux bends even a smooth pressure.
    bent = kinks.bend @ pressure - 2 * sine * (kinks.value @ flux)
    return {"bend": bend * bent, "slope": ridge * (kinks.slope @ pressure)}


def density_terms(
    kinks: Kinks, kappa: float, c: complex, density: Array, sine: Array | None = None
) -> dict[str, Array]:
    """Return the terms of the unknown of an equation of the second kind: a density, or a flux."""
    width, sine = kinks.width, kinks.sine if sine is None else sine
    bend = kinks.length * kinks.narrow**3 * (4.6e-4 + 1.7e-4 * c * width + 2.1e-4 * (kappa * width) ** 2)
    # At a thin rim, the wide face sets the size.
    ridge = 0.015 * kinks.length * ((2 * width - kinks.narrow) * sine) ** 2 * c
    return {"bend": bend * (kinks.bend @ density), "value": ridge * (kinks.value @ density)}
