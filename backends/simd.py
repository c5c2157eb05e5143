"""Explicit vectors of eight floats for numba kernels.

LLVM vectorizes long loops well, but the loops over a block of a hierarchical matrix are short, and
there it falls back to scalar code. A ``Lanes`` value is an LLVM vector, which compiles to whatever
the processor has. It takes ``+ - * /`` with another of its kind or with a scalar, and has the
precision of the array that it was loaded from, so one kernel serves float32 and float64.

The functions on them exist only inside kernels. Arrays are flat and contiguous, and are not
bounds-checked.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numpy.typing import DTypeLike

from paramsolve import Array

from ._compiler import Call, CompiledKernel, compile_ahead
from ._elementary import atan2, cis, exp, log, minimum, sqrt
from ._lanes import FLAGS, WIDTH, Lanes, broadcast, builtin, call

__all__ = [
    "HAS_PAIRS",
    "WIDTH",
    "Call",
    "aligned_zeros",
    "allocating_jit",
    "atan2",
    "cis",
    "compile_ahead",
    "exp",
    "full_width",
    "greatest",
    "jit",
    "lanes_of",
    "least",
    "load",
    "load_as",
    "load_full",
    "load_pair",
    "log",
    "minimum",
    "padded",
    "prefetch",
    "splat",
    "splat_at",
    "splat_full",
    "splat_full_at",
    "sqrt",
    "store",
    "times_i",
    "total",
    "totals",
    "transposed",
]


def _has_avx512() -> bool:
    if config.CPU_FEATURES is not None:
        return "+avx512f" in config.CPU_FEATURES
    try:
        return bool(config.ENABLE_AVX and binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on this system.
        return False


HAS_PAIRS = _has_avx512()
"""Whether a register holds 16 floats. numba keeps a cache for each set of features, so kernels may ask."""

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy", fastmath=set(FLAGS), no_cfunc_wrapper=True)
    return cast(F, CompiledKernel(function, options))


def jit(function: F) -> F:
    """Compile a kernel on first use: without the GIL, and cached on disk.

    It cannot make or return arrays, and so counts no references. Those counts are atomic operations
    on memory that the threads share, and would cost more than a small kernel's own work.
    """
    return _compile(function, _nrt=False)


def allocating_jit(function: F) -> F:
    """Like :func:`jit`, for a kernel that makes arrays."""
    return _compile(function, _nrt=True)


def padded(count: Any) -> Any:
    """Round up to a whole number of vectors."""
    return -(-count // WIDTH) * WIDTH


def lanes_of(dtype: DTypeLike) -> int:
    """Return how many numbers fill a register: 16 in single precision with AVX-512, or else 8."""
    return 2 * WIDTH if HAS_PAIRS and np.dtype(dtype).itemsize == 4 else WIDTH


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Return a flat array of zeros that starts on a cache line."""
    raw = np.zeros(size + 32, dtype=dtype)
    skip = -raw.ctypes.data % 64 // raw.itemsize
    return raw[skip : skip + size]


def _address(context: Any, builder: Any, signature: Any, args: Any, count: int = WIDTH) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, args[0]).data
    element = builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])
    return builder.bitcast(element, context.get_value_type(Lanes(array.dtype, count)).as_pointer())


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args, signature.return_type.count), align=4)


@builtin
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return ``array[index : index + 8]``."""
    return (Lanes(array.dtype)(array, index), _load) if array.layout == "C" else None


@builtin
def load_pair(typing: Any, array: Any, index: Any) -> Any:
    """Return ``array[index : index + 16]``, 8 real and 8 imaginary parts, as one value."""
    return (Lanes(array.dtype, 2 * WIDTH)(array, index), _load) if array.layout == "C" else None


def _full(array: Any) -> Lanes:
    return Lanes(array.dtype, lanes_of(array.dtype.name))


@builtin
def full_width(typing: Any, array: Any) -> Any:
    """Return :func:`lanes_of` an array's type."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, _full(array).count)


@builtin
def load_full(typing: Any, array: Any, index: Any) -> Any:
    """Like :func:`load`, for :func:`full_width` numbers."""
    return (_full(array)(array, index), _load) if array.layout == "C" else None


@builtin
def load_as(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """Like :func:`load`, from integers or narrower floats to the precision of the array ``like``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, signature, args), align=2)
        convert = builder.sitofp if isinstance(array.dtype, types.Integer) else builder.fpext
        return convert(value, context.get_value_type(signature.return_type))

    return (Lanes(like.dtype)(array, index, like), generate) if array.layout == "C" else None


@builtin
def times_i(typing: Any, pair: Any) -> Any:
    """Multiply a value of :func:`load_pair` by the imaginary unit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), 2 * WIDTH)([*range(WIDTH, 3 * WIDTH)])
        return builder.shuffle_vector(builder.fneg(args[0]), args[0], order)

    return pair(pair), generate


@builtin
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the lanes of a value to an array, from ``index`` on. Integers take it rounded; it must fit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes, kind = args[2], context.get_value_type(Lanes(array.dtype, value.count))
        if isinstance(array.dtype, types.Integer):
            lanes = builder.fptosi(call(builder, "rint", lanes.type, [lanes]), kind)
        else:
            lanes = (builder.fpext if array.dtype > value.dtype else builder.fptrunc)(lanes, kind)
        builder.store(lanes, _address(context, builder, signature, args, value.count), align=2)

    return (types.void(array, index, value), generate) if array.layout == "C" else None


@builtin
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of ``array[index]``, which may lie past the end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(32)
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])

    return types.void(array, index), generate


def _spread(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return broadcast(context, builder, args[0], signature.args[0], signature.return_type)


@builtin
def splat(typing: Any, value: Any, like: Any) -> Any:
    """Return a scalar in all lanes, in the precision of the array ``like``."""
    return Lanes(like.dtype)(value, like), _spread


@builtin
def splat_full(typing: Any, value: Any, like: Any) -> Any:
    """Like :func:`splat`, for :func:`full_width` lanes."""
    return _full(like)(value, like), _spread


def _spread_entry(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    dtype = signature.args[0].dtype
    address = _address(context, builder, signature, args)
    entry = builder.load(builder.bitcast(address, context.get_value_type(dtype).as_pointer()))
    return broadcast(context, builder, entry, dtype, signature.return_type)


@builtin
def splat_at(typing: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]`` in all lanes. Unlike indexing, it spends nothing on negative indices."""
    return (Lanes(array.dtype)(array, index), _spread_entry) if array.layout == "C" else None


@builtin
def splat_full_at(typing: Any, array: Any, index: Any) -> Any:
    """Like :func:`splat_at`, for :func:`full_width` lanes."""
    return (_full(array)(array, index), _spread_entry) if array.layout == "C" else None


@builtin
def total(typing: Any, value: Any) -> Any:
    """Return the sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = args[0].type.element
        return call(builder, "vector.reduce.fadd", element, [element(-0.0), args[0]], ("reassoc",))

    return value.dtype(value), generate


def _extreme(value: Any, name: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call(builder, f"vector.reduce.{name}", args[0].type.element, list(args), ("nnan",))

    return value.dtype(value), generate


@builtin
def least(typing: Any, value: Any) -> Any:
    """Return the smallest of the lanes, none of which may be NaN."""
    return _extreme(value, "fmin")


@builtin
def greatest(typing: Any, value: Any) -> Any:
    """Return the largest of the lanes, none of which may be NaN."""
    return _extreme(value, "fmax")


def _zipped(builder: Any, a: Any, b: Any) -> list[Any]:
    """Return the two halves of the perfect shuffle of two vectors."""
    halves = np.arange(2 * WIDTH).reshape(2, WIDTH).T.reshape(2, WIDTH).tolist()
    return [builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), WIDTH)(half)) for half in halves]


@builtin
def totals(typing: Any, values: Any) -> Any:
    """Return the :func:`total` of each of 8 values, as the lanes of one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, args[0])
        for half in (4, 2, 1):
            rows = [builder.fadd(*_zipped(builder, rows[k], rows[k + half])) for k in range(half)]
        return rows[0]

    return values.dtype(values), generate


@builtin
def transposed(typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """Return the columns of the 8 by 8 matrix whose rows start at ``index``, ``stride`` apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        starts = [builder.add(args[1], builder.mul(args[2], args[2].type(k))) for k in range(WIDTH)]
        rows = [builder.load(_address(context, builder, signature, [args[0], at]), align=4) for at in starts]
        # Three perfect shuffles turn the six bits of a place by three.
        for _ in range(3):
            rows = [half for k in range(4) for half in _zipped(builder, rows[k], rows[k + 4])]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(Lanes(array.dtype), WIDTH)(array, types.intp, types.intp), generate
