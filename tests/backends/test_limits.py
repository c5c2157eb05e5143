"""The limits of containers, batch systems and shells."""

import os
import subprocess
import sys

import pytest

from paramsolve.backends import limits, threads


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def lay_out(own, files):
        for name, text in {"own": own, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        limits.core_quota.cache_clear()

    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    yield lay_out
    limits.core_quota.cache_clear()


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/", {"cpu.max": "max 100000\n"}, 64),
        ("0::/job/step", {"job/cpu.max": "50000 100000\n", "job/step/cpu.max": "max 100000\n"}, 1),
        (
            "4:cpu,cpuacct:/a",
            {"cpu,cpuacct/cpu.cfs_quota_us": "350\n", "cpu,cpuacct/cpu.cfs_period_us": "100\n"},
            4,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100\n"}, 64),
    ],
)
def test_a_quota_bounds_the_cores(groups, own, files, cores):
    groups(own, files)
    assert threads.available_cores() == cores


def test_a_group_bounds_the_memory(groups):
    groups("0::/job", {"job/memory.max": "5000\n", "job/memory.stat": "anon 1000\nfile 3000\n"})
    assert limits.free_memory() == 4000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_limit_on_addresses_bounds_the_budget():
    code = """
import resource, psutil
from paramsolve.problems.bem import PlaneWave, Scattering, shapes
problem = Scattering(shapes.sphere(320), PlaneWave((0, 0, 1)))
problem.plan((1, 2))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 600_000_000,) * 2)
print(problem.plan((1, 2)).budget, problem.plan((1, 2), memory=1e12).budget)
Scattering(shapes.sphere(80_000), PlaneWave((0, 0, 1))).plan((1, 2))
"""
    environment = os.environ | {"PARAMSOLVE_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
    assert [4e8 < int(budget) < 9.3e8 for budget in done.stdout.split()] == [True, True]
    assert "MemoryBudgetError" in done.stderr and "under ulimit" in done.stderr
