"""Keep BLAS on one thread, where its idle threads would spin and take the cores from other work.

NumPy and SciPy each bring a pool of threads, and calls that alternate between the two run at half speed or
less. The setting belongs to the process, so it is lifted when no one asks for it any more. threadpoolctl is
imported on first use.
"""

from __future__ import annotations

import ctypes
import sys
import threading
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

_lock = threading.Lock()
_holders: set[Hashable] = set()
_counts: list[tuple[Any, int]] = []
"""The libraries that have more than one thread when the limit is lifted, and how many."""


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread inside a ``with`` block."""
    # Apple's BLAS has a switch for each thread, in place of a number.
    accelerate = _accelerate()
    with _holding(object(), True), ExitStack() as stack:
        if accelerate:
            stack.callback(accelerate.BLASSetThreading, accelerate.BLASGetThreading())
            accelerate.BLASSetThreading(1)
        yield


@contextmanager
def one_thread(held: bool = True) -> Iterator[None]:
    """Hold BLAS to one thread for the solver's small matrices, or with False end that for a while.

    So a back end gets its threads back, unless :func:`serial_blas` is in force too.
    """
    with _holding(threading.get_ident(), held):
        yield


@contextmanager
def _holding(holder: Hashable, held: bool) -> Iterator[None]:
    before = _set(holder, held)
    try:
        yield
    finally:
        _set(holder, before)


def _set(holder: Hashable, held: bool) -> bool:
    """Say whether a holder asks for the limit, and return whether it did."""
    with _lock:
        before, limited = holder in _holders, bool(_holders)
        (_holders.add if held else _holders.discard)(holder)
        if bool(_holders) != limited:
            if _holders:
                _counts[:] = [(each, count) for each in _libraries() if (count := each.get_num_threads()) > 1]
            for library, count in _counts:
                library.set_num_threads(1 if _holders else count)
        return before


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy loads its own BLAS, which the controller must see.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def _accelerate() -> Any:
    """Return Apple's BLAS, which threadpoolctl cannot limit, if it has the switch of macOS 15."""
    if sys.platform == "darwin":
        with suppress(OSError):
            library = ctypes.CDLL("/System/Library/Frameworks/Accelerate.framework/Accelerate")
            return library if hasattr(library, "BLASSetThreading") else None
    return None
