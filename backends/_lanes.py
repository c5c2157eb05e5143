"""The numba type of a SIMD vector, and its arithmetic. See :mod:`paramsolve.backends.simd`."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
# Fused multiply-add is the one liberty taken with floating point.
FLAGS = ("contract",)


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int = WIDTH) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(
            manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count)
        )


def broadcast(context: Any, builder: Any, value: Any, source: Any, target: Lanes) -> Any:
    if isinstance(source, Lanes):
        return value
    blank = ir.Constant(context.get_value_type(target), ir.Undefined)
    first = builder.insert_element(
        blank, context.cast(builder, value, source, target.dtype), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(
        first, blank, ir.Constant(ir.VectorType(ir.IntType(32), target.count), None)
    )


def _define_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def infer(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            kinds = {kind for kind in (a, b) if not isinstance(kind, types.Float | types.Integer)}
            return next(iter(kinds)) if len(kinds) == 1 and isinstance(next(iter(kinds)), Lanes) else None

        return typer

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (
            broadcast(context, builder, arg, kind, signature.return_type)
            for arg, kind in zip(args, signature.args, strict=True)
        )
        return getattr(builder, instruction)(a, b, flags=FLAGS)

    for pair in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
        lower_builtin(function, *pair)(lower)


for _name, _instruction in [("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")]:
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


def call(builder: Any, name: str, result: Any, args: list[Any], fastmath: tuple[str, ...] = ()) -> Any:
    suffix = f"v{args[-1].type.count}{args[-1].type.element.intrinsic_name}"
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), args, fastmath=fastmath
    )


def builtin(function: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(function))
