"""Whole jobs: their accuracy beside closed forms and Mesh2HRTF, and their time from the mesh to the files.

It needs the reference data and the sofa extra, and takes some 12 minutes.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import sofar
from real import ACOUSTICS
from timing import header, isolated, peak_bytes, row, timed

from paramsolve.problems import bem
from paramsolve.problems.cli import main as command

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import series
from support.files import delays
from support.settings import sheet

JOBS = {
    "head": ("hrtf", "head_graded_left.ply", "--unit mm"),
    "horn": (
        "scatter",
        "horn_quarter.msh",
        "--unit mm --symmetry xy --drive SD1D1001=1m/s2 --frequency 200 20000",
    ),
}


def run(name: str, mesh: str, flags: str, out: str) -> tuple[float, int]:
    """Return the time of a command, and the peak of the process."""

    def call() -> None:
        with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
            command([name, str(ACOUSTICS / mesh), *flags.split(), "--out", out, "--overwrite"])

    with contextlib.redirect_stderr(io.StringIO()):
        return timed(call)[0], peak_bytes()


def closed_forms() -> None:
    """The largest errors of three radiators, for kappa times radius from 0.001 to 10."""
    grid, ball = np.geomspace(1e-3, 10, 81), bem.shapes.sphere(5120)
    radiators = [
        ("pulsating sphere", ball, None, None, series.sphere_impedance(grid, 0), 4 * np.pi),
        ("oscillating sphere", ball, (0, 0, 1), None, series.sphere_impedance(grid, 1), 4 * np.pi / 3),
        ("baffled piston", sheet(24), None, 0, series.piston_impedance(grid), np.pi),
    ]
    header("Radiator", "Triangles", "Power (%)", "Resistance (%)", "Reactance (%)")
    for name, mesh, along, ground, z, squares in radiators:
        sweep = bem.Scattering(mesh, bem.Drive(1.0, along=along), "hard", ground=ground).sweep(
            (1e-3, 10), 1e-3
        )
        found, power = sweep.radiation_impedance(grid), 343 * 1.204 * squares * z.real / 2
        ratios = sweep.sound_power(grid) / power, found.real / z.real, found.imag / z.imag
        row(name, len(mesh.triangles), *(100 * float(abs(ratio - 1).max()) for ratio in ratios))


def ball_with_ears(out: str) -> None:
    """The gaps between our files, those of Mesh2HRTF, and the series of a sphere."""
    (Path(out) / "grid.sofa").write_bytes((ACOUSTICS / "sphere_hrtf.sofa").read_bytes())
    with contextlib.chdir(out):
        run("hrtf", "sphere_ears.obj", "--frequency 100 6000 --grid grid.sofa", out)
    files = sofar.read_sofa(f"{out}/hrtf.sofa"), sofar.read_sofa(ACOUSTICS / "sphere_hrtf.sofa")
    ours, theirs = (file.Data_Real + 1j * file.Data_Imag for file in files)
    exact = series.hrtfs(files[0], files[0].N, 0.0873)
    header("HRTF", "Worst curve, in norm (%)", "Worst single value (%)", "Values beyond 5%")
    for name, a, b in [
        ("ours, Mesh2HRTF", ours, theirs),
        ("ours, series", ours, exact),
        ("Mesh2HRTF, series", theirs, exact),
    ]:
        curves, values = np.linalg.norm(a - b, axis=2) / np.linalg.norm(b, axis=2), abs(a / b - 1)
        row(
            name,
            100 * float(curves.max()),
            100 * float(values.max()),
            f"{(values > 0.05).sum()} of {values.size}",
        )
    header("Delay between the ears (us)", "Front", "Left", "Back", "Right")
    for name, path in [("ours", f"{out}/hrir.sofa"), ("Mesh2HRTF", ACOUSTICS / "sphere_hrir.sofa")]:
        row(name, *(1e6 * delays(sofar.read_sofa(path))).tolist())


def one_frequency(name: str, sweep: bem.Sweep) -> float:
    """Return the time of a solve at the band's middle, on the mesh as given and to the same accuracy."""
    mesh = bem.Mesh.read(ACOUSTICS / JOBS[name][1], "mm", solid=name == "head")
    if name == "head":
        ears = [bem.NormalVelocity({f"{side} ear": 1.0}) for side in ("left", "right")]
        problem = bem.Scattering(bem.find_ears(mesh), ears, "hard")
    else:
        problem = bem.Scattering(mesh, bem.NormalVelocity({"SD1D1001": 1.0}), "hard", symmetry="xy")
    return timed(lambda: problem.solve(np.mean(sweep.wavenumbers), 1e-3, accuracy=0.05))[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=["accuracy", *JOBS])
    parser.add_argument("--keep", help="a folder for the results")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if "accuracy" in given.jobs:
            closed_forms()
            ball_with_ears(scratch)
        header(
            "Job",
            "Triangles",
            "Time (s)",
            "Of that, files (s)",
            "Peak (GB)",
            "Solves",
            "Mesh error",
            "Over one frequency",
        )
        for name in (name for name in given.jobs if name in JOBS):
            seconds, peak = isolated(run, *JOBS[name], out := f"{given.keep or scratch}/{name}")
            sweep = bem.Sweep.load(f"{out}/sweep.h5")
            rest, error = (
                seconds - sweep.statistics.seconds,
                sweep.mesh_error(np.linspace(*sweep.wavenumbers, 999)),
            )
            costs = round(seconds), round(rest), peak / 1e9, sweep.solves
            row(
                name,
                len(sweep.mesh.triangles),
                *costs,
                float(error.max()),
                seconds / one_frequency(name, sweep),
            )


if __name__ == "__main__":
    main()
