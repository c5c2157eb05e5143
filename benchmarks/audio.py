"""Check wide sweeps of real meshes against independent results: a head, a horn and a box with cavities.

It needs the reference data, and takes some 15 minutes.
"""

from __future__ import annotations

import argparse

import numpy as np
from real import ACOUSTICS, DIRECTIONS, SHARED, gaps, head, quartered, true_error, vibrating
from release import scatter
from timing import header, row

from paramsolve.problems import bem

HORN = "--unit mm --frequency 200 20000 --velocity SD1D1001=1 --tol 1e-3"


def check_head() -> None:
    """Compare the field at 1,550 points with NumCalc's."""
    sweep = vibrating(head(), "ear").sweep(frequencies=(100, 20000), tol=1e-3)
    file = np.load(ACOUSTICS / "head_numcalc.npz")
    field = sweep.total_field(file["points"], frequencies=file["frequencies"])
    header("Head (Hz)", "Gap to NumCalc")
    for frequency, gap in zip(file["frequencies"], gaps(field, file["pressure"]), strict=True):
        row(round(frequency), float(gap))


def check_horn() -> None:
    """Compare with the finest mesh of the sweep, with each triangle cut into four."""
    sweep, _ = scatter(str(ACOUSTICS / "horn.msh"), *HORN.split())
    finer = vibrating(quartered(sweep.mesh), "SD1D1001")
    header("Horn (Hz)", "Estimated error", f"Error by {len(finer.mesh.triangles):,} triangles")
    for frequency in (5000, 12000, 19000):
        error = true_error(sweep.far_field(DIRECTIONS, frequencies=frequency), finer, frequency, 2e-3)
        row(frequency, float(sweep.mesh_error(frequencies=frequency)[0]), error)


def check_cavities() -> None:
    """Compare each peak with a tight solve. The operator makes that one of the same discrete equation."""
    problem = vibrating(bem.Mesh.read(SHARED / "faults/meshes/cavities.msh"))
    sweep = problem.sweep(frequencies=(5, 500), tol=1e-4)
    tight = problem.assemble(sweep.wavenumbers, 1e-7)
    header("Peak (Hz)", "Quality factor", "Gap in the far field", "In the surface pressure")
    for peak in sweep.resonances():
        single = problem.solve(frequency=peak.frequency, tol=1e-7, operator=tight, throw=False)
        far = gaps(sweep.far_field(DIRECTIONS, single.wavenumbers[0]), single.far_field(DIRECTIONS))
        near = gaps(sweep.surface_pressure(single.wavenumbers[0]), single.surface_pressure())
        row(f"{peak.frequency:.2f}", round(peak.quality_factor), float(far[0]), float(near[0]))


JOBS = {"head": check_head, "horn": check_horn, "cavities": check_cavities}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help=", ".join(JOBS))
    for job in parser.parse_args().jobs:
        JOBS[job]()


if __name__ == "__main__":
    main()
