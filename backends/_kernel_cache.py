"""Keep numba's cache on disk from ending a run or from serving stale code."""

from __future__ import annotations

import logging
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target


class KernelCache(FunctionCache):
    """A cache whose damaged entries count as missing, and which does without what it cannot write."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # numba drops a cached kernel when its own file changes, but not when one that it calls does. After
        # an update in place, old and new code would mix.
        with suppress(AttributeError):
            index = self._cache_file
            index._source_stamp = index._source_stamp, _stamp(Path(function.__code__.co_filename).parent)

    def holds(self, signature: Any) -> bool:
        """Return whether the index names a kernel for some types of arguments."""
        with suppress(Exception):  # A damaged pickle can raise anything.
            return (
                self._index_key(signature, cpu_target.target_context.codegen())
                in self._cache_file._load_index()
            )
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # The disk is full, or it kept a damaged index from being replaced.
            # The index is written first, and may now name the file of an older kernel.
            with suppress(OSError, AttributeError):
                Path(self._cache_file._index_path).unlink()
            _say_once(
                "The kernel cache cannot be written, so the next start compiles again. Set NUMBA_CACHE_DIR "
                "to a folder with some free space."
            )


@cache
def _stamp(folder: Path) -> int:
    """Return a checksum of the code that the kernels in a folder can call."""
    here = Path(__file__).parent
    files = [here / name for name in ("simd.py", "_lanes.py", "_elementary.py", "_compiler.py")]
    files += [*sorted((here / "hierarchical").glob("*.py")), *sorted(folder.glob("*.py"))]
    return zlib.crc32(b"".join(file.read_bytes() for file in files))


@cache
def _say_once(text: str) -> None:
    logging.getLogger("paramsolve").warning(text)


class _Announcer(event.Listener):
    """Says that kernels are being compiled, which numba does only when its cache has none."""

    def on_start(self, started: Any) -> None:
        if str(started.data["dispatcher"].py_func.__module__).startswith("paramsolve."):
            _say_once(
                "Compiling kernels for this machine. It takes up to 20 seconds, once for each kind of job."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
