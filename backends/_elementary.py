"""Elementary functions of all lanes of a SIMD vector, without a branch."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.polynomial import Chebyshev, Polynomial

from paramsolve import Array

from ._lanes import FLAGS, builtin, call

# Terms of the cosine and the sine over a whole turn, for errors of about 2e-7 and 1e-14.
_TERMS = {32: (7, 6), 64: (11, 10)}
# Of the exponential: the least argument, which keeps products clear of denormal numbers; the terms; and the
# bits of the mantissa.
_EXPONENTS = {32: (-60.0, 8, 23), 64: (-700.0, 13, 52)}


def _even_fit(function: Callable[[Array], Array], terms: int, reach: float) -> list[float]:
    """Return the near-best polynomial in t^2 for an even function on |t| <= reach, lowest power first."""
    fit = Chebyshev.interpolate(lambda square: function(np.sqrt(square)), terms - 1, domain=[0, reach**2])
    return [float(c) for c in fit.convert(kind=Polynomial).coef]


def _all(like: Any, number: float) -> Any:
    return like.type([number] * like.type.count)


def _horner(builder: Any, coefficients: list[float], x: Any) -> Any:
    value = _all(x, coefficients[-1])
    for c in coefficients[-2::-1]:
        value = builder.fadd(builder.fmul(value, x, flags=FLAGS), _all(x, c), flags=FLAGS)
    return value


def _odd(builder: Any, coefficients: list[float], x: Any) -> Any:
    return builder.fmul(_horner(builder, coefficients, builder.fmul(x, x)), x)


def _unary(builder: Any, name: str, x: Any) -> Any:
    return call(builder, name, x.type, [x])


def _bits(builder: Any, x: Any) -> Any:
    return builder.bitcast(x, ir.VectorType(ir.IntType(64), x.type.count))


@builtin
def sqrt(typing: Any, value: Any) -> Any:
    """Return the square root of each lane."""
    return value(value), lambda context, builder, signature, args: _unary(builder, "sqrt", args[0])


@builtin
def minimum(typing: Any, a: Any, b: Any) -> Any:
    """Return the smaller of two values in each lane."""
    return a(a, a), lambda context, builder, signature, args: builder.select(
        builder.fcmp_ordered("<", *args), *args
    )


@builtin
def cis(typing: Any, turns: Any) -> Any:
    """Return the cosine and the sine of 2 pi ``turns``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        even, odd = _TERMS[turns.dtype.bitwidth]
        t = builder.fsub(args[0], _unary(builder, "rint", args[0]))
        cosine = _horner(builder, _even_fit(lambda t: np.cos(2 * math.pi * t), even, 0.5), builder.fmul(t, t))
        sine = _odd(builder, _even_fit(lambda t: 2 * math.pi * np.sinc(2 * t), odd, 0.5), t)
        return context.make_tuple(builder, signature.return_type, [cosine, sine])

    return types.UniTuple(turns, 2)(turns), generate


@builtin
def log(typing: Any, value: Any) -> Any:
    """Return the logarithm of each lane, which is a positive and normal double."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, bits = args[0], _bits(builder, args[0])
        # Take out the power of two that leaves m between the roots of 1/2 and of 2.
        power = builder.ashr(builder.sub(bits, _bits(builder, _all(x, 0.5**0.5))), _all(bits, 52))
        m = builder.bitcast(builder.sub(bits, builder.shl(power, _all(bits, 52))), x.type)
        whole = builder.sitofp(builder.trunc(power, ir.VectorType(ir.IntType(32), x.type.count)), x.type)
        s = builder.fdiv(builder.fsub(m, _all(x, 1.0)), builder.fadd(m, _all(x, 1.0)))
        series = _odd(builder, [2 / (2 * n + 1) for n in range(10)], s)
        return builder.fadd(builder.fmul(whole, _all(x, math.log(2))), series)

    return (value(value), generate) if value.dtype == types.float64 else None


@builtin
def exp(typing: Any, value: Any) -> Any:
    """Return the exponential of each lane. One below -700 counts as that, or in single precision below -60.

    It must be below 700, or 80.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        least, terms, mantissa = _EXPONENTS[value.dtype.bitwidth]
        floor = _all(args[0], least)
        x = builder.select(builder.fcmp_ordered("<", args[0], floor), floor, args[0])
        whole = _unary(builder, "rint", builder.fmul(x, _all(x, 1 / math.log(2))))
        rest = builder.fsub(x, builder.fmul(whole, _all(x, math.log(2))))
        integers = ir.VectorType(ir.IntType(value.dtype.bitwidth), x.type.count)
        bits = builder.bitcast(
            _horner(builder, [1 / math.factorial(n) for n in range(terms)], rest), integers
        )
        power = builder.sext(builder.fptosi(whole, ir.VectorType(ir.IntType(32), x.type.count)), integers)
        return builder.bitcast(builder.add(bits, builder.shl(power, _all(bits, mantissa))), x.type)

    return value(value), generate


@builtin
def atan2(typing: Any, y: Any, x: Any) -> Any:
    """Return the angle of the point (x, y) in each lane. They are doubles between 1e-150 and 1e150, or 0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        y, x = args
        up, along = _unary(builder, "fabs", y), _unary(builder, "fabs", x)
        steep = builder.fcmp_ordered(">", up, along)
        radius = builder.fadd(builder.fmul(x, x), builder.fmul(y, y))
        below = builder.fadd(builder.select(steep, up, along), _unary(builder, "sqrt", radius))
        # The tangent of half the angle to the nearest axis.
        t = builder.fdiv(builder.select(steep, along, up), builder.fadd(below, _all(x, 1e-300)))
        angle = _odd(builder, _even_fit(lambda t: 2 * np.arctan(t) / t, 11, math.tan(math.pi / 8)), t)
        angle = builder.select(steep, builder.fsub(_all(x, math.pi / 2), angle), angle)
        behind = builder.fcmp_ordered("<", x, _all(x, 0.0))
        angle = builder.select(behind, builder.fsub(_all(x, math.pi), angle), angle)
        return call(builder, "copysign", x.type, [angle, y])

    return (x(x, x), generate) if x.dtype == types.float64 else None
