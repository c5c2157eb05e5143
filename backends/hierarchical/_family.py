"""Any H-tensor as a family for :func:`paramsolve.solve`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import ApproximationError, Array, InnerSolution, InputError, Interval, RationalBasis, aaa

from .._iterative import IterativeSolver, Preconditioner
from .._recycling import RecyclingGMRES
from ._matrix import HMatrix
from ._tensor import HTensor

Blocks: TypeAlias = Sequence[Array] | Array

# GMRES restarts after the first number of steps, and a solve gives up after the second.
_RESTART, _MAX_PRODUCTS = 120, 600
# The error of the interpolation in mu, over that of the tensor.
_SHARE = 0.1
# It is fitted to this many rows of a product, at grids of so many values of mu. Each grid holds the last.
_ROWS, _GRIDS = 256, (33, 65, 129, 257)
# A product takes so many values of mu at a time, which bounds its memory.
_AT_ONCE = 16


class Equation(Protocol):
    """Makes P(mu) of a tensor A(mu), for example by adding the identity."""

    def __call__(self, mu: Array, x: Array, times: Callable[[Array, Blocks], Blocks], /) -> Blocks:
        """Return P(mu[m]) x for each of some mu. x has shape (n, k), and so has each of the results.

        ``times(mu, blocks)`` returns A(mu[m]) blocks[m] for each m, in an array of shape (len(mu), n, k).
        It is fastest if all blocks are the same array.
        """


def _tensor_alone(mu: Array, x: Array, times: Callable[[Array, Blocks], Blocks]) -> Blocks:
    return times(mu, [x] * len(mu))


class _SlicedOperator:
    """P at one mu after the other. The tensor's slice is kept until another is needed, as iterations want."""

    def __init__(self, tensor: HTensor, equation: Equation, store_far: bool) -> None:
        self._tensor, self._equation, self._store_far = tensor, equation, store_far
        self._mu: complex | None = None
        self._slice: HMatrix | None = None

    def apply(self, mu: complex, x: Array, rough: bool = False) -> Array:
        return self._equation(np.array([mu]), x, partial(self._times, rough=rough))[0]

    def _times(self, mu: Array, x: Blocks, rough: bool) -> Blocks:
        if self._slice is None or self._mu != mu.item():
            # The old slice is overwritten, and is no longer that of its mu if this is interrupted.
            self._mu = None
            self._slice = self._tensor.slice(mu.item(), store_far=self._store_far, reuse=self._slice)
            self._mu = mu.item()
        return (self._slice.rough(x[0]) if rough else self._slice @ x[0])[None]


class TensorFamily:
    """P(mu) x = b(mu) on the band of a tensor, with its split form and its solver.

    P is interpolated in mu, so its coefficient matrices are P itself at a few support points. One pass over
    the tensor multiplies by all of them; pass ``keep_products=True`` to :func:`paramsolve.solve` to use that.
    The systems at the shifts are solved by :class:`~paramsolve.backends.RecyclingGMRES`. Ask for no tighter
    a tolerance than the tensor's.

    Args:
        tensor: A(mu).
        rhs: b, of shape (n,) or (n, p), or a function of mu that returns it.
        equation: Makes P of A. By default P is A.
        basis: Rational functions that interpolate P on the range. By default, AAA finds them from products.
        preconditioner: For the systems at the shifts.
        store_far: Whether a slice stores its far blocks; see :meth:`HTensor.slice`.

    Raises:
        ApproximationError: P varies too much over the band to be interpolated.
    """

    def __init__(
        self,
        tensor: HTensor,
        rhs: ArrayLike | Callable[[complex], Array],
        equation: Equation | None = None,
        *,
        basis: RationalBasis | None = None,
        preconditioner: Preconditioner | None = None,
        store_far: bool = True,
    ) -> None:
        self._tensor, self._rhs, self._equation = tensor, rhs, equation or _tensor_alone
        self._basis = basis or _fitted_basis(tensor, self._equation)
        # The solver gets the operator, not the family: a cycle of references would hold the tensor too long.
        self._operator = operator = _SlicedOperator(tensor, self._equation, store_far)
        rough = (partial(operator.apply, rough=True), tensor.rough_tol) if tensor.rough_tol else None
        self._solver = IterativeSolver(
            cast(Any, operator), RecyclingGMRES(_RESTART), preconditioner, _MAX_PRODUCTS, rough=rough
        )

    def checked(self, mu: complex) -> float:
        """Return mu as a float, or raise if it is outside the band."""
        return self._tensor.checked(mu)

    def apply(self, mu: complex, x: Array, /) -> Array:
        """Return P(mu) x."""
        return self._operator.apply(self.checked(mu), x)

    def rhs(self, mu: complex, /) -> Array:
        """Return b(mu)."""
        return np.asarray(self._rhs(mu) if callable(self._rhs) else self._rhs)

    def weights(self, mu: Array, /) -> Array:
        """Return the rational functions that interpolate P. They continue to complex mu near the band."""
        if np.isrealobj(mu) and len(mu):
            for end in (mu.min(), mu.max()):
                self.checked(end)
        return self._basis(mu)

    def apply_coefficient(self, index: int, x: Array, /) -> Array:
        """Return P(z) x at one support point z."""
        return self._equation(self._basis.support[[index]], x, self._tensor.apply)[0]

    def apply_coefficients(self, x: Array) -> Array:
        """Return P(z) x at all support points, in one pass over the tensor."""
        return np.asarray(self._equation(self._basis.support, x, self._tensor.apply))

    def solve(self, shift: complex, rhs: Array, tol: float) -> InnerSolution:
        """Solve P(shift) x = rhs by GMRES on a slice, with the slow directions of earlier solves."""
        return self._solver.solve(self.checked(shift), rhs, tol)


def _fitted_basis(tensor: HTensor, equation: Equation) -> RationalBasis:
    """Fit to some rows of a product with a random vector, on ever finer grids, and test between points."""
    if tensor.band[0] == tensor.band[1]:
        return RationalBasis(np.array(tensor.band[:1]), np.ones(1))
    span = Interval(*tensor.band)
    goal = _SHARE * tensor.tol
    rng = np.random.default_rng(0)
    n = tensor.shape[1]
    x, rows, times = rng.standard_normal((n, 1)) + 0j, rng.permutation(n)[:_ROWS], tensor.smooth().apply
    known: dict[float, Array] = {}
    for size in _GRIDS:
        points = span.grid(size)
        fresh = np.array([mu for mu in points.tolist() if mu not in known])
        for some in np.split(fresh, range(_AT_ONCE, len(fresh), _AT_ONCE)):
            products = np.asarray(equation(some, x, times))
            if products.shape != (len(some), n, 1):
                raise InputError(
                    f"the equation must return a block like x for each mu, shape {(len(some), n, 1)}; "
                    f"got {products.shape}"
                )
            known.update(zip(some.tolist(), products[:, rows, 0], strict=True))
        values = np.array([known[mu] for mu in points.tolist()])
        sizes = np.linalg.norm(values, axis=1) + 1e-300
        basis = aaa(points[::2], values[::2] / sizes.min(), span, goal / len(rows) ** 0.5, size // 4)
        fitted = basis(points) @ values[np.searchsorted(points, basis.support)]
        if (error := (np.linalg.norm(fitted - values, axis=1) / sizes).max()) <= goal:
            return basis
    raise ApproximationError(
        f"P(mu) cannot be interpolated on {span}: the error is {error:.1e}, where the tensor's tol needs "
        f"{goal:.1e}. Build tensors for narrower bands, and check that the equation is smooth in mu"
    )
