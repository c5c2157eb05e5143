"""A model of several parameters as a JAX pytree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax.custom_batching import sequential_vmap

from paramsolve import InputError, ParametricModel

from ._host import require_x64
from ._ranges import STATIC, TracedRange, require_inside


def _solve(P: jax.Array, b: jax.Array) -> jax.Array:
    """Solve a square system. JAX differentiates the equation, and not the factorization.

    LAPACK gets one matrix at a time, even under ``vmap``: its batched calls can deadlock on few cores.
    """
    factors = sequential_vmap(lambda matrix: jax.scipy.linalg.lu_factor(matrix))(jax.lax.stop_gradient(P))

    def by_factors(trans: int) -> Callable[[Any, jax.Array], jax.Array]:
        solve = sequential_vmap(lambda lu, rhs: jax.scipy.linalg.lu_solve(lu, rhs, trans))
        return lambda _, rhs: solve(factors, rhs)

    return jax.lax.custom_linear_solve(lambda c: P @ c, b, by_factors(0), by_factors(1))


def _least_squares(P: jax.Array, b: jax.Array) -> jax.Array:
    """Solve the normal equations of P R^-1, whose columns are orthonormal at this very P."""

    @sequential_vmap
    def inverse_triangle(matrix: jax.Array) -> jax.Array:
        return jax.scipy.linalg.solve_triangular(jnp.linalg.qr(matrix, mode="r"), jnp.eye(matrix.shape[1]))

    inverse = inverse_triangle(jax.lax.stop_gradient(P))
    tests = (P @ inverse).conj().T
    return inverse @ _solve(tests @ tests.conj().T, tests @ b)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class JaxParametricModel:
    """A model of several parameters as a pytree. Call it like the model it came from.

    Outside the range or the box it raises if mu and p are concrete, and gives NaN if they are traced.
    """

    _ranges: tuple[TracedRange, ...]
    _terms: tuple[jax.Array, jax.Array]
    _basis: jax.Array
    _source: tuple[Any, ...] = field(metadata=STATIC)
    """The box, the functions of the terms, and those of the basis if it has any."""
    shape: tuple[int, ...] = field(metadata=STATIC)
    _projected: bool = field(metadata=STATIC)
    _extrapolate: bool = field(metadata=STATIC)

    @classmethod
    def of(cls, model: ParametricModel, extrapolate: bool) -> JaxParametricModel:
        """See :func:`to_jax`."""
        small, projection = model.small, model.small.projection
        terms = (projection.G, projection.Gb) if projection else (small.norms[0].T, small.norms[0].Tb)
        arrays: Any = tuple(map(TracedRange.of, small.box.ranges)), terms, model.basis
        source = small.box, small.weights, model.mixing
        ranges, terms, basis = jax.tree.map(jnp.asarray, arrays)
        return cls(ranges, terms, basis, source, model.shape, bool(projection), extrapolate)

    def __call__(self, mu: Any, p: Any) -> jax.Array:
        """Return the value at mu and p, which broadcast."""
        require_x64()
        mu, p = (jnp.asarray(each) * jnp.float64(1) for each in (mu, p))
        if jnp.iscomplexobj(p):
            raise InputError("p must be real")
        shape, count = self._source[0].broadcast(mu.shape, p.shape), len(self._ranges) - 1
        points = jnp.broadcast_to(mu, shape).ravel(), jnp.broadcast_to(p, (*shape, count)).reshape(-1, count)
        values, inside = _evaluate(self, *points)
        require_inside(inside, "mu or p")
        return values.reshape(shape + self.shape)


@jax.jit
def _evaluate(model: JaxParametricModel, mu: jax.Array, p: jax.Array) -> tuple[jax.Array, jax.Array]:
    (_, functions, mixing), (T, Tb) = model._source, model._terms
    axes = list(zip(model._ranges, [mu, *p.T], strict=True))
    positions = jnp.column_stack([jax.vmap(span.place)(values) for span, values in axes])
    distances = jnp.stack([jax.vmap(span.distance)(jax.lax.stop_gradient(values)) for span, values in axes])
    inside = (distances <= 0).all(axis=0) | model._extrapolate

    # The matrices of one point at a time are kept, also for a gradient.
    @jax.checkpoint
    def coordinates(weights: jax.Array) -> jax.Array:
        P, b = jnp.tensordot(weights[: len(T)], T, 1), jnp.tensordot(weights[len(T) :], Tb, 1)
        P, b = (each.astype(jnp.result_type(P, b)) for each in (P, b))
        return _solve(P, b) if model._projected else _least_squares(P, b)

    values = model._basis.T @ jax.lax.map(coordinates, functions.evaluate(positions, jnp))
    if mixing:
        weights = mixing.evaluate(positions, jnp)
        values = jnp.einsum(
            "mk,mkqp->mqp", weights, values.reshape(*weights.shape, model.shape[0], values.shape[2])
        )
    return values * jnp.where(inside, 1, jnp.nan)[:, None, None], inside
