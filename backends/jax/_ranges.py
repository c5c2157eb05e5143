"""A range of mu, or of a parameter, for traced values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from paramsolve import InputError, LogInterval, Points, Range

STATIC = {"static": True}
# As in the NumPy model: the slack at the ends of a range, as a fraction of its length.
_SLACK = 1e-9


def variable(root: jax.Array | None, mu: jax.Array) -> jax.Array:
    """Return mu, or its root for a branch point and a direction."""
    if root is None:
        return mu
    square = (mu - root[0]) / root[1]
    return jnp.sqrt(square if jnp.iscomplexobj(square) else jnp.maximum(square, 0))


def root_of(owner: Any) -> Any:
    """Return the branch point of a range or a linearization as an array, or None."""
    return owner.root and np.array([owner.root.point, owner.root.direction])


def require_inside(inside: jax.Array, what: str) -> None:
    """Refuse values outside a model's range, unless they are traced."""
    if not isinstance(inside, jax.core.Tracer) and not inside.all():
        raise InputError(
            f"{what} is outside the model's range; use to_jax(model, extrapolate=True) to accept an unchecked"
            " value"
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TracedRange:
    """The arrays of a :class:`paramsolve.Range`."""

    ends: jax.Array
    """The start and the stop; for a set of points, all of them."""
    root: jax.Array | None
    kind: str = field(metadata=STATIC)

    @classmethod
    def of(cls, span: Range) -> TracedRange:
        """Convert a range."""
        kind = "points" if isinstance(span, Points) else "log" if isinstance(span, LogInterval) else "line"
        ends: Any = span.values if isinstance(span, Points) else np.array([span.start, span.stop])
        return cls(ends, root_of(span), kind)

    @property
    def inner(self) -> jax.Array:
        """One of its own points that is no branch point."""
        return self.ends[0] if self.root is None else self.ends.mean()

    def place(self, mu: jax.Array) -> jax.Array:
        """Return ``Range.locate``. Among points there is no derivative, and the root makes that NaN."""
        if self.kind != "points":
            return self.position(mu)
        index = abs(self.ends - mu).argmin()
        return index / max(len(self.ends) - 1, 1) + jnp.sqrt(jnp.real(mu - jax.lax.stop_gradient(mu)))

    def position(self, mu: jax.Array) -> jax.Array:
        """Return where mu lies between the ends."""
        start, stop, mu = (variable(self.root, each) for each in (self.ends[0], self.ends[-1], mu))
        if self.kind == "log":
            return jnp.log(mu / start) / jnp.log(stop / start)
        return (mu - start) / jnp.where(stop == start, 1, stop - start)

    def distance(self, mu: jax.Array) -> jax.Array:
        """Return the distance from mu to the piece; 0 if it lies on it up to rounding."""
        start, stop = self.ends[0], self.ends[-1]
        t = jnp.clip(jnp.real((mu - start) / jnp.where(stop == start, 1, stop - start)), 0, 1)
        gap = abs(self.ends - mu).min() if self.kind == "points" else abs(start + t * (stop - start) - mu)
        scale = abs(mu) if self.kind == "log" else abs(stop - start)
        # The piece beyond a branch point must be preferred right up to that.
        return jnp.where(gap <= _SLACK * scale, 0 if self.root is None else -1 / (1 + 1e30 * gap), gap)
