"""Speed on one and two MPI ranks of one thread each, and the balance of the shares on up to eight."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from common import WAVE, band, load, warm_up
from timing import header, peak_bytes, row, timed

from paramsolve.problems.bem import Scattering


def work(name: str, whole: bool) -> None:
    """Run on every rank: build, and if ``whole`` also sweep."""
    from mpi4py import MPI

    comm, mesh = MPI.COMM_WORLD, load(name)
    warm_up()
    problem = Scattering(mesh, WAVE)
    comm.Barrier()
    build, operator = timed(lambda: problem.assemble(band(mesh), comm=comm))
    figures = {"build": build, "summed": operator.tensor.bytes_per_product}
    if whole:
        solve, sweep = timed(lambda: problem.sweep(band(mesh), operator=operator, comm=comm))
        spent = sweep.result.work
        figures |= {
            "solve": solve,
            "alone": solve - spent.solve_seconds - spent.coefficient_seconds - spent.product_seconds,
            "products": spent.products + spent.coefficient_products,
        }
    figures |= {"shares": comm.gather(operator.tensor.nbytes), "peaks": comm.gather(peak_bytes())}
    if comm.rank == 0:
        print(json.dumps(figures))


def launch(ranks: int, name: str, task: str) -> dict[str, Any]:
    """Run this file as an MPI job with one thread a rank, and return its figures."""
    environment = os.environ | {
        "PARAMSOLVE_THREADS": "1",
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }
    command = ["mpiexec", "-n", str(ranks), sys.executable, __file__, name, "--worker", task]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def speed(name: str, repeats: int) -> None:
    """Time whole sweeps. The two counts take turns, so that a slow spell of the machine meets both."""
    runs: dict[int, list[dict[str, Any]]] = {1: [], 2: []}
    for ranks in [1, 2] * repeats:
        runs[ranks].append(launch(ranks, name, "sweep"))
    header("Ranks", "Build (s)", "Solve (s)", "Of that, not shared (s)", "Speed-up", "Products", "Peaks (GB)")
    totals = {}
    for ranks, found in runs.items():
        build, solve, alone = (min(run[phase] for run in found) for phase in ("build", "solve", "alone"))
        totals[ranks] = build + solve
        peaks = ", ".join(f"{peak / 1e9:.2f}" for peak in found[-1]["peaks"])
        row(ranks, build, solve, alone, totals[1] / totals[ranks], found[-1]["products"], peaks)


def balance(name: str) -> None:
    """Build on more ranks than there may be cores, for the sizes alone."""
    header("Ranks", "Largest share (MB)", "Over 1/P", "Summed per product (MB)")
    runs = {ranks: launch(ranks, name, "build") for ranks in (1, 2, 4, 8)}
    for ranks, run in runs.items():
        largest = max(run["shares"])
        row(ranks, largest / 1e6, largest * ranks / runs[1]["shares"][0], run["summed"] / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?", default="icosphere:20480")
    parser.add_argument("--repeats", type=int, default=3, help="the least time of each phase counts")
    parser.add_argument("--worker", choices=["sweep", "build"], help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.worker:
        work(given.mesh, given.worker == "sweep")
    else:
        speed(given.mesh, given.repeats)
        balance(given.mesh)


if __name__ == "__main__":
    main()
