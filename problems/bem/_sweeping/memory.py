"""How much memory a process may take."""

from __future__ import annotations

from pathlib import Path

import psutil

from paramsolve import InputError

BASELINE = 330e6
"""The bytes of the interpreter with NumPy, SciPy and numba loaded."""


def gigabytes(size: float) -> str:
    """Format a number of bytes."""
    return f"{size / 1e9:.3g} GB" if size < 1e12 else f"{size / 1e9:,.0f} GB"


def memory_budget(given: float | None, processes: int) -> int:
    """Return the bytes for each of the processes on this host.

    By default that is its share of the free memory, within the limits of its control group, and what
    its interpreter already holds.
    """
    if given is not None:
        if not given > 0:
            raise InputError(f"memory must be a positive number of bytes, got {given!r}")
        return int(min(given, 1e18) / processes)
    free = min([psutil.virtual_memory().available, *(limit - used for limit, used in _cgroup_limits())])
    return int(max(free, 0) / processes + min(psutil.Process().memory_info().rss, BASELINE))


def _cgroup_limits() -> list[tuple[int, int]]:
    """Return (limit, use without the page cache) of the control groups that containers and Slurm set up."""
    found = []
    try:
        entries = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return []
    for _, controllers, name in entries:
        if controllers not in ("", "memory"):
            continue
        file, key = ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
        own = Path(name.lstrip("/"))
        for folder in (Path("/sys/fs/cgroup", controllers, part) for part in (own, *own.parents)):
            try:
                statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                found.append((int((folder / file).read_text()), int(statistics[key])))
            except (OSError, ValueError, KeyError):
                continue  # No such group here, or its limit is "max".
    return found
