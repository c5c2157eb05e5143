"""Keep BLAS on one thread for the solver's small matrices, and give the back end its threads.

NumPy and SciPy each bring a pool whose idle threads spin. Calls that alternate between the two run at half
speed or less. threadpoolctl is imported on first use.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(internal_api="openblas").lib_controllers


class _Limit:
    """The setting belongs to the process, so it is lifted when no Python thread asks for it any more."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), set[int]()
        self._saved: list[tuple[Any, int]] = []

    def set(self, held: bool) -> bool:
        """Say whether the calling thread asks for the limit, and return whether it did."""
        with self._lock:
            if (before := threading.get_ident() in self._holders) == held:
                return before
            if held and not self._holders:
                counts = [(library, library.get_num_threads()) for library in _libraries()]
                self._saved = [(library, count) for library, count in counts if count > 1]
            self._holders ^= {threading.get_ident()}
            for library, count in self._saved:
                library.set_num_threads(1 if self._holders else count)
            return before


_limit = _Limit()


@contextmanager
def one_thread(held: bool = True) -> Iterator[None]:
    """Hold BLAS to one thread in a block, or with False lift that for a part of the block."""
    before = _limit.set(held)
    try:
        yield
    finally:
        _limit.set(before)
