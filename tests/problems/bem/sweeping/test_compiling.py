"""The kernels that a first start compiles ahead are those that the sweep then calls."""

import subprocess
import sys

import pytest

JOB = """
import gc, numba, sys, warnings
from paramsolve.backends._compiler import CompiledKernel
from paramsolve.problems.bem import PlaneWave, Scattering, shapes
from paramsolve.problems.bem._sweeping import compiling

warnings.simplefilter("ignore")
listed, mesh = set(), shapes.sphere({triangles})
compiling.compile_ahead = lambda calls: listed.update(
    (kernel.__name__, tuple(map(numba.typeof, arguments))) for kernel, *arguments in calls
)
Scattering(mesh, [PlaneWave((k, 1, 0)) for k in range({sources})], "{boundary}").sweep((1.0, 1.5), {tol})
kernels = [each for each in gc.get_objects() if type(each) is CompiledKernel]
kernels = [each for each in kernels if ".mesh." not in each.__module__]
called = {{(kernel.__name__, signature) for kernel in kernels for signature in kernel.dispatcher.signatures}}
print(*sorted(name for name, _ in listed - called), "|", *sorted(name for name, _ in called - listed))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("triangles", "sources", "boundary", "tol"),
    [(500, 1, "hard", 1e-7), (5120, 1, "soft", 1e-5), (8000, 5, "soft", 1e-5)],
)
def test_few_are_missing_and_none_is_idle(triangles, sources, boundary, tol):
    code = JOB.format(triangles=triangles, sources=sources, boundary=boundary, tol=tol)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    idle, missing = (part.split() for part in done.stdout.split("|"))
    assert not idle and len(missing) <= 1, done.stdout
