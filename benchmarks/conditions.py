"""What a hard surface costs beside a soft one."""

from __future__ import annotations

import argparse

from common import WAVE, band, load, warm_up
from timing import header, row, timed

from paramsolve.problems.bem import Scattering


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?", default="icosphere:20480")
    mesh = load(parser.parse_args().mesh)
    problems = {"soft": Scattering(mesh, WAVE), "hard": Scattering(mesh, WAVE, "hard")}
    warm_up(boundary="hard")
    header("Sweep", "Seconds", "Solves", "Products", "Over soft")
    times = []
    for name, problem in problems.items():
        seconds, sweep = timed(lambda problem=problem: problem.sweep(band(mesh)), 3)
        times.append(seconds)
        row(name, seconds, sweep.solves, sweep.result.work.products, seconds / times[0])


if __name__ == "__main__":
    main()
