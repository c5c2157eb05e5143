"""Families made of dense matrices, sparse matrices or SciPy linear operators."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache, partial, reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from paramsolve import Array, Companion, InnerSolution, InputError, as_double, untraced

from ._factors import multiply, multiply_transposed, real_split
from ._iterative import IterativeSolver
from ._lu import LUSolver, Scales

RightHandSide = ArrayLike | Callable[[Any], ArrayLike]

# GMRES has failed if it stops above this residual. An operator is formed only up to this size.
_STAGNATED, _FORMED = 1e-8, 2000


@untraced()
def _as_matrix(matrix: Any, name: str) -> Any:
    """Return a square operator, or finite matrix in double precision that is real if it can be."""
    if type(matrix).__module__.startswith("jax.experimental.sparse"):
        raise InputError(
            f"{name} is one of JAX; give it to paramsolve.backends.jax.response, or convert it to SciPy"
        )
    if isinstance(matrix, LinearOperator) and matrix.dtype.kind != "c":
        # A real operator need not accept complex vectors.
        product, back = real_split(matrix.dot), real_split(partial(multiply_transposed, matrix))
        matrix = LinearOperator(
            matrix.shape,
            lambda x: product(x.reshape(-1, 1)),
            lambda x: back(x.reshape(-1, 1)),
            matmat=product,
            dtype=float,
        )
    elif not isinstance(matrix, LinearOperator):
        sparse = scipy.sparse.issparse(matrix)
        matrix = scipy.sparse.csr_array(matrix) if sparse else np.asarray(matrix)
        entries = matrix.data if sparse else matrix
        if entries.dtype.kind not in "biufc":
            raise InputError(f"{name} must be a numeric array, a sparse matrix or a LinearOperator")
        if not np.isfinite(entries).all():
            raise InputError(f"{name} holds NaN or infinity; check how it was assembled")
        if np.iscomplexobj(entries) and not entries.imag.any():
            matrix = matrix.real.astype(float)
        matrix = as_double(matrix)
        if sparse and not matrix.data.all():
            # Finite element codes store zeros: two thirds of the mass matrix of a solid.
            matrix = matrix.copy()
            matrix.eliminate_zeros()
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"{name} must be square and not empty, got shape {matrix.shape}")
    return matrix


@untraced()
def _as_rhs(value: Any, n: int | None) -> Array:
    b = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
    if b.dtype.kind not in "biufc" or b.ndim not in (1, 2):
        raise InputError(f"the right-hand side must be numbers of shape (n,) or (n, p), got shape {b.shape}")
    if n is not None and len(b) != n:
        hint = "; it looks like a row, so pass b.ravel()" if b.shape == (1, n) else ""
        raise InputError(f"the right-hand side has shape {b.shape}, but the matrices have {n} rows{hint}")
    if not np.isfinite(b).all():
        raise InputError("the right-hand side holds NaN or infinity; check how it was computed")
    return as_double(np.array(b))


class _MatrixFamily:
    """What the families here share: the right-hand side and a default solver."""

    def __init__(self, rhs: RightHandSide, n: int | None) -> None:
        self._n = n
        self._rhs = rhs if callable(rhs) else _as_rhs(rhs, n)
        self._solver: IterativeSolver | LUSolver | None = None

    def matrix(self, mu: complex) -> Any:
        raise NotImplementedError

    def apply(self, mu: complex, x: Array) -> Array:
        """Return P(mu) x."""
        return multiply(self.matrix(mu), x)

    def apply_transposed(self, mu: complex, x: Array) -> Array:
        """Return P(mu)^T x. An operator needs an ``rmatvec`` for that."""
        return multiply_transposed(self.matrix(mu), x)

    def rhs(self, mu: complex) -> Array:
        """Return b(mu)."""
        return _as_rhs(self._rhs(mu), self._n) if callable(self._rhs) else self._rhs.copy()

    def split_rhs(self) -> tuple[Callable[[Array], Array], Array] | None:
        """Return b as one constant term, or None if it depends on mu."""
        return None if callable(self._rhs) else (lambda mu: np.ones((len(mu), 1)), self._rhs[None])

    def reset(self) -> None:
        """Free the factorizations of the default solver."""
        self._solver = None

    def solve(self, shift: complex, rhs: Array, tol: float, scales: Scales | None = None) -> InnerSolution:
        """Solve with P(shift): by LU, or by unpreconditioned GMRES if P is a ``LinearOperator``.

        Once GMRES has failed on an operator of up to 2,000 unknowns, that is formed and factorized.
        """
        return self._solve("solve", shift, rhs, tol, scales)

    def solve_transposed(
        self, shift: complex, rhs: Array, tol: float, scales: Scales | None = None
    ) -> InnerSolution:
        """Solve with P(shift)^T, from the same factors."""
        return self._solve("solve_transposed", shift, rhs, tol, scales)

    def _solve(
        self, method: str, shift: complex, rhs: Array, tol: float, scales: Scales | None
    ) -> InnerSolution:
        if self._solver is None:
            matrix_free = isinstance(self.matrix(shift), LinearOperator)
            self._solver = IterativeSolver(self) if matrix_free else LUSolver(self.matrix)
        solution = getattr(self._solver, method)(shift, rhs, tol, scales)
        n, failed = len(rhs), solution.residual > max(tol, _STAGNATED)
        if not (failed and isinstance(self._solver, IterativeSolver) and n <= _FORMED):
            return solution
        self._solver = LUSolver(lambda mu: self.apply(mu, np.eye(n)))
        direct = getattr(self._solver, method)(shift, rhs, tol, scales)
        return replace(direct, products=direct.products + solution.products + n)


class SplitFamily(_MatrixFamily):
    """P(mu) = sum_i functions[i](mu) * matrices[i].

    Args:
        matrices: Square NumPy arrays, SciPy sparse matrices or ``LinearOperator`` objects.
        functions: For each matrix, a function of one scalar mu, or a constant.
        rhs: An array of shape (n,) or (n, p), or a function of mu that returns one.
    """

    def __init__(
        self, matrices: Sequence[Any], functions: Sequence[Callable[[Any], Any] | complex], rhs: RightHandSide
    ) -> None:
        self.matrices = tuple(_as_matrix(matrix, f"matrix {i}") for i, matrix in enumerate(matrices))
        self.functions = tuple(functions)
        if not self.matrices or len(self.matrices) != len(self.functions):
            raise InputError(
                f"give one function for each matrix, and at least one; got {len(self.matrices)} "
                f"matrices and {len(self.functions)} functions"
            )
        shapes = [matrix.shape for matrix in self.matrices]
        if len(set(shapes)) > 1:
            raise InputError(f"the matrices must all have the same shape, got {shapes}")
        super().__init__(rhs, shapes[0][0])
        self._last: tuple[complex, Any] | None = None
        self._applied_at: complex | None = None

    def _weight(self, index: int, mu: complex) -> complex:
        function = self.functions[index]
        try:
            value = function(mu) if callable(function) else function
        except ZeroDivisionError:
            return complex(np.inf)
        if isinstance(value, int | float | complex):
            return complex(value)
        value = np.asarray(value)
        if value.size != 1 or value.dtype.kind not in "biufc":
            raise InputError(f"function {index} must return one number for one mu, got {value!r}")
        return complex(value.item())

    def weights(self, mu: Array) -> Array:
        """Return the scalar functions at each mu: shape (len(mu), len(matrices))."""
        terms = range(len(self.functions))
        values = np.array([[self._weight(i, point) for i in terms] for point in np.ravel(mu).tolist()])
        return values if values.imag.any() else values.real

    def apply(self, mu: complex, x: Array) -> Array:
        """Return P(mu) x. Adding up P takes as long as several products, so it waits for a second call."""
        again, self._applied_at = mu == self._applied_at, mu
        overridden = getattr(self.matrix, "__func__", None) is not SplitFamily.matrix
        if again or overridden or (self._last and self._last[0] == mu):
            return super().apply(mu, x)
        weights = self.weights(np.array([mu]))[0].tolist()
        return reduce(
            add, (g * multiply(matrix, x) for g, matrix in zip(weights, self.matrices, strict=True))
        )

    # A transpose counts only if it stands beside its partner.
    apply_transposed = _MatrixFamily.apply_transposed

    def apply_coefficient(self, index: int, x: Array) -> Array:
        """Return matrices[index] @ x."""
        return multiply(self.matrices[index], x)

    def apply_coefficient_transposed(self, index: int, x: Array) -> Array:
        """Return matrices[index].T @ x."""
        return multiply_transposed(self.matrices[index], x)

    def matrix(self, mu: complex) -> Any:
        """Return P(mu): an operator if any term is one, else dense if any term is dense."""
        if self._last is None or self._last[0] != mu:
            terms = self.matrices
            if any(isinstance(term, LinearOperator) for term in terms):
                terms = tuple(aslinearoperator(term) for term in terms)
            weights = self.weights(np.array([mu]))[0].tolist()
            total = weights[0] * terms[0]
            for weight, term in zip(weights[1:], terms[1:], strict=True):
                total = total + weight * term
            self._last = mu, total
        return self._last[1]


class Pencil(SplitFamily):
    """The shifted systems (A - mu B) y = d, with B = I by default.

    It is its own linearization, so :func:`paramsolve.solve` runs plain left or right rational Krylov
    GMRES on it. A right-hand side that depends on mu is linearized as for any other family.
    """

    def __init__(self, A: Any, B: Any, rhs: RightHandSide) -> None:
        A = _as_matrix(A, "A")
        super().__init__(
            [A, scipy.sparse.eye_array(A.shape[0]) if B is None else B], [1, lambda mu: -mu], rhs
        )
        none = np.zeros((0, 1))
        self.linearization = None if callable(rhs) else Companion(none, none, np.eye(1, 2), np.eye(1, 2, 1))


class BlackBoxFamily(_MatrixFamily):
    """P(mu) known only as a function mu -> matrix.

    The solver calls the function at 65 or more points to find a rational interpolant, and then works
    with the matrices at its support points. The attribute ``assemblies`` counts the calls.

    Args:
        matrix: Returns a dense or sparse matrix, or a ``LinearOperator``; smooth in mu.
        rhs: An array of shape (n,) or (n, p), or a function of mu that returns one.
        cache_size: How many matrices to keep. Below the number of support points, at most 40, the
            function is called again for each of them at every step.
        costly: Call the function as seldom as ``tol`` allows, and keep every matrix whatever ``cache_size``
            is. A function ``rhs`` is called at the same mu. The result's message says what was verified.
    """

    def __init__(
        self, matrix: Callable[[Any], Any], rhs: RightHandSide, cache_size: int = 44, *, costly: bool = False
    ) -> None:
        if not callable(matrix):
            raise InputError("matrix must be a function of mu; for fixed matrices use SplitFamily")
        super().__init__(rhs, None)

        self.costly, self.assemblies = bool(costly), 0

        def build(mu: complex) -> Any:
            self.assemblies += 1

            P = _as_matrix(matrix(mu), f"the matrix at mu = {mu}")
            if self._n is None:
                _as_rhs(self.rhs(mu), P.shape[0])
                self._n = P.shape[0]
            if P.shape[0] != self._n:
                raise InputError(
                    f"the matrix at mu = {mu} has shape {P.shape}; earlier ones had {self._n} rows"
                )
            # The function may fill and return the same buffer at every call.
            return P if isinstance(P, LinearOperator) else P.copy()

        self._build = lru_cache(maxsize=None if costly else cache_size)(build)

    def reset(self) -> None:
        """Free the matrices and their factorizations."""
        super().reset()
        self._build.cache_clear()

    def matrix(self, mu: complex) -> Any:
        """Return P(mu)."""
        return self._build(mu)


class ParametricFamily:
    """P(mu, p) = sum_i functions[i](mu, p) * matrices[i], for :func:`paramsolve.solve_parametric`.

    Args:
        matrices: As for :class:`SplitFamily`.
        functions: For each matrix, a constant, or a smooth function of one scalar mu and a 1-D array p.
        rhs: An array of shape (n,) or (n, columns), or a smooth function of mu and p that returns one.
    """

    def __init__(
        self, matrices: Sequence[Any], functions: Sequence[Callable[[Any, Array], Any] | complex], rhs: Any
    ) -> None:
        self._template = SplitFamily(matrices, functions, rhs)  # type: ignore[arg-type]
        self.matrices, self.functions = self._template.matrices, tuple(functions)

    def at(self, p: ArrayLike) -> SplitFamily:
        """Return the family in mu for one p. It shares the matrices."""
        values, family = np.array(p, dtype=float, ndmin=1), copy(self._template)
        values.flags.writeable = False

        def bound(given: Any, name: str) -> Any:
            return partial(_with_parameters, given, name, values) if callable(given) else given

        family.functions = tuple(bound(given, f"function {k}") for k, given in enumerate(self.functions))
        family._rhs = bound(family._rhs, "rhs")
        return family


def _with_parameters(function: Callable[[Any, Array], Any], name: str, p: Array, mu: complex) -> Any:
    try:
        return function(mu, p)
    except (TypeError, IndexError) as error:
        raise InputError(
            f"{name} raised {error!r}; check that it takes mu and p, and that bounds has a pair for all "
            "entries of p that it uses"
        ) from error
