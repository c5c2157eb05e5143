"""Sweep ever thinner discs, beside a thick one and beside Rayleigh's limits for a disc."""

from __future__ import annotations

from functools import partial

import numpy as np
from common import WAVE
from scipy.spatial import Delaunay
from timing import header, row, timed

from paramsolve.problems.bem import Mesh, Scattering

RINGS, BAND = 12, (0.05, 3.0)
LIMITS = {"hard": 2 * BAND[0] ** 2 / (3 * np.pi), "soft": 2 / np.pi}


def disc(thickness: float) -> Mesh:
    """Return a disc of radius 1. The points of its two faces do not match, as a mesher would make them."""
    rings = [np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) * k / RINGS for k in range(RINGS, 0, -1)]
    rim, inner = rings[0], np.append(np.concatenate(rings[1:]), 0.01)
    faces = [np.append(rim, inner), np.append(rim, 0.98 * np.exp(0.3j) * inner)]
    top, bottom = (Delaunay(np.column_stack([z.real, z.imag])).simplices for z in faces)
    a, b, n = np.arange(len(rim)), np.roll(np.arange(len(rim)), 1), len(faces[0])
    points = np.concatenate(faces)
    return Mesh(
        np.column_stack([points.real, points.imag, np.repeat([thickness, 0], n)]),
        np.vstack([top, bottom + n, np.column_stack([a, b, b + n]), np.column_stack([a, b + n, a + n])]),
    )


def main() -> None:
    """Print the best of three times."""
    header("Surface", "Thickness over edge", "Seconds", "Over the thickest", "Backscatter over Rayleigh's")
    for boundary, limit in LIMITS.items():
        times = []
        for part in (1.0, 0.1, 0.01, 1e-4):
            seconds, sweep = timed(partial(Scattering(disc(part / RINGS), WAVE, boundary).sweep, BAND), 3)
            times.append(seconds)
            row(boundary, part, seconds, seconds / times[0], abs(sweep.backscatter(BAND[0])[0]) / limit)


if __name__ == "__main__":
    main()
