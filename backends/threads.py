"""One thread setting for the numba kernels and for BLAS.

The kernels release the GIL and run in a pool of Python threads. While they do, BLAS is held to one
thread, so that the two never compete for cores.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy as np

from paramsolve import Array, InputError, serial_blas

from .limits import core_quota

__all__ = [
    "available_cores",
    "default_threads",
    "get_threads",
    "parallel_map",
    "serial_blas",
    "set_threads",
    "split_work",
]

_VARIABLE = "PARAMSOLVE_THREADS"
_chosen: int | None = None
_default: int | None = None

T = TypeVar("T")
U = TypeVar("U")


def available_cores() -> int:
    """Return the number of cores that this process may use: those it may run on, within any quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(count, core_quota()))


def set_threads(count: int | None) -> None:
    """Set the number of threads. None goes back to ``PARAMSOLVE_THREADS``, or else all cores."""
    global _chosen
    if count is not None and (not isinstance(count, int | np.integer) or count < 1):
        raise InputError(f"the number of threads must be a whole number of at least 1, got {count!r}")
    _chosen = count


def get_threads() -> int:
    """Return the number of threads in force."""
    if _chosen is not None:
        return _chosen
    text = os.environ.get(_VARIABLE, "").strip()
    if text and not (text.isdecimal() and int(text) >= 1):
        raise InputError(f"{_VARIABLE} must be a whole number of at least 1, got {text!r}")
    return int(text) if text else _default or available_cores()


@contextmanager
def default_threads(count: int) -> Iterator[None]:
    """Use ``count`` threads inside the block, unless the user has set a number."""
    global _default
    previous, _default = _default, count
    try:
        yield
    finally:
        _default = previous


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """Return a pool. Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(size, "paramsolve")


@serial_blas()
def parallel_map(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """Call a function on each item, in order of start, on all threads. The caller is one of them."""
    tasks = list(items)
    queue = iter(range(len(tasks)))
    results: dict[int, U] = {}

    @serial_blas()
    def drain() -> None:
        try:
            for index in queue:
                results[index] = function(tasks[index])
        finally:
            # After an error or an interrupt, leave the other threads nothing more to start.
            for _ in queue:
                pass

    threads = get_threads()
    helpers = [_pool(threads - 1, os.getpid()).submit(drain) for _ in range(min(threads, len(tasks)) - 1)]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return [results[index] for index in range(len(tasks))]


def split_work(work: Array, parts: int) -> list[slice]:
    """Cut a sequence into ``parts`` consecutive runs of nearly equal work. A run may be empty."""
    middles = np.cumsum(work) - np.asarray(work) / 2
    cuts = [0, *np.searchsorted(middles, np.sum(work) * np.arange(1, parts) / parts).tolist(), len(work)]
    return [slice(cuts[k], cuts[k + 1]) for k in range(parts)]
