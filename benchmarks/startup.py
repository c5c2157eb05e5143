"""The time of a tiny sweep in a new process: with an empty numba cache, and again with it filled."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import header, row, timed


def main() -> None:
    header("Start", "Seconds")
    with tempfile.TemporaryDirectory() as cache:
        command, environment = (
            [sys.executable, "-c", "import common; common.warm_up()"],
            os.environ | {"NUMBA_CACHE_DIR": cache},
        )
        for name, repeats in [("first", 1), ("later", 3)]:
            row(
                name,
                timed(
                    lambda: subprocess.run(command, env=environment, cwd=Path(__file__).parent, check=True),
                    repeats,
                )[0],
            )


if __name__ == "__main__":
    main()
