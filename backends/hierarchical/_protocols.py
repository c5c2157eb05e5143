"""What the hierarchical back end asks of a kernel and of its discretization."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from paramsolve import Array

S = TypeVar("S")
T = TypeVar("T")


class Kernel(Protocol):
    """A function k_mu(x, y) of two points, smooth in mu and in their positions while these differ.

    A point is a row of numbers: three coordinates, and then a unit vector if the kernel needs one,
    such as a normal. The value is a c by c matrix; c = 1 for a scalar kernel.

    For speed, a kernel may also have the methods ``fill`` and ``apply``, which do the work of
    :func:`fill_tiles` and :func:`apply_blocks` and take the same arguments.
    """

    @property
    def components(self) -> int:
        """c."""

    @property
    def symmetric(self) -> bool:
        """Whether k_mu(y, x) is the transpose of k_mu(x, y). That halves the far field."""

    def __call__(self, mu: Array, x: Array, y: Array, /) -> Array:
        """Return k_{mu[j]}(x[i], y[j]), each y with its own mu: shape (len(x), c, len(y), c)."""


@dataclass(frozen=True, eq=False)
class Functionals:
    """Rows and columns of a matrix as weighted sums of point values, for use far from their support.

    Entry (i, j) is sum_{a, b} alpha_a(mu) beta_b(mu) rows[a][i] @ k_mu(points, points') @ columns[b][j],
    with the factors alpha and beta of :meth:`Discretization.factors`.
    """

    points: Array
    """q points, one a row."""
    rows: Sequence[Any]
    """Real matrices, dense or sparse, of shape (rows, q c); the component is the faster index."""
    columns: Sequence[Any]
    """Real matrices of shape (columns, q c)."""


class Discretization(Protocol):
    """A matrix A(mu) that comes from a kernel. Each row is a site; each column belongs to a site.

    An optional method ``degree(distance, band, tol)`` guesses the degree of the polynomials in mu that
    the entries need up to that distance. A wrong guess costs only time. So does a wrong value of the optional
    ``phase_rate``, if entries turn like exp(i phase_rate mu r) with the distance r of their sites.
    That phase is then kept out of the polynomials.

    An optional method ``functionals_at(rows, columns, targets)`` returns functionals that are accurate at
    some points, shape (m, 3), which may be as near as a third of the cluster's radius. With it, far fewer
    blocks are dense. Without it, a far field keeps 0.6 radii from the cluster's ball.

    An optional attribute ``images`` makes the matrix a sum of several, with signs that each product chooses.
    It has a row of three signs for each, by which the coordinates of its columns are mirrored; the first row
    is all 1. Column j of image g is column ``g * len(column_sites) + j`` of :meth:`entries`. The kernel must
    not change when both of its points are mirrored. Only the sites themselves get skeletons.
    """

    @property
    def kernel(self) -> Kernel:
        """The kernel."""

    @property
    def centers(self) -> Array:
        """The position of each site, shape (rows, 3)."""

    @property
    def radii(self) -> Array:
        """For each site, the radius of a ball that holds the supports of its row and columns."""

    @property
    def column_sites(self) -> Array:
        """The site of each column."""

    def row_scales(self, rows: Array, band: tuple[float, float], /) -> Array:
        """Return the size of some entries of A x for a smooth x of size 1, to measure errors against."""

    def factors(self, mu: float, /) -> tuple[Array, Array]:
        """Return the factors alpha and beta of the row and column functionals."""

    def far_strength(self, radius: float, band: tuple[float, float], /) -> float:
        """Return the error in a product for each unit of relative error in the far field of such clusters.

        1 is safe for most kernels. A smaller number, where it holds, gives smaller skeletons.
        """

    def functionals(self, rows: Array, columns: Array, /) -> Functionals:
        """Return the functionals of some sites and of their columns."""

    def entries(self, rows: Array, columns: Array, mu: Array, /) -> Array:
        """Return the complex entries at each mu, shape (len(mu), len(rows), len(columns))."""


class Team(Protocol):
    """Processes that each hold a share of a tensor. Every method is called by all of them."""

    @property
    def rank(self) -> int:
        """The index of this process."""

    @property
    def size(self) -> int:
        """The number of processes."""

    @property
    def local_size(self) -> int:
        """The number of them on this host."""

    def add(self, array: Array, /) -> None:
        """Replace an array by its sum over the processes."""

    def gather(self, work: Callable[[], T], /) -> list[T]:
        """Run ``work`` here, and return the results of all processes. An error in one is raised in all."""

    def each(self, work: Callable[[], T], /) -> T:
        """Like :meth:`gather`, but return only this process's own result."""

    def first(self, work: Callable[[], T], /) -> T:
        """Run ``work`` in the first process alone, and return its result, or raise its error, in all."""

    def lead(self, tensor: S, work: Callable[[S], T], /) -> T:
        """Run ``work`` in one process as if it held the whole tensor, and return its result in all."""


class Alone:
    """The team of one process."""

    rank, size, local_size = 0, 1, 1

    def add(self, array: Array) -> None:
        pass

    def gather(self, work: Callable[[], T]) -> list[T]:
        return [work()]

    def each(self, work: Callable[[], T]) -> T:
        return work()

    first = each

    def lead(self, tensor: S, work: Callable[[S], T]) -> T:
        return work(tensor)
