"""What a hard surface, and 36 incident directions, cost beside one soft sweep."""

from __future__ import annotations

import argparse

import numpy as np
from common import WAVE, band, header, load, row, timed, warm_up

from paramsolve.problems.bem import PlaneWave, Scattering


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?", default="icosphere:20480")
    mesh = load(parser.parse_args().mesh)
    around = [PlaneWave((np.sin(angle), 0, np.cos(angle))) for angle in np.radians(10 * np.arange(36))]
    problems = {
        "soft": Scattering(mesh, WAVE),
        "hard": Scattering(mesh, WAVE, "hard"),
        "soft, 36 directions": Scattering(mesh, around),
    }
    warm_up()
    header("Sweep", "Seconds", "Solves", "Products", "Over soft")
    times = []
    for name, problem in problems.items():
        seconds, sweep = timed(lambda problem=problem: problem.sweep(band(mesh)))
        times.append(seconds)
        row(name, seconds, sweep.solves, sweep.result.work.products, seconds / times[0])


if __name__ == "__main__":
    main()
