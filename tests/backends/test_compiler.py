"""Kernels that call each other, and kernels that are compiled ahead in other processes."""

import os
import subprocess
import sys

import numpy as np
import pytest

from paramsolve.backends import simd


@simd.jit
def scaled(x, factor, shift=0.0):
    return x[0] * factor + shift


@simd.jit
def pick(values, index):
    return values[index]


@simd.jit
def caller(x):
    return scaled(x, 2) + scaled(x, 3) + scaled(x, factor=4, shift=0.5) + pick((1.5, x), 0)


def test_a_callee_takes_literals_defaults_and_keywords_and_is_a_kernel_too():
    assert caller(np.ones(1)) == 11 and scaled(np.ones(1), 7) == 7


def run(code, folder, **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_kernels_can_be_imported_with_numba_switched_off(tmp_path):
    assert run("import paramsolve.problems.bem; print(1)", tmp_path, NUMBA_DISABLE_JIT="1") == "1\n"


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["", "sys.executable = '/no/such/python'", "sys.executable = '/bin/app'"])
def test_another_process_takes_a_share_if_it_can(tmp_path, fault):
    names = [f"kernel{k}" for k in range(4)]
    (tmp_path / "mine.py").write_text(
        "from paramsolve.backends.simd import jit\n"
        + "".join(f"@jit\ndef {name}(x): return 2 * x\n" for name in names)
    )
    code = f"""
import pathlib, sys, time, mine
from paramsolve.backends import simd
{fault}
kernels, own = [getattr(mine, name) for name in {names}], mine.kernel0.dispatcher.compile

def slowly(signature):
    for _ in range(600 * {not fault} * (sys._getframe(1).f_code.co_name == "serve")):
        if len(list(pathlib.Path("cache").rglob("*.nbi"))) >= 3:
            break
        time.sleep(0.1)
    return own(signature)

mine.kernel0.dispatcher.compile = slowly
simd.compile_ahead((kernel, 1.0) for kernel in kernels)
assert [kernel(21.0) for kernel in kernels] == [42] * 4
print(sum(bool(kernel.dispatcher.stats.cache_hits) for kernel in kernels))
"""
    assert int(run(code, tmp_path, PARAMSOLVE_THREADS="2")) == (0 if fault else 3)
