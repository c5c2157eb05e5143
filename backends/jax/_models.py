"""Reduced models as JAX pytrees, for ``jit``, ``vmap`` and derivatives of any order."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp

from paramsolve import InputError, OutputModel, ParametricModel, ReducedModel

from ._host import require_x64
from ._parametric import JaxParametricModel
from ._ranges import STATIC, TracedRange, require_inside, root_of, variable


def _least_squares(matrix: jax.Array, rhs: jax.Array) -> jax.Array:
    """Solve by modified Gram-Schmidt on [matrix, rhs]. No norm of a residual is taken, so zero does no harm.

    JAX's own QR and LU call LAPACK, whose batched calls can deadlock XLA's thread pool on few cores.
    """
    m, both = matrix.shape[1], jnp.hstack([matrix, rhs])
    if m == 0:
        return jnp.zeros((0, rhs.shape[1]), both.dtype)
    # Derivatives hold high powers of the columns' norms, which must not overflow.
    both = both / jax.lax.stop_gradient(abs(matrix).max())

    def eliminate(rest: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
        column = rest[:, k]
        row = jnp.where(jnp.arange(both.shape[1]) > k, column.conj() @ rest / (column.conj() @ column), 0)
        return rest - jnp.outer(column, row), row

    def substitute(y: jax.Array, k: jax.Array) -> tuple[jax.Array, None]:
        return y.at[k].add(-R[k, :m] @ y), None

    R = jax.lax.scan(eliminate, both, jnp.arange(m))[1]
    return jax.lax.scan(substitute, R[:, m:], jnp.arange(m), reverse=True)[0]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _TracedPatch:
    """The arrays of one patch of a model, under the same names."""

    basis: jax.Array
    pencil: tuple[jax.Array, ...]
    T: jax.Array
    Tb: jax.Array
    iterates: tuple[tuple[jax.Array, ...], ...]
    root: jax.Array | None

    def __call__(self, mu: jax.Array) -> jax.Array:
        """Return x(mu), shape (n, p)."""
        mu = variable(self.root, mu)
        if self.iterates:
            columns = [lift @ _least_squares(K - mu * H, jnp.eye(len(K), 1)) for K, H, lift in self.iterates]
            return self.basis.T @ jnp.hstack(columns)
        # The basis functions come from their linear relation and not from the barycentric formula, so
        # a support point is a point like any other.
        M, N, A, B = self.pencil
        relation = M - mu * N
        f = jnp.ones(1)
        if len(M):
            relation = relation / jax.lax.stop_gradient(abs(relation[:, 1:]).max(axis=1, keepdims=True))
            f = jnp.concatenate([f, _least_squares(relation[:, 1:], -relation[:, :1])[:, 0]])
        weights, s = f @ A - mu * (f @ B), len(self.T)
        return self.basis.T @ _least_squares(
            jnp.tensordot(weights[:s], self.T, 1), jnp.tensordot(weights[s:], self.Tb, 1)
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _TracedMixture:
    """Combinations of the columns of some patches."""

    parts: tuple[_TracedPatch | _TracedMixture, ...]
    weights: jax.Array
    delays: tuple[jax.Array, jax.Array] | None

    def __call__(self, mu: jax.Array) -> jax.Array:
        x = jnp.hstack([part(mu) for part in self.parts])
        if self.delays is None:
            return x @ self.weights
        return (x * jnp.exp(-1j * mu * self.delays[0])) @ self.weights * jnp.exp(1j * mu * self.delays[1])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _TracedPiece:
    patches: tuple[_TracedPatch | _TracedMixture, ...]
    series: jax.Array | None
    span: TracedRange

    def __call__(self, mu: jax.Array) -> jax.Array:
        x = jnp.hstack([patch(mu) for patch in self.patches])
        if self.series is None:
            return x
        t = 2 * self.span.position(mu) - 1

        def step(last: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
            return (last[1], 2 * t * last[1] - last[0]), last[0]

        polynomials = jax.lax.scan(step, (jnp.ones_like(t), t), length=len(self.series))[1]
        x = jnp.vstack([x, jnp.ones(x.shape[1])])
        if self.series.shape[1] < x.shape[1]:
            return jnp.tensordot(polynomials, self.series[:, 0], 1).T @ x
        return jnp.einsum("kpr,kpro->op", polynomials[:, None, None] * x.T, self.series)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class JaxModel:
    """A model as a pytree. Call it like the model it came from.

    Outside the range it raises if mu is a concrete value, and gives NaN if mu is traced.
    """

    _pieces: tuple[_TracedPiece, ...]
    _delays: jax.Array | None
    shape: tuple[int, ...] = field(metadata=STATIC)
    _conjugate: bool = field(metadata=STATIC)
    _extrapolate: bool = field(metadata=STATIC)

    def __call__(self, mu: Any) -> jax.Array:
        """Return the value at one mu or an array of them."""
        require_x64()
        mu = jnp.asarray(mu)
        mu = mu.astype(jnp.result_type(mu, jnp.float64))
        values, inside = _evaluate(self, mu.ravel())
        require_inside(inside, "mu")
        return values.reshape(mu.shape + self.shape)

    def _at(self, mu: jax.Array) -> tuple[jax.Array, jax.Array]:
        distances = jnp.stack([piece.span.distance(jax.lax.stop_gradient(mu)) for piece in self._pieces])
        owner, inside = jnp.argmin(distances), (distances.min() <= 0) | self._extrapolate
        # The other pieces are evaluated at one of their own points, so that no NaN reaches a gradient.
        y = sum(
            jnp.where(owner == k, piece(jnp.where(owner == k, mu, piece.span.inner)), 0)
            for k, piece in enumerate(self._pieces)
        )
        if self._delays is not None:
            y = y * jnp.exp(1j * mu * self._delays)
        y = y * jnp.where(inside, 1, jnp.nan)
        return (jnp.conj(y) if self._conjugate else jnp.asarray(y)), inside


@jax.jit
def _evaluate(model: JaxModel, mu: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(model._at)(mu)


def _converted(patch: Any) -> _TracedPatch | _TracedMixture:
    if patch.parts[0] is not patch:
        delays = (patch.part_delays, patch.delays) if patch.part_delays.any() or patch.delays.any() else None
        return _TracedMixture(tuple(map(_converted, patch.parts)), patch.weights, delays)
    pencil = tuple(getattr(patch.companion, name) for name in "MNAB")
    iterates = tuple((iterate.K, iterate.H, iterate.lift) for iterate in patch.iterates)
    # The square system of a projection is solved like any other small problem.
    terms = (patch.projection.G, patch.projection.Gb) if patch.projection else (patch.T, patch.Tb)
    return _TracedPatch(patch.basis, pencil, *terms, iterates, root_of(patch.companion))


def _piece(model: ReducedModel, index: int, series: Any) -> _TracedPiece:
    span, patches = model.pieces[index], (patch for k, patch in model.numbered_blocks() if k == index)
    return _TracedPiece(tuple(map(_converted, patches)), series, TracedRange.of(span))


def to_jax(
    model: ReducedModel | OutputModel | ParametricModel, *, extrapolate: bool = False
) -> JaxModel | JaxParametricModel:
    """Convert a model, or the outputs of a result. JAX must be in 64-bit mode."""
    require_x64()
    if isinstance(model, ParametricModel):
        return JaxParametricModel.of(model, extrapolate)
    if not isinstance(model, ReducedModel | OutputModel):
        raise InputError(
            "to_jax takes a ReducedModel, such as result.model, an OutputModel or a ParametricModel; got"
            f" {type(model).__name__}"
        )
    output = model if isinstance(model, OutputModel) else None
    inner = model.coordinates if isinstance(model, OutputModel) else model
    pieces = tuple(_piece(inner, k, output.series[k] if output else None) for k in range(len(inner.pieces)))
    delays: Any = output.delays if output and output.delays.any() else None
    plain = JaxModel(pieces, delays, model.shape, bool(output and output.conjugate), extrapolate)
    return jax.tree_util.tree_map(jnp.asarray, plain)
