"""A monostatic map: the time of many azimuths beside that of one, with the backscatter at 50 frequencies."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from common import band, load, warm_up
from timing import header, isolated, peak_bytes, row, timed

from paramsolve.problems.bem import PlaneWave, Scattering, Sweep

TOL = 1e-4


def azimuths(count: int) -> list[PlaneWave]:
    """Return waves from all around the z axis."""
    return [PlaneWave((np.cos(angle), np.sin(angle), 0)) for angle in 2 * np.pi * np.arange(count) / count]


def measure(name: str, boundary: str, count: int) -> tuple[float, ...]:
    """Return the seconds, the solves, the peak memory, and a check of 8 sources' residuals by products."""
    warm_up(TOL, boundary, 8)
    mesh, waves = load(name), azimuths(count)
    limits, some = band(mesh), slice(count // 16, None, max(count // 8, 1))

    def work() -> Sweep:
        sweep = Scattering(mesh, waves, boundary).sweep(limits, TOL)
        sweep.backscatter(np.linspace(*limits, 50))
        return sweep

    (seconds, sweep), peak = timed(work), peak_bytes()
    operator = Scattering(mesh, waves, boundary).assemble(limits, TOL)
    family, direct, given = Scattering(mesh, waves[some], boundary).family(operator), [], []
    for kappa in np.linspace(*limits, 8)[1:] - 0.01:
        b = family.rhs(kappa)
        rest = b - family.apply(kappa, sweep.model(kappa)[:, some])
        direct += list(np.linalg.norm(rest, axis=0) / np.linalg.norm(b, axis=0))
        given += list(sweep.residual(kappa)[0, some])
    return seconds, sweep.solves, peak / 1e9, max(direct) / TOL, abs(np.divide(given, direct) - 1).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meshes", nargs="*", default=["icosphere:20480"])
    parser.add_argument("--counts", type=int, nargs="+", default=[1, 360, 3600])
    parser.add_argument("--boundary", default="soft")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    titles = (
        "Time (s)",
        "Over the first",
        "Solves",
        "Peak (GB)",
        "Residual / tol",
        "Error of the reported residual",
    )
    header("Mesh", "Azimuths", *titles)
    for name in given.meshes:
        # The counts take turns, so that a slow spell of the machine meets them all.
        turns = [
            [isolated(measure, name, given.boundary, count) for count in given.counts]
            for _ in range(given.repeats)
        ]
        best = [min(runs) for runs in zip(*turns, strict=True)]
        for count, (seconds, *rest) in zip(given.counts, best, strict=True):
            row(Path(name).name.partition(":")[0], f"{count:,}", seconds, seconds / best[0][0], *rest)


if __name__ == "__main__":
    main()
