"""The planned memory of some sweeps beside their peak, and the peak under a budget that just suffices."""

from __future__ import annotations

import argparse

from common import WAVE, band, load
from timing import header, isolated, peak_bytes, row

from paramsolve.problems import bem

# The mesh, the boundary, the band in wavenumber times diameter, the tolerance and the number of waves.
JOBS = {
    "sphere": ("sphere:20000", "soft", (20, 30), 1e-5, 1),
    "hull": ("hull:8000", "hard", (0, 120), 1e-3, 1),
    "knot": ("trefoil:6000", "soft", (10, 25), 1e-7, 1),
    "lined": ("lathe:8000", bem.Impedance(2), (5, 45), 1e-4, 1),
    "waves": ("torus:8000", "hard", (10, 25), 1e-4, 24),
    "coarse": ("box:8000", "hard", (70, 100), 1e-3, 1),
    "large": ("hull:60000", "soft", (26, 65), 1e-5, 1),
}


def measure(job: str, share: float | None) -> tuple[int, int, int, int]:
    """Return the number of sub-bands, the plan's memory, the budget and the peak."""
    name, boundary, span, tol, count = JOBS[job]
    mesh, waves = load(name), [bem.PlaneWave((1, k, 2)) for k in range(count - 1)]
    problem = bem.Scattering(mesh, [WAVE, *waves], boundary)
    budget = share and share * problem.plan(band(mesh, *span), tol).memory
    statistics = problem.sweep(band(mesh, *span), tol, memory=budget).statistics
    return statistics.bands, statistics.expected_bytes, budget or 0, peak_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=f"{__doc__} Run it twice: compiling takes memory too.")
    parser.add_argument("jobs", nargs="*", default=JOBS)
    parser.add_argument("--share", type=float, help="a budget, as a part of the memory of the free plan")
    given = parser.parse_args()
    header("Job", "Sub-bands", "Budget (GB)", "Planned (GB)", "Peak (GB)", "Planned over peak")
    for job in given.jobs:
        bands, planned, budget, peak = isolated(measure, job, given.share)
        row(job, bands, budget / 1e9 or "", planned / 1e9, peak / 1e9, planned / peak)


if __name__ == "__main__":
    main()
