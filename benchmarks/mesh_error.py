"""``Sweep.mesh_error`` over the true error at ten frequencies, and its share of the time.

It needs the reference data. The truth takes a quarter of an hour, and is kept under build/.
"""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from common import warm_up
from real import ACOUSTICS, DIRECTIONS, SHARED, head, quartered, true_error, vibrating
from timing import header, row, timed

from paramsolve.problems.bem import Mesh, PlaneWave, Scattering, shapes
from paramsolve.problems.bem._sweeping import sweep as sweeping

HARD = partial(Scattering, source=PlaneWave((1, 2, -3)), boundary="hard")
# The mesh, the problem on it, and the band in hertz. The horn's ends where an edge is a wavelength long.
JOBS = {
    "sphere": (partial(shapes.sphere, 2000), HARD, (50, 1100)),
    "soft-sphere": (partial(shapes.sphere, 2000), partial(HARD, boundary="soft"), (50, 1100)),
    "head": (head, partial(vibrating, region="ear"), (100, 20000)),
    "horn": (
        partial(Mesh.read, ACOUSTICS / "horn.msh", "mm"),
        partial(vibrating, region="SD1D1001"),
        (200, 5600),
    ),
    "diffuser": (partial(Mesh.read, ACOUSTICS / "diffuser.stl"), HARD, (400, 4000)),
    "fandisk": (partial(Mesh.read, SHARED / "data/meshes/fandisk.obj"), HARD, (40, 400)),
}


def measure(job: str) -> None:
    """Print the row of a job."""
    read, make, band = JOBS[job]
    mesh, estimate, spent = read(), sweeping.estimate_errors, []

    def clocked(*arguments: Any) -> Any:
        seconds, errors = timed(partial(estimate, *arguments))
        spent.append(seconds)
        return errors

    with patch.object(sweeping, "estimate_errors", clocked):
        sweep = make(mesh).sweep(frequencies=band, tol=1e-3)
    grid = band[0] + (band[1] - band[0]) * (np.arange(10) + 0.7) / 10
    found, kept = sweep.mesh_error(frequencies=grid), Path(__file__).parents[1] / f"build/truth-{job}.npy"
    if not kept.exists():
        finer, errors = make(quartered(mesh)), []
        for frequency, tol in zip(grid, np.clip(found / 10, 1e-5, 1e-3), strict=True):
            own = make(mesh).solve(frequency=frequency, tol=tol).far_field(DIRECTIONS)
            errors.append(true_error(own, finer, frequency, tol))
        kept.parent.mkdir(exist_ok=True)
        np.save(kept, errors)
    true = np.load(kept)
    ratios, added = found / true, sum(spent) / (sweep.statistics.seconds - sum(spent))
    spans = f"{true.min():.1e} to {true.max():.1e}", f"{ratios.min():.2f} to {ratios.max():.2f}"
    row(job, len(mesh.triangles), *spans, int((abs(np.log(ratios)) <= np.log(3)).sum()), f"{added:.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS)
    jobs = parser.parse_args().jobs
    warm_up(1e-3)
    header("Body", "Triangles", "True error", "Estimate over it", "Within a factor 3, of 10", "Time added")
    for job in jobs:
        measure(job)


if __name__ == "__main__":
    main()
