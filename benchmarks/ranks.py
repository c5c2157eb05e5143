"""Speed on one and two MPI ranks of one thread each, and the balance of the shares on up to eight."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from common import WAVE, band, header, load, row, timed, warm_up

from paramsolve.problems.bem import Scattering


def work(name: str, whole: bool) -> None:
    """Run on every rank: build, and if ``whole`` also sweep."""
    from mpi4py import MPI

    comm, mesh = MPI.COMM_WORLD, load(name)
    warm_up()
    problem = Scattering(mesh, WAVE)
    comm.Barrier()
    build, operator = timed(lambda: problem.assemble(band(mesh), comm=comm))
    solve = timed(lambda: problem.sweep(band(mesh), operator=operator, comm=comm))[0] if whole else None
    shares = comm.gather(operator.tensor.nbytes)
    if shares:
        print(
            json.dumps(
                {"build": build, "solve": solve, "shares": shares, "sent": operator.tensor.bytes_per_product}
            )
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?", default="icosphere:20480")
    parser.add_argument("--worker", choices=["sweep", "build"], help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.worker:
        work(given.mesh, given.worker == "sweep")
        return
    environment = os.environ | {
        "PARAMSOLVE_THREADS": "1",
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }
    header(
        "Ranks",
        "Build (s)",
        "Solve (s)",
        "Speed-up",
        "Largest share (MB)",
        "Over 1/P",
        "Summed per product (MB)",
    )
    runs = []
    for ranks in (1, 2, 8):
        command = [
            "mpiexec",
            "-n",
            str(ranks),
            sys.executable,
            __file__,
            given.mesh,
            "--worker",
            "sweep" if ranks <= 2 else "build",
        ]
        runs.append(
            json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)
        )
        run, serial = runs[-1], runs[0]
        times = (
            [run["build"], run["solve"], (serial["build"] + serial["solve"]) / (run["build"] + run["solve"])]
            if run["solve"]
            else ["-"] * 3
        )
        row(
            ranks,
            *times,
            max(run["shares"]) / 1e6,
            max(run["shares"]) * ranks / serial["shares"][0],
            run["sent"] / 1e6,
        )


if __name__ == "__main__":
    main()
