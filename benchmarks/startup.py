"""The time of a small sweep in a new process, with an empty numba cache and a full one, beside a release."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from release import LAST_RELEASE, install
from timing import header, row, timed

JOB = """
import sys
from paramsolve.problems.bem import PlaneWave, Scattering, shapes
Scattering(shapes.sphere(int(sys.argv[1])), PlaneWave((0, 0, 1))).sweep((1, 2)).backscatter(1.5)
"""


def starts(python: Path | str, triangles: int) -> list[float]:
    """Return the seconds of a first start and of the next."""
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [python, "-c", JOB, str(triangles)], os.environ | {"NUMBA_CACHE_DIR": cache}
        options = {"env": environment, "cwd": cache, "check": True, "capture_output": True}
        return [timed(lambda: subprocess.run(command, **options))[0] for _ in range(2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("triangles", type=int, nargs="*", default=[1280, 5120])
    parser.add_argument("--release", default=LAST_RELEASE)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    pythons = sys.executable, install(given.release)
    header(
        "Triangles", "First start (s)", "The release's (s)", "Ratio", "Later start (s)", "The release's (s)"
    )
    for count in given.triangles:
        ours, theirs = np.min(
            [[starts(each, count) for each in pythons] for _ in range(given.repeats)], axis=0
        )
        row(f"{count:,}", ours[0], theirs[0], ours[0] / theirs[0], ours[1], theirs[1])


if __name__ == "__main__":
    main()
