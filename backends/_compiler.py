"""Compile kernels through numba's documented interface: cached on disk, and several at a time."""

from __future__ import annotations

import importlib
import logging
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import event
from numba.extending import overload

from .threads import get_threads

Call = tuple[Any, ...]
"""A kernel, and then arguments of the types that it will get."""

# More processes would have no kernel left to take, and each needs about 250 MB.
_MOST_PROCESSES = 6
_CHILD = """
import gc, sys
gc.set_threshold(200_000)
from paramsolve.backends._compiler import serve
serve(sys.argv[1], sys.argv[2] == "0")
"""
_DAMAGED = (EOFError, pickle.UnpicklingError)


class CompiledKernel:
    """A function that numba compiles on its first call. It runs whatever has happened to its cache."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self._jit = function, numba.njit(**options)
        # Inside another kernel it needs no entry from Python, and no file in the cache. Left to itself,
        # LLVM would keep the calls in the quadrature's inner loops, which then take a third longer.
        inlined = options | {"forceinline": True}
        overload(self, jit_options=inlined, strict=False)(lambda *arguments, **named: function)

        folder = _cache_folder(Path(function.__code__.co_filename).parent, numba.config.CACHE_DIR)
        self.dispatcher, self._cached = self._jit(function), bool(folder) and not numba.config.DISABLE_JIT
        if self._cached:
            # numba takes the place of a function's cache from this setting, when it is told to keep one.
            given, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                self.dispatcher.enable_caching()
            except RuntimeError:
                self._cached = False  # The function has no source file.
            finally:
                numba.config.CACHE_DIR = given

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        # A kernel raises none of these errors, so they come of its cache, before it has run.
        try:
            try:
                return self.dispatcher(*arguments, **named)
            except _DAMAGED:
                for file in Path(self.dispatcher.stats.cache_path).glob(f"*.{self.py_func.__name__}-*"):
                    file.unlink(missing_ok=True)
                return self.dispatcher(*arguments, **named)
        except OSError:
            _say_once(
                "The kernel cache cannot be written, so the next start compiles again. Set NUMBA_CACHE_DIR "
                "to a folder with some free space."
            )
            self.dispatcher, self._cached = self._jit(self.py_func), False
            return self.dispatcher(*arguments, **named)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def worth_sharing(self, signature: Any) -> bool:
        """Return whether it is still to be compiled for some types, and the cache could hand that over."""
        if not self._cached:
            return False
        _listener.only_loading.on = True
        try:
            with suppress(OSError, *_DAMAGED):
                self.dispatcher.compile(signature)
        except _NotCachedError:
            return True
        finally:
            _listener.only_loading.on = False
        return False


@cache
def _cache_folder(source: Path, root: str) -> Path | None:
    """Return the cache for the kernels in a folder of source files, or None if it cannot be written.

    numba drops a cached kernel when its own file changes, but not when one that it calls does. So each
    version of all the code that they can call gets a folder of its own.
    """
    files = [*sorted(Path(__file__).parent.rglob("*.py")), *sorted(source.glob("*.py"))]
    version = zlib.crc32(b"".join(file.read_bytes() for file in files))
    folder = Path(root or platformdirs.user_cache_path("paramsolve"), f"kernels-{version:08x}")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else None


@cache
def _say_once(text: str) -> None:
    logging.getLogger("paramsolve").warning(text)


class _NotCachedError(Exception):
    """Keeps numba from compiling."""


class _CompilationListener(event.Listener):
    """Hears that numba is about to compile, which it does only when its cache has no code."""

    only_loading = threading.local()

    def on_start(self, started: Any) -> None:
        if getattr(self.only_loading, "on", False):
            raise _NotCachedError
        if str(started.data["dispatcher"].py_func.__module__).startswith("paramsolve."):
            _say_once(
                "Compiling kernels for this machine. It takes some 20 seconds, once for each kind of job."
            )

    def on_end(self, ended: Any) -> None:
        pass


_listener = _CompilationListener()
event.register("numba:compile", _listener)


def compile_ahead(calls: Iterable[Call]) -> None:
    """Compile those kernels that are not in the cache yet, on all cores.

    numba compiles on one thread, so other processes take a share. Whatever they fail at is compiled on first
    use. They work from both ends of the list, so put the largest kernels there, and those that share code
    side by side.
    """
    wanted: dict[tuple[str, str], set[Any]] = {}
    for kernel, *arguments in calls:
        if kernel.worth_sharing(signature := tuple(map(numba.typeof, arguments))):
            # Two processes that cached one kernel at a time could mix up its files.
            wanted.setdefault((kernel.__module__, kernel.__name__), set()).add(signature)
    jobs = list(wanted.items())
    count = min(get_threads(), len(jobs), _MOST_PROCESSES) - 1
    # In a program that embeds Python, the executable is that program.
    if count < 1 or not Path(sys.executable or "").name.lower().startswith("python"):
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    environment["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR
    with suppress(OSError, *_DAMAGED), ExitStack() as stack:
        folder, quiet = stack.enter_context(tempfile.TemporaryDirectory()), subprocess.DEVNULL
        for k, job in enumerate(jobs):
            Path(folder, f"{k:04}.job").write_bytes(pickle.dumps(job))
        children, command = [], [sys.executable, "-P", "-c", _CHILD, folder]
        for k in range(count):
            child = subprocess.Popen(
                [*command, str(k % 2)], stdin=quiet, stdout=quiet, stderr=quiet, env=environment
            )
            children.append(stack.enter_context(child))
            stack.callback(child.kill)
        serve(folder)
        for child in children:
            child.wait()


def serve(folder: str, backwards: bool = False) -> None:
    """Compile the jobs in a folder that no other process has claimed."""
    for job in sorted(Path(folder).glob("*.job"), reverse=backwards):
        with suppress(FileExistsError):
            job.with_suffix(".claim").touch(exist_ok=False)
            (module, name), signatures = pickle.loads(job.read_bytes())
            for signature in signatures:
                getattr(importlib.import_module(module), name).dispatcher.compile(signature)
