"""What the solver asks of a problem. One class may implement several protocols."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ._types import Array


@runtime_checkable
class NonlinearFamily(Protocol):
    """The systems P(mu) x = b(mu).

    ``mu`` is a float on a real range. Blocks of vectors have shape (n, k), may be real or
    complex, and must be left unchanged.

    Some members are optional. ``split_rhs()`` returns ``(weights, vectors)`` with
    ``b(mu) = sum(weights(mu)[0, l] * vectors[l])``, or None; it saves the solver from sampling b.
    An attribute ``linearization`` is used when the caller of :func:`solve` names none. An attribute
    ``rhs_floor``, a number or one for each right-hand side, makes residuals relative to at least that many
    times the largest norm of b on a piece of the range. ``assemblies`` and ``costly`` are those of
    :class:`paramsolve.backends.BlackBoxFamily`.

    ``apply_transposed(mu, x)`` returns P(mu)^T x, with nothing conjugated. Like the other transposed methods,
    it may raise ``NotImplementedError`` to say that there is none after all.
    """

    def apply(self, mu: complex, x: Array, /) -> Array:
        """Return P(mu) x, for x of shape (n, k)."""

    def rhs(self, mu: complex, /) -> Array:
        """Return b(mu): shape (n,), or (n, p) for p right-hand sides."""


@runtime_checkable
class CoefficientApplier(Protocol):
    """The split form P(mu) = sum_j g_j(mu) C_j, with s terms.

    For a family without one, the solver interpolates and takes C_j = P(z_j).

    An optional method ``apply_coefficients(x)`` returns all s products at once, shape (s, n, k).
    It is used where the solver keeps the products (``keep_products`` of :func:`solve`). Another,
    ``apply_coefficient_transposed(index, x)``, returns C_index^T x.
    """

    def weights(self, mu: Array, /) -> Array:
        """Return g_j(mu) for a 1-D array of mu: shape (len(mu), s)."""

    def apply_coefficient(self, index: int, x: Array, /) -> Array:
        """Return C_index x, for x of shape (n, k)."""


@runtime_checkable
class AffineFamily(Protocol):
    """The systems P(mu, p) x = b(mu, p), where P is a sum of fixed matrices with functions of mu and p."""

    def at(self, p: Array, /) -> NonlinearFamily:
        """Return the family in mu for a 1-D array p, with its split form and its solver.

        Its C_j must be the same for all p, and so must the vectors of any ``split_rhs()``. It is called
        thousands of times to sample the functions, so it must do no work until it is used.
        """


@dataclass(frozen=True)
class InnerSolution:
    """The outcome of one call to a shift solver."""

    x: Array
    """The solutions, shape (n, k)."""
    residual: float
    """The largest relative residual over the columns."""
    products: int = 0
    """Products of P(shift) with a single vector that the call took."""
    factorizations: int = 0
    """Factorizations that the call computed; 0 when it reused one."""
    costs: tuple[float, float] | None = None
    """The work of a factorization and of one solve with it, each as that of a sparse product with so many
    entries. The default shifts weigh the two; without them they take P for that of a 2D mesh."""
    method: str = ""
    """The name of the factorization, for the result's message."""


@runtime_checkable
class InexactShiftSolver(Protocol):
    """Solves systems with P at a shift.

    If ``solve`` has a keyword ``scales``, it is given the pair (rows, columns) for a problem that has been
    equilibrated: positive arrays of shape (n,). It then measures ``rows * residual`` against ``rows * rhs``,
    and may expect x to be of the size of ``columns``. Other solvers are called again where that is needed.

    An optional method ``solve_transposed`` does the same with P(shift)^T, best from the same factors.
    """

    def solve(self, shift: complex, rhs: Array, tol: float, /) -> InnerSolution:
        """Solve P(shift) x = rhs, each of the k columns to relative residual ``tol``.

        A solver that cannot get there returns its best x and the residual it reached. One that
        finds P(shift) singular raises :class:`SingularShiftError`.
        """


@runtime_checkable
class Linearization(Protocol):
    """P(mu) = sum_i (A_i - mu B_i) f_i(mu), in a basis f with (M - mu N) f(mu) = 0 and f_1 = 1."""

    @property
    def M(self) -> Array:
        """Shape (d - 1, d)."""

    @property
    def N(self) -> Array:
        """Shape (d - 1, d)."""

    @property
    def A(self) -> Array:
        """Shape (d, s): A_i = sum_j A[i, j] C_j."""

    @property
    def B(self) -> Array:
        """Shape (d, s): B_i = sum_j B[i, j] C_j."""

    def basis(self, mu: Array, /) -> Array:
        """Return f(mu) for a 1-D array of mu: shape (len(mu), d)."""
