"""What each boundary condition and setting costs beside a soft body in the open.

``horn`` compares a quarter model with its whole, and ``spheres`` checks those of fisheries acoustics. Both
need the reference data.
"""

from __future__ import annotations

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from common import warm_up
from real import ACOUSTICS, DIRECTIONS, SHARED, gaps
from timing import header, isolated, peak_bytes, row, timed

from paramsolve import Array
from paramsolve.problems.bem import (
    Ground,
    Impedance,
    Mesh,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
)

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import jech
from support.settings import capped, finned, fluid, mirrored, octant, sheet, shelled

DOWN, DRIVE = PlaneWave((0, 0, -1)), NormalVelocity({"SD1D1001": 1.0})


def problems(cuts: int) -> dict[str, Scattering]:
    """Return the jobs, on the unit sphere of 8 cuts^2 triangles or on a disc with edges as long."""
    eighth, disc, inside = octant(cuts), sheet(round(0.63 * cuts)), PointSource((0.3, 0.2, 0.1))
    ball, quarter, dome = mirrored(eighth, "xyz", True), mirrored(eighth, "z"), mirrored(eighth, "xy")
    fish = {"shell": fluid(0.94, 1.04), "core": fluid(4.3, 1.2e-3, 0.02)}
    return {
        "soft": Scattering(ball, DOWN),
        "hard": Scattering(ball, DOWN, "hard"),
        "hard, in a medium with loss 0.01": Scattering(ball, DOWN, "hard", loss=0.01),
        "half soft, half hard": Scattering(capped(ball), DOWN, {"top": "soft"}),
        "hard quarter, wave along its axis": Scattering(quarter, DOWN, "hard", symmetry="xy"),
        "hard quarter, any wave": Scattering(quarter, PlaneWave((1, 2, 3)), "hard", symmetry="xy"),
        "hard dome on a hard ground": Scattering(dome, DOWN, "hard", ground=0),
        "hard dome on a soft ground": Scattering(dome, DOWN, "hard", ground=Ground(0, "soft")),
        "piston in a baffle": Scattering(disc, NormalVelocity(1.0), "hard", ground=0),
        "disc as a sheet": Scattering(disc, DOWN, "hard", sheets=True),
        "smaller ball with a fin": Scattering(
            finned(round(cuts / 1.7)).transformed(1 / 1.7), DOWN, "hard", sheets=True
        ),
        "room with impedance 5": Scattering(ball, inside, Impedance(5), interior=True),
        "fluid with contrasts of 0.2%": Scattering(ball, DOWN, fluid(0.998, 1.002)),
        "flesh around lossy gas": Scattering(shelled(ball, 0.25), DOWN, fish),
    }


def costs(cuts: int) -> None:
    """Time each job on the band from 20 to 30 in wavenumber times diameter."""
    for small in problems(16).values():
        small.sweep((2, 2.1))
    header("Job", "Triangles given", "Seconds", "Solves", "Products", "Over soft")
    times = []
    for name, problem in problems(cuts).items():
        seconds, sweep = timed(lambda problem=problem: problem.sweep((10, 15)))
        times.append(seconds)
        count, products = len(problem.mesh.triangles), sweep.result.work.products
        row(name, count, seconds, sweep.solves, products, seconds / times[0])


def horn_job(
    mesh: tuple[Array, Array, dict[str, Array]], symmetry: str, job: dict[str, Any]
) -> tuple[Any, ...]:
    """Return the time of a sweep, the peak of its process and its rise, its tensor and a far field."""
    warm_up(job["tol"], "hard")
    before = peak_bytes()
    problem = Scattering(Mesh(*mesh, solid=not symmetry), DRIVE, "hard", symmetry=symmetry)
    seconds, sweep = timed(lambda: problem.sweep(**job))
    after, far = peak_bytes(), sweep.far_field(DIRECTIONS[:100], np.linspace(*sweep.wavenumbers, 50))
    return seconds, after / 1e9, (after - before) / 1e9, sweep.statistics.tensor_bytes / 1e9, far


def horn(tol: float) -> None:
    """Sweep the quarter and its mirrored whole, on one mesh and with the command line's refinement."""
    quarter = Mesh.read(ACOUSTICS / "horn_quarter.msh", "mm", solid=False)
    # Compiling a kernel would add to the time and the peak of the first job.
    for axes in ("xy", ""):
        mesh = quarter if axes else mirrored(quarter, "xy", True)
        Scattering(mesh, DRIVE, "hard", symmetry=axes).sweep(frequencies=(200, 3000), tol=tol)
    jobs = {
        "edges of 16 mm, to 10 kHz": (quarter.remesh(0.016), {"frequencies": (200, 10000)}),
        "refined to 5%, to 20 kHz": (quarter, {"frequencies": (200, 20000), "accuracy": 0.05}),
    }
    header(
        "Horn", "Model", "Triangles", "Time (s)", "Peak (GB)", "Beyond a small job's", "Tensor (GB)", "Gap"
    )
    for name, (part, job) in jobs.items():
        found = []
        for model, mesh, symmetry in [("quarter", part, "xy"), ("whole", mirrored(part, "xy", True), "")]:
            arrays = mesh.vertices, mesh.triangles, dict(mesh.regions)
            found.append(isolated(horn_job, arrays, symmetry, job | {"tol": tol}))
            row(name, model, len(mesh.triangles), *found[-1][:4], "")
        ratios = [part / whole for part, whole in zip(found[0][:4], found[1][:4], strict=True)]
        row(name, "ratio", "", *ratios, float(gaps(found[0][4], found[1][4]).max()))


def spheres(words: str) -> None:
    """Sweep each from 12 to 120 kHz, and the one of gas with a little loss too."""
    header("Sphere", "Seconds", "Solves", "Largest gap (dB)", "Away from nulls")
    lossy = [("Sphere_Gas", [replace(jech.GAS, loss=0.01)], ", loss 0.01")]
    for name, conditions, note in [*((name, None, "") for name in jech.COLUMNS), *lossy]:
        if not re.search(words, name + note):
            continue
        (frequencies, expected), problem = jech.table(SHARED / "data", name), jech.problem(name, conditions)
        seconds, sweep = timed(lambda problem=problem: problem.sweep(frequencies=(12e3, 120e3), tol=1e-4))
        apart = abs(sweep.target_strength(frequencies=frequencies) - expected)
        row(
            name + note,
            seconds,
            sweep.solves,
            float(apart.max()),
            float(apart[jech.clear_of_nulls(expected)].max()),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", default="costs", choices=["costs", "horn", "spheres"])
    parser.add_argument("--cuts", type=int, default=40, help="The sphere has 8 cuts^2 triangles.")
    parser.add_argument("--tol", type=float, default=1e-3, help="That of the horn.")
    parser.add_argument("--only", default="", help="A pattern for the names of the spheres.")
    given = parser.parse_args()
    {
        "costs": lambda: costs(given.cuts),
        "horn": lambda: horn(given.tol),
        "spheres": lambda: spheres(given.only),
    }[given.table]()


if __name__ == "__main__":
    main()
