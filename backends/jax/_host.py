"""Let JAX call a NumPy function, and differentiate it in reverse mode by that function's own adjoint."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from paramsolve import Array, InputError

Pullback: TypeAlias = Callable[[Array, int], Array]
"""Given weights on the entries of a value, returns the derivative of their weighted sum in one argument.

That argument is given by its index. Nothing is conjugated.
"""

# JAX carries only arrays of fixed shape from the forward pass to the backward one. So a pullback waits here,
# under a ticket. Only the latest few are kept, and one that is gone is computed again.
_KEPT = 4
_waiting: dict[int, Pullback] = {}
_tickets, _lock = itertools.count(), threading.Lock()


def require_x64() -> None:
    """Refuse to work in single precision."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(
            "JAX is in 32-bit mode, which would lose the model's accuracy. Call "
            "jax.config.update('jax_enable_x64', True) at start-up, or set JAX_ENABLE_X64=1"
        )


def with_adjoint(
    function: Callable[..., tuple[Array, Pullback | None]], shape: Sequence[int], dtype: Any, *arguments: Any
) -> jax.Array:
    """Call a NumPy function on JAX arrays. It works under ``jit``, ``vmap`` and first reverse derivatives.

    Args:
        function: Takes the arguments as NumPy arrays, and a keyword ``adjoint``. Returns its value, and if
            that keyword is True a :data:`Pullback`, or else None.
        shape: That of the value.
        dtype: Its type.
        arguments: Arrays.
    """
    require_x64()
    value = jax.ShapeDtypeStruct(tuple(shape), dtype)

    def evaluate(*arrays: Array) -> list[Array]:
        return [function(*arrays, adjoint=False)[0]]

    def deposit(*arrays: Array) -> list[Any]:
        found, pullback = function(*arrays, adjoint=True)
        assert pullback
        with _lock:
            _waiting[ticket := next(_tickets)] = pullback
            _waiting.pop(ticket - _KEPT, None)
        return [found, ticket]

    def collect(wanted: list[int], ticket: Array, weights: Array, *arrays: Array) -> list[Array]:
        pullback = _waiting.get(int(ticket)) or function(*arrays, adjoint=True)[1]
        assert pullback
        return [pullback(weights, index) for index in wanted]

    @jax.custom_vjp
    def call(*arrays: jax.Array) -> jax.Array:
        return _on_host(evaluate, [value], arrays)[0]

    def forward(*primals: Any) -> tuple[jax.Array, Any]:
        arrays = [primal.value for primal in primals]
        found, ticket = _on_host(deposit, [value, jax.ShapeDtypeStruct((), np.int64)], arrays)
        # The keys of a dictionary are static, so the backward pass knows them while it is traced.
        return found, (ticket, arrays, {index: None for index, each in enumerate(primals) if each.perturbed})

    def backward(saved: Any, weights: Any) -> tuple[jax.Array | None, ...]:
        ticket, arrays, wanted = saved
        if isinstance(weights, jax.custom_derivatives.SymbolicZero):
            return (None,) * len(arrays)
        kinds = [jax.ShapeDtypeStruct(arrays[index].shape, arrays[index].dtype) for index in wanted]
        found = _on_host(partial(collect, list(wanted)), kinds, [ticket, weights, *arrays])
        return tuple(map(dict(zip(wanted, found, strict=True)).get, range(len(arrays))))

    call.defvjp(forward, backward, symbolic_zeros=True)
    return call(*map(jnp.asarray, arguments))


def _on_host(function: Callable[..., list[Any]], kinds: list[Any], arrays: Sequence[Any]) -> list[jax.Array]:
    """Call a function for results of some kinds. Outside ``jit`` it is a plain call, and raises as it is."""

    def converted(*given: Any) -> list[Array]:
        results = zip(function(*map(np.asarray, given)), kinds, strict=True)
        return [np.asarray(x if kind.dtype.kind == "c" else np.real(x), kind.dtype) for x, kind in results]

    if any(isinstance(array, jax.core.Tracer) for array in arrays):
        return jax.pure_callback(converted, kinds, *arrays, vmap_method="sequential")
    return list(map(jnp.asarray, converted(*arrays)))
