"""What the kinks of a solution add to its load on a finer mesh, edge by edge; see docs/mesh-error.md.

The constants are fitted to finer meshes. Values are those at the corners, and ``c`` is the coupling.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from paramsolve import Array

from .._assembly.kinks import Kinks
from .._assembly.traces import Factor
from .._physics.surface import GROUND, VOID, Surface

Terms: TypeAlias = dict[str, Array]

# Where the pressure grows as the root of the distance from an edge: at a free rim, and beside a soft region.
_RIM, _SOFT_BORDER = 0.007, 0.033
# A patch counts with its image, and twice as much again. Waves that pass through an interface add up its
# errors.
_PATCH, _PASSING = 4.0, 0.9


def density_terms(
    kinks: Kinks, kappa: Array | float, c: Array | complex, sine: Array, density: Array
) -> Terms:
    """Return the terms of the unknown of an equation of the second kind: a density, or a flux."""
    width = kinks.width
    bend = kinks.length * kinks.narrow**3 * (4.6e-4 + 1.7e-4 * c * width + 2.1e-4 * (kappa * width) ** 2)
    # At a thin rim, the wide face sets the size.
    ridge = 0.015 * kinks.length * ((2 * width - kinks.narrow) * sine) ** 2 * c
    return {"bend": bend * (kinks.bend @ density), "value": ridge * (kinks.value @ density)}


def _pressure_terms(
    kinks: Kinks, kappa: Array, c: Array, sine: Array, roots: Array, pressure: Array, flux: Array
) -> Terms:
    width = kinks.width
    bend = (
        kinks.length * kinks.narrow**2 * (5.7e-3 + roots + 1.9e-3 * c * width + 1.4e-3 * (kappa * width) ** 2)
    )
    ridge = kinks.length * (width * sine) ** 2 * (0.012 + 0.08 * sine + 0.08 * c * width)
    # Where the normal turns, a flux bends even a smooth pressure.
    bent = kinks.bend @ pressure - 2 * sine * (kinks.value @ flux)
    return {"bend": bend * bent, "slope": ridge * (kinks.slope @ pressure)}


def _on_side(
    kinks: Kinks, surface: Surface, own: Array, sign: int, kappa: Array, c: Array, pressure: Array,
    flux: Array, yielding: Array,
) -> Iterator[tuple[Array, Array, Terms]]:  # fmt: skip
    """Yield some edges of the triangles ``own``, the values whose kinks count there, and the terms."""
    void, patches, sheets = surface.back == VOID, surface.back == GROUND, kinks.within(surface.sheets)
    voids, sine = kinks.within(void), np.where(sheets, abs(kinks.sine), sign * kinks.sine)
    roots = _RIM * kinks.rims + _SOFT_BORDER * (~voids & ~kinks.within(~void))
    if (edges := kinks.within(own & ~patches) & ~voids).any():
        yield edges, pressure, _pressure_terms(kinks, kappa, c * ~sheets, sine, roots, pressure, flux)
    if (edges := kinks.within(own & (void | surface.interfaces))).any():
        yield edges, flux, density_terms(kinks, kappa, c, sine * voids, flux)
    if (edges := kinks.within(own & patches) & ~kinks.rims).any():
        yield edges, yielding, density_terms(kinks, kappa, c, 0 * sine, _PATCH * yielding)


def media_defect(
    kinks: Kinks, surface: Surface, couplings: Sequence[Factor], tests: Sequence[Any], kappa: float,
    pressure: Array, flux: Array, yielding: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """Return the load on the rows of Burton and Miller's equation, and its causes.

    ``flux`` is over the density, and ``yielding`` is the part of it that an impedance gives. ``tests`` lead
    from the rows to the corners, before the triangles and behind them.
    """
    load = np.zeros((tests[0].shape[1], pressure.shape[1]), dtype=complex)
    causes = np.zeros((len(surface.front), pressure.shape[1]))
    ratios, densities = np.array([(medium.ratio, medium.density) for medium in surface.media]).T
    c = np.array([own(kappa * each.slowness) for own, each in zip(couplings, surface.media, strict=True)])
    sides = surface.front, np.where(surface.interfaces, surface.back, -1)
    steps = np.where(surface.interfaces, densities[surface.front] / densities[surface.back.clip(0)], np.inf)
    passing = _PASSING * np.minimum(steps, 1 / steps)[kinks.triangles, None]
    for media, sign, rows in zip(sides, (1, -1), tests, strict=True):
        if media.max() < 0:
            continue
        at_edges, own = media[kinks.triangles, None], densities[media, None]
        wavenumbers = kappa * ratios[at_edges]
        values = (pressure, *(sign * own.repeat(3, axis=0) * each for each in (flux, yielding)))
        gains = 1 + passing * (wavenumbers * kinks.width) ** 2
        for edges, kinked, terms in _on_side(
            kinks, surface, media >= 0, sign, wavenumbers, c[at_edges], *values
        ):
            part, shares = kinks.tested(
                wavenumbers, kinked, **{name: edges * gains * each for name, each in terms.items()}
            )
            load, causes = load + rows.T @ part, causes + shares / own
    return load, causes
