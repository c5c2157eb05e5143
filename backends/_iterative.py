"""An iterative shift solver for any family, and preconditioners for it."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from paramsolve import Array, InnerSolution, InputError, NonlinearFamily

from ._factors import Inverse, factorize, real_split, superlu_inverse
from ._krylov import GMRES, KrylovMethod
from ._lu import Scales

# A cycle with rough products fails if it takes more steps, or leaves more than these factors times its goal
# and times its residual.
_ROUGH_STEPS, _ROUGH_SLACK, _ROUGH_GAIN = 40, 2.0, 0.06


class Preconditioner(Protocol):
    """Gives an approximate inverse of P(shift)."""

    def __call__(self, shift: complex, /) -> Callable[[Array], Array]:
        """Return a function that applies the approximate inverse to a block of shape (n, k).

        For transposed solves, it needs a keyword ``transposed``.
        """


def fixed_preconditioner(matrix: Any) -> Preconditioner:
    """Precondition at every shift by the LU factors of one matrix, such as a stiffness or mass matrix."""
    inverse = factorize(matrix * 1.0).inverse
    return lambda shift: inverse


def jacobi_preconditioner(matrix: Callable[[complex], Any]) -> Preconditioner:
    """Precondition by the diagonal of ``matrix(shift)``."""

    def at(shift: complex) -> Callable[[Array], Array]:
        diagonal = np.asarray(matrix(shift).diagonal())

        def inverse(x: Array, transposed: bool = False) -> Array:
            return x / np.where(diagonal == 0, 1, diagonal)[:, None]

        return inverse

    return at


def ilu_preconditioner(
    matrix: Callable[[complex], Any], drop_tol: float = 1e-4, fill_factor: float = 10.0
) -> Preconditioner:
    """Precondition by an incomplete LU of ``matrix(shift)``, or by the complete one if that breaks down.

    See :func:`scipy.sparse.linalg.spilu`.
    """

    def at(shift: complex) -> Callable[[Array], Array]:
        P = scipy.sparse.csc_array(matrix(shift))
        try:
            inverse = superlu_inverse(
                scipy.sparse.linalg.spilu(P, drop_tol=drop_tol, fill_factor=fill_factor)
            )
        except RuntimeError:
            # Dropping entries can make the factors singular where the matrix is not.
            return factorize(P).inverse
        return inverse if np.iscomplexobj(P) else real_split(inverse)

    return at


class IterativeSolver:
    """Solves with P(shift) by a Krylov method, and reports the true residual that it reached.

    Args:
        family: Anything with ``apply(mu, x)``.
        method: :class:`GMRES` (the default), :class:`FGMRES` or :class:`BiCGStab`.
        preconditioner: A function shift -> (x -> approximately P(shift)^-1 x), applied on the right.
        max_products: The limit on products for each right-hand side in one solve.
        rough: A cheaper function like ``family.apply``, and its relative error. Cycles use it for as many
            digits as it has, and the family corrects them. After a cycle that fails, it is not used again.
    """

    def __init__(
        self,
        family: NonlinearFamily,
        method: KrylovMethod | None = None,
        preconditioner: Preconditioner | None = None,
        max_products: int = 2000,
        *,
        rough: tuple[Callable[[complex, Array], Array], float] | None = None,
    ) -> None:
        if method is not None and (isinstance(method, type) or not hasattr(method, "cycle")):
            raise InputError(f"method must be GMRES(), FGMRES() or BiCGStab(), got {method!r}")
        if max_products < 1:
            raise InputError(f"max_products must be at least 1, got {max_products!r}")
        self._family, self._method = family, method or GMRES()
        self._preconditioner, self._max_products = preconditioner, max_products
        self._rough = rough
        self._prepared: tuple[complex, Callable[[Array], Array]] | None = None

    def reset(self) -> None:
        """Free the preconditioner of the last shift."""
        self._prepared = None

    def _inverse(self, shift: complex) -> Inverse | None:
        if self._preconditioner is None:
            return None
        if self._prepared is None or self._prepared[0] != shift:
            self._prepared = shift, self._preconditioner(shift)
        return self._prepared[1]

    def solve(self, shift: complex, rhs: Array, tol: float, scales: Scales | None = None) -> InnerSolution:
        """Solve P(shift) x = rhs; see :class:`paramsolve.InexactShiftSolver`."""
        return self._iterate(shift, rhs, tol, scales, self._family.apply, self._inverse(shift), True)

    def solve_transposed(
        self, shift: complex, rhs: Array, tol: float, scales: Scales | None = None
    ) -> InnerSolution:
        """Solve P(shift)^T x = rhs. The family and the preconditioner must have their transposes."""
        exact, inverse = getattr(self._family, "apply_transposed", None), self._inverse(shift)
        if exact is None or (inverse and not _transposes(inverse)):
            raise NotImplementedError("the family or the preconditioner has no transpose")
        inverse = inverse and partial(inverse, transposed=True)
        return self._iterate(shift, rhs, tol, scales, exact, inverse, False)

    def _iterate(
        self,
        shift: complex,
        rhs: Array,
        tol: float,
        scales: Scales | None,
        exact: Callable[[complex, Array], Array],
        inverse: Inverse | None,
        may_be_rough: bool,
    ) -> InnerSolution:
        calls, products = 0, 0
        weights, sizes = scales or (1.0, 1.0)

        def apply(rows: Array, product: Callable[[complex, Array], Array] = exact) -> Array:
            nonlocal calls, products
            calls, products = calls + 1, products + len(rows)
            return np.multiply(product(shift, rows.T).T, weights, order="C")

        def precondition(rows: Array) -> Array:
            if inverse is None:
                return rows * sizes
            return inverse((rows / weights if scales else rows).T).T

        B = np.multiply(rhs.T, weights, order="C")
        scale = np.linalg.norm(B, axis=1)
        X, R, norms = np.zeros_like(B), B.copy(), scale.copy()
        going = np.flatnonzero(norms > tol * scale)
        while len(going) and calls < self._max_products:
            goal, budget = 0.98 * tol * scale[going], self._max_products - calls
            if rough := self._rough if may_be_rough else None:
                goal, budget = _first_goal(norms[going], goal, rough[1]), min(budget, _ROUGH_STEPS)
            with np.errstate(all="ignore"):
                product = partial(apply, product=rough[0]) if rough else apply
                step = self._method.cycle(product, precondition, R[going], goal, budget)
            trial = X[going] + np.nan_to_num(step, posinf=0, neginf=0)
            rest = B[going] - apply(trial)
            reached = np.linalg.norm(rest, axis=1)
            better = reached < norms[going]
            # A cycle that gains under 1% has met rounding or stagnation; another would do the same.
            again = ((reached < 0.99 * norms[going]) | bool(rough)) & (reached > tol * scale[going])
            if rough and not (reached <= np.maximum(_ROUGH_SLACK * goal, _ROUGH_GAIN * norms[going])).all():
                self._rough = None
            X = X.astype(np.result_type(X, trial), copy=False)
            R = R.astype(np.result_type(R, rest), copy=False)
            X[going[better]] = trial[better]
            R[going[better]] = rest[better]
            norms[going[better]] = reached[better]
            going = going[again]
        return InnerSolution(X.T, float((norms / np.maximum(scale, 1e-300)).max()), products)


def _transposes(inverse: Inverse) -> bool:
    try:
        return "transposed" in inspect.signature(inverse).parameters
    except ValueError:  # A compiled function, such as the solve of SciPy's factors.
        return False


def _first_goal(norms: Array, goal: Array, error: float) -> Array:
    """Return the goal of the first of the fewest like cycles, if products have a relative error."""
    cycles = np.ceil(np.log(goal / norms).min() / np.log(0.7 * error))
    # The error of the products adds to what the last cycle leaves.
    return norms * (0.8 * goal / norms) ** (1 / cycles)
