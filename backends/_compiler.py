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
_CHILD = "import gc, sys; gc.set_threshold(200_000); from paramsolve.backends._compiler import serve; serve(sys.argv[1])"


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


class _Callee(CPUDispatcher):
    """A kernel as other kernels see it. It needs no entry from Python, and no file in the cache."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile a copy for each whole number that is written out in a call.
        plain = [types.unliteral(arg) if isinstance(arg, types.IntegerLiteral) else arg for arg in args]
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
    """Compile those kernels that are not in the cache yet, on all cores. Put the largest first.

    numba compiles on one thread, so other processes take a share. Whatever they fail at is compiled on first use.
    """
    found = dict.fromkeys((kernel, tuple(map(numba.typeof, arguments))) for kernel, *arguments in calls)
    jobs = [(kernel.__module__, kernel.__name__, own) for kernel, own in found if kernel.worth_sharing(own)]
    count = min(get_threads(), len(jobs), _MOST_PROCESSES) - 1
    # In a program that embeds Python, the executable is that program.
    if count < 1 or not Path(sys.executable or "").name.lower().startswith("python"):
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    environment["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR
    with suppress(OSError), ExitStack() as stack:
        folder, quiet = stack.enter_context(tempfile.TemporaryDirectory()), subprocess.DEVNULL
        Path(folder, "jobs").write_bytes(pickle.dumps(jobs))
        children, command = [], [sys.executable, "-P", "-c", _CHILD, folder]
        for _ in range(count):
            child = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
            children.append(stack.enter_context(child))
            stack.callback(child.kill)
        serve(folder)
        for child in children:
            child.wait()


def serve(folder: str) -> None:
    """Compile the jobs in a folder that no other process has claimed."""
    for k, (module, name, signature) in enumerate(pickle.loads(Path(folder, "jobs").read_bytes())):
        with suppress(FileExistsError):
            Path(folder, str(k)).touch(exist_ok=False)
            getattr(importlib.import_module(module), name).compile(signature)
