"""Start real ``mpiexec`` jobs."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
)


def launch(ranks, arguments, folder):
    if MPIEXEC is None or importlib.util.find_spec("mpi4py") is None:
        pytest.skip("no mpiexec, or no mpi4py")
    return subprocess.run(
        [MPIEXEC, "-n", str(ranks), sys.executable, *arguments],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=240,
        check=False,
    )
