"""The limits that a container, a batch system or a shell puts on this process."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

__all__ = ["core_quota", "free_addresses", "free_memory"]

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# A group may lack a file, or have "max" in it.
_ABSENT = (OSError, ValueError, KeyError)


def _groups(controller: str) -> Iterator[tuple[Path, bool]]:
    """Yield the folder of each control group above this process, and whether it is of version 2."""
    try:
        entries = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in entries:
        if not controllers or controller in controllers.split(","):
            own = Path(name.lstrip("/"))
            for part in (own, *own.parents):
                yield _GROUPS / controllers / part, not controllers


@cache
def core_quota() -> float:
    """Return how many cores the process may keep busy, which is infinite without a quota."""
    quota = math.inf
    for folder, unified in _groups("cpu"):
        files = ["cpu.max"] if unified else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with suppress(*_ABSENT):
            time, period = map(int, " ".join((folder / file).read_text() for file in files).split())
            quota = min(quota, time / period if time > 0 else math.inf)
    return quota


def free_memory() -> int:
    """Return the bytes that are free on this host, within the limits of the process's control groups."""
    free = psutil.virtual_memory().available
    for folder, unified in _groups("memory"):
        file, key = ("memory.max", "anon") if unified else ("memory.limit_in_bytes", "total_rss")
        with suppress(*_ABSENT):
            statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            free = min(free, int((folder / file).read_text()) - int(statistics[key]))
    return max(free, 0)


def free_addresses() -> float:
    """Return the bytes that ``ulimit -v`` and ``ulimit -d`` leave this process."""
    process, free = psutil.Process(), math.inf
    for name, use in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) >= 0:
            free = min(free, limit - getattr(process.memory_info(), use))
    return max(free, 0)
