"""A sweep as a JAX function: the arguments of :func:`response`, brought into one form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax.experimental.sparse import BCOO, BCSR

from paramsolve import InputError

from ._host import require_x64, with_adjoint
from ._sensitivity import sweep


def response(
    matrices: Sequence[Any], functions: Sequence[Any], rhs: Any, outputs: Any, mu: Any, *, tol: float = 1e-8
) -> jax.Array:
    """Return ``outputs @ P(mu)^-1 rhs`` at each mu, from one sweep, as a function that JAX can differentiate.

    It has first derivatives in reverse mode: in the entries of all arrays, in mu, and in whatever the
    functions close over. They cost one more sweep for the outputs' adjoints, or none if P is symmetric and
    the outputs are the loads.

    Args:
        matrices: Square JAX arrays or ``BCOO`` matrices. Fixed ones may be NumPy's or SciPy's too.
        functions: For each matrix, a function of one scalar mu, or a constant.
        rhs: Shape (n,) or (n, p), or a function of mu that returns that.
        outputs: Shape (n,) or (q, n), or a function of mu that returns that.
        mu: A 1-D array, in any order.
        tol: The bound on the relative residual at each mu, of the solutions and of the adjoints.

    Returns:
        Shape (len(mu), q, p), without q or p if ``outputs`` or ``rhs`` is one vector.

    Raises:
        ConvergenceError: ``tol`` was missed. Under ``jit``, JAX raises its own error with the same message.
    """
    require_x64()
    traced = any(isinstance(each, jax.core.Tracer) for each in jax.tree.leaves(mu))
    mu = jnp.asarray(mu) if traced else np.asarray(mu)
    if mu.ndim != 1 or not len(mu) or mu.dtype.kind not in "iufc":
        raise InputError(f"mu must be a 1-D array of one or more numbers, got shape {mu.shape}")
    if not len(matrices) or len(matrices) != len(functions):
        raise InputError(
            f"give one function for each matrix, and at least one; got {len(matrices)} matrices and "
            f"{len(functions)} functions"
        )
    mu = mu.astype(np.result_type(mu.dtype, float))
    entries, indices, shapes = zip(*map(_entries, matrices), strict=True)
    if len(set(shapes)) > 1 or len(shapes[0]) != 2 or len(set(shapes[0])) > 1:
        raise InputError(f"the matrices must be square and of one shape, got {list(shapes)}")
    n, columns = shapes[0][0], [_tabulated(function, mu) for function in functions]
    for index, column in enumerate(columns):
        if column.size != len(column):
            raise InputError(
                f"function {index} must return one number for one mu, got shape {column.shape[1:]}"
            )
    weights = jnp.stack([jnp.broadcast_to(column.ravel(), mu.shape) for column in columns], axis=1)
    B, C = _tabulated(rhs, mu), _tabulated(outputs, mu)
    if B.ndim not in (2, 3) or C.ndim not in (2, 3) or (B.shape[1], C.shape[-1]) != (n, n):
        raise InputError(
            f"rhs needs the shape ({n},) or ({n}, p), and outputs ({n},) or (q, {n}); got {B.shape[1:]} and "
            f"{C.shape[1:]}"
        )
    shape = (len(mu), *C.shape[1:-1], *B.shape[2:])
    B, C = B.reshape(len(B), n, -1), C.reshape(len(C), -1, n).swapaxes(1, 2)
    whole, dtype = (len(mu), C.shape[2], B.shape[2]), jnp.result_type(weights, B, C, *entries)
    arguments = (
        weights,
        B,
        C,
        jax.lax.stop_gradient(jnp.asarray(mu)),
        *chain(*zip(entries, indices, strict=True)),
    )
    return with_adjoint(partial(sweep, tol), whole, dtype, *arguments).reshape(shape)


def _double(values: Any) -> jax.Array:
    array = jnp.asarray(values)
    return array.astype(jnp.result_type(array, jnp.float64))


def _entries(matrix: Any) -> tuple[jax.Array, Any, tuple[int, ...]]:
    """Return the entries of a matrix, their rows and columns, and its shape. A dense one needs no indices."""
    if scipy.sparse.issparse(matrix):
        matrix = matrix.tocoo()
        return _double(matrix.data), np.column_stack([matrix.row, matrix.col]), matrix.shape
    if isinstance(matrix, BCOO | BCSR):
        matrix = (matrix.to_bcoo() if isinstance(matrix, BCSR) else matrix).update_layout(
            n_batch=0, n_dense=0
        )
        return _double(matrix.data), matrix.indices, matrix.shape
    return _double(matrix), np.zeros((0, 2), dtype=int), np.shape(matrix)


def _tabulated(given: Callable[[Any], Any] | Any, mu: Any) -> jax.Array:
    """Return a function at each mu, or a constant once, along a new first axis."""

    def dense(value: Any) -> Any:
        if scipy.sparse.issparse(value):
            return value.toarray()
        return value.todense() if isinstance(value, BCOO | BCSR) else value

    if not callable(given):
        return _double(dense(given))[None]
    try:
        return jax.vmap(lambda point: _double(dense(given(point))))(mu)
    except TypeError:
        # A function that is written in NumPy, or branches on mu, takes plain numbers.
        if isinstance(mu, jax.core.Tracer):
            raise
        return _double([dense(given(point)) for point in mu.tolist()])
