"""Compile kernels with little waste: each called function once, and several kernels at a time."""

from __future__ import annotations

import importlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.errors import NumbaError
from numba.core.registry import CPUDispatcher

from ._kernel_cache import KernelCache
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


class _Whole(JITCodeLibrary):
    """Code that is optimized as a whole, without a first pass over each function."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Source(_Whole):
    """The code of a function that is only linked into others. It is optimized and translated there alone."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        if self._get_module_for_linking() is not self._final_module:
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
        super()._finalize_final_module()


class _Compiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        kind = _Source if self.state.flags.no_cpython_wrapper else _Whole
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def _plain(kind: Any) -> Any:
    """Return a type without the values that are part of it."""
    if type(kind) in (types.Tuple, types.UniTuple) and len(kind):
        return types.Tuple(list(map(_plain, kind)))
    return types.unliteral(kind) if isinstance(kind, types.IntegerLiteral | types.BooleanLiteral) else kind


class _Callee(CPUDispatcher):
    """A kernel as other kernels see it. It needs no entry from Python, and no file in the cache."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile a copy for each number or truth value that is written out in a call.
        plain = list(map(_plain, args))
        if plain != list(args):
            with suppress(NumbaError):
                return super().get_call_template(plain, kws)
        return super().get_call_template(args, kws)


class Kernel(CPUDispatcher):
    """A function that is compiled on its first call from Python, and cached on disk."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, {}, options | {"nopython": True}, _Compiler)
        # Where no folder is writable, each process compiles for itself.
        with suppress(RuntimeError, OSError):
            self._cache = KernelCache(function)

    @cached_property
    def callee(self) -> Any:
        """What other kernels call in its place."""
        return _Callee(self.py_func, {}, self.targetoptions | {"no_cpython_wrapper": True}, _Compiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.callee)

    def worth_sharing(self, signature: Any) -> bool:
        """Return whether it is still to be compiled, and another process could hand it over."""
        cache = self._cache
        return (
            signature not in self.overloads and isinstance(cache, KernelCache) and not cache.holds(signature)
        )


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
    with suppress(OSError), ExitStack() as stack:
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
                getattr(importlib.import_module(module), name).compile(signature)
