"""Run the same jobs on this code and on a release, and compare their numbers, times and memory.

The release is installed once, from git, into an environment of its own under build/. It gets the same
versions of the libraries as this one.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import subprocess
import sys
import tempfile
import venv
from collections.abc import Callable
from functools import partial
from importlib.metadata import distributions
from pathlib import Path

import numpy as np
from common import WAVE, band, load
from timing import header, peak_bytes, row, timed

import paramsolve
from paramsolve import Array
from paramsolve.problems import bem, fem
from paramsolve.problems.cli import main as command

ROOT = Path(__file__).resolve().parents[1]
LAST_RELEASE = "a6175a1"
DEMO = "trefoil --boundary hard --wavenumber 4 9 --at 8 --plane xy --direction 1 0 0"

Outcome = tuple[int, list[Array]]
"""The number of solves, and the outputs."""


def scatter(*words: str) -> tuple[bem.Sweep, Array]:
    """Run the command line, and return its sweep and its table."""
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
            command(["scatter", *words, "--out", folder])
        response = np.loadtxt(f"{folder}/response.csv", delimiter=",", skiprows=1)
        return bem.Sweep.load(f"{folder}/sweep.h5"), response


def demo() -> Outcome:
    """What ``make demo`` runs."""
    sweep, response = scatter(*DEMO.split())
    return sweep.solves, [response[:, 2:4], sweep.surface_pressure(8.0)]


def outputs(sweep: bem.Sweep) -> Outcome:
    """Return the far field, the pressure at points and the unknowns."""
    grid, points = np.linspace(*sweep.wavenumbers, 200), sweep.mesh.center + sweep.mesh.diameter * np.eye(3)
    fields = [sweep.far_field(np.eye(3), grid), sweep.total_field(points, grid[::40])]
    return sweep.solves, [*fields, sweep.density(grid[::40])]


def soft(name: str) -> Outcome:
    """The benchmark's sweep."""
    mesh = load(name)
    return outputs(bem.Scattering(mesh, WAVE).sweep(band(mesh)))


def lined() -> Outcome:
    """Every kind of source, on a body with an impedance that depends on the frequency."""
    mesh = load("lathe:6000")
    mesh = mesh.with_regions({"top": mesh.normals[:, 2] > 0.5, "side": mesh.centroids[:, 0] > 0.2})
    point = bem.PointSource(mesh.center + mesh.diameter * np.array([0.6, 0.2, 0.7]))
    sources = [WAVE, bem.PlaneWave((1, 0, 0), 2j), point, bem.NormalVelocity({"side": 0.003})]
    boundary = {"top": bem.Impedance(lambda f: 2 - 300j / f)}
    return outputs(bem.Scattering(mesh, sources, boundary, convention="+iwt").sweep(band(mesh, 5, 15)))


def wide() -> Outcome:
    """A hard body on several pieces, in double precision."""
    mesh = load("hull:5000")
    return outputs(bem.Scattering(mesh, WAVE, "hard").sweep(band(mesh, 0.01, 40), 1e-6))


def matrices() -> Outcome:
    """The FEM benchmark, with its poles."""
    result = paramsolve.solve(fem.helmholtz(250).family, fem.RANGE, 1e-10)
    return result.solves, [result.model(np.linspace(0, 2.3, 20)), np.asarray(result.model.poles())]


JOBS: dict[str, Callable[[], Outcome]] = {
    "demo": demo,
    "soft": partial(soft, "sphere:20000"),
    "lined": lined,
    "wide": wide,
    "fem": matrices,
}


def install(commit: str) -> Path:
    """Return the interpreter of a release."""
    folder = ROOT / "build" / f"release-{commit}"
    python, done, pins = folder / "bin/python", folder / "installed", folder / "constraints.txt"
    if not done.exists():
        venv.create(folder, with_pip=True)
        others = {f"{each.name}=={each.version}" for each in distributions() if each.name != "paramsolve"}
        pins.write_text("\n".join(sorted(others)))
        source = f"git+{ROOT.as_uri()}@{commit}"
        # With MKL on one side only, PARDISO would be timed against SuperLU.
        wanted = [source, "trimesh", *(each for each in others if each.startswith("mkl=="))]
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-c", pins, *wanted], check=True)
        done.touch()
    return python


def run(python: Path | str, script: str, *arguments: str) -> list[Array]:
    """Run a job of a script in a new process. Returns its (seconds, peak bytes, solves), and its outputs.

    A run that had to compile does not count.
    """
    with tempfile.TemporaryDirectory() as folder:
        line = [python, script, *arguments, "--worker", f"{folder}/out.npz"]
        done = subprocess.run(line, capture_output=True, text=True)
        if "Compiling kernels" in done.stderr:
            done = subprocess.run(line, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        with np.load(f"{folder}/out.npz") as arrays:
            return list(arrays.values())


def work(job: Callable[[], Outcome], path: str) -> None:
    """Do the part of the new process in :func:`run`."""
    seconds, (solves, arrays) = timed(job)
    np.savez(path, [seconds, peak_bytes(), solves], *arrays)


def compare(release: Path, job: str, repeats: int) -> None:
    """The two take turns, so that a slow spell of the machine meets both."""
    turns = [[run(python, __file__, job) for python in (release, sys.executable)] for _ in range(repeats)]
    (old_seconds, old_peak, old_solves), (seconds, peak, solves) = np.min(
        [[found[0] for found in turn] for turn in turns], axis=0
    )
    gap = max(abs(new - old).max() / abs(old).max() for old, new in list(zip(*turns[0], strict=True))[1:])
    figures = old_seconds, seconds, seconds / old_seconds, peak / old_peak
    row(Path(job).name, float(gap), f"{old_solves:.0f}, {solves:.0f}", *map(float, figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "jobs", nargs="*", default=JOBS, help=f"{', '.join(JOBS)}, or a mesh to sweep as soft"
    )
    parser.add_argument("--commit", default=LAST_RELEASE)
    parser.add_argument("--repeats", type=int, default=3, help="the least time counts")
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.worker:
        work(JOBS.get(given.jobs[0], partial(soft, given.jobs[0])), given.worker)
        return
    release = install(given.commit)
    header("Job", "Largest gap", "Solves, then and now", "Then (s)", "Now (s)", "Time ratio", "Memory ratio")
    for job in given.jobs:
        compare(release, job, given.repeats)


if __name__ == "__main__":
    main()
