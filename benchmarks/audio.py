"""Wide bands on real meshes, beside the first release: a head, a horn and a box with cavities.

It needs the reference data, and takes some 25 minutes.
"""

from __future__ import annotations

import argparse
import contextlib
import sys
from functools import partial

import numpy as np
from real import ACOUSTICS, DIRECTIONS, SHARED, gaps, head, quartered, true_error, vibrating
from release import FIRST_RELEASE, ROOT, Outcome, install, run, scatter, work
from timing import header, row

from paramsolve.problems import bem

HORN = "--unit mm --frequency 200 20000 --velocity SD1D1001=1 --tol 1e-3"
CAVITIES, STORED = SHARED / "faults/meshes/cavities.msh", ROOT / "build/audio.h5"
NUMCALC = ACOUSTICS / "head_numcalc.npz"


def hrtf(tol: float) -> Outcome:
    """The head, with the field at 1,550 points: at 200 frequencies, and at NumCalc's five."""
    sweep = vibrating(head(), "ear").sweep(frequencies=(100, 20000), tol=tol)
    file = np.load(NUMCALC)
    grid = np.append(np.linspace(100, 20000, 200), file["frequencies"])
    return sweep.solves, np.split(sweep.total_field(file["points"], frequencies=grid), [200])


def horn() -> Outcome:
    """The command line with its defaults."""
    sweep, _ = scatter(str(ACOUSTICS / "horn.msh"), *HORN.split())
    sweep.save(STORED)
    return sweep.solves, []


class SecondPassError(Exception):
    """The first release begins to build its band again, more accurately."""


def cavities() -> Outcome:
    """The whole sweep, or the first release's first pass."""

    def watch(report: bem.Progress) -> None:
        if report.stage == "build" and ", to 1e-" in report.label:
            raise SecondPassError

    with contextlib.suppress(SecondPassError):
        sweep = vibrating(bem.Mesh.read(CAVITIES)).sweep(frequencies=(5, 500), tol=1e-4, progress=watch)
        sweep.save(STORED)
        return sweep.solves, []
    return 0, []


JOBS = {"head": partial(hrtf, 1e-3), "head-tight": partial(hrtf, 1e-5), "horn": horn, "cavities": cavities}
# The first release refuses the horn, and misses 1e-5 on the head.
RELEASED_JOBS = ("head", "cavities")


def confirm_horn(sweep: bem.Sweep) -> None:
    """Compare with the finest mesh of the sweep, with each triangle cut into four."""
    finer = vibrating(quartered(sweep.mesh), "SD1D1001")
    header("Horn (Hz)", "Estimated error", f"Error by {len(finer.mesh.triangles):,} triangles")
    for frequency in (5000, 12000, 19000):
        error = true_error(sweep.far_field(DIRECTIONS, frequencies=frequency), finer, frequency, 2e-3)
        row(frequency, float(sweep.mesh_error(frequencies=frequency)[0]), error)


def confirm_cavities(sweep: bem.Sweep) -> None:
    """Compare each peak with a tight solve. The operator makes that one of the same discrete equation."""
    problem = vibrating(sweep.mesh)
    tight = problem.assemble(sweep.wavenumbers, 1e-7)
    header("Peak (Hz)", "Quality factor", "Gap in the far field", "In the surface pressure")
    for peak in sweep.resonances():
        single = problem.solve(frequency=peak.frequency, tol=1e-7, operator=tight, throw=False)
        far = gaps(sweep.far_field(DIRECTIONS, single.wavenumbers[0]), single.far_field(DIRECTIONS))
        near = gaps(sweep.surface_pressure(single.wavenumbers[0]), single.surface_pressure())
        row(f"{peak.frequency:.2f}", round(peak.quality_factor), float(far[0]), float(near[0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS)
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.worker:
        work(JOBS[given.jobs[0]], given.worker)
        return
    sweeps, fields = {}, {}
    header("Job", "Time (s)", "Peak (GB)", "Solves", "First release (s)", "Its peak", "Speed-up", "Gap")
    for job in given.jobs:
        (seconds, peak, solves), *after = run(sys.executable, __file__, job)
        then: list[object] = ["", "", "", ""]
        if job in RELEASED_JOBS:
            (old_seconds, old_peak, _), *before = run(install(FIRST_RELEASE), __file__, job)
            then[:2] = round(old_seconds), old_peak / 1e9
            if after:
                then[2:] = old_seconds / seconds, float(gaps(after[0], before[0]).max())
                fields[f"{job}, first release"] = before[1]
        row(job, round(seconds), peak / 1e9, int(solves), *then)
        if after:
            fields[job] = after[1]
        else:
            sweeps[job] = bem.Sweep.load(STORED)
    if fields:
        file = np.load(NUMCALC)
        header("Gap to NumCalc", *(f"{frequency:.0f} Hz" for frequency in file["frequencies"]))
        for name, field in fields.items():
            row(name, *map(float, gaps(field, file["pressure"])))
    for job, sweep in sweeps.items():
        {"horn": confirm_horn, "cavities": confirm_cavities}[job](sweep)


if __name__ == "__main__":
    main()
