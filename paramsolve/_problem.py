"""The caller's family, solver and applier behind one checked, counting interface."""

from __future__ import annotations

import copy
import inspect
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ._blas import one_thread
from ._costs import CostModel
from ._errors import InputError, SingularShiftError, are_finite, check_count
from ._history import Work
from ._linalg import as_double, norms
from ._protocols import CoefficientApplier, InexactShiftSolver, InnerSolution, NonlinearFamily
from ._ranges import Range, describe
from ._transposed import Transposed
from ._types import Array

# Scalar functions are cheap to sample; a black box builds a matrix each time.
SAMPLES, _BLACK_BOX_SAMPLES, _COSTLY_SAMPLES = 257, 65, 6
TIGHTEST = 1e-14
"""An inner solver cannot be asked for less."""
# How often a solver that knows nothing of the scales is called to meet a tolerance in them.
_REFINEMENTS = 4


class Scales(NamedTuple):
    """The system (R P C) y = R b, with x = C y, by the diagonals of R and C."""

    rows: Array
    columns: Array

    @classmethod
    def rounded(cls, rows: Array, columns: Array) -> Scales:
        """Round to powers of two, so that scaling itself is exact."""
        return cls(*(np.exp2(np.round(np.log2(part))) for part in (rows, columns)))


@dataclass
class Account:
    """The work so far, and what the solver's last call showed. A problem shares it with its scaled copies."""

    costs: CostModel
    work: dict[str, Any] = field(default_factory=lambda: asdict(Work()))
    """The fields of :class:`Work`."""
    visited: dict[complex, None] = field(default_factory=dict)
    """The values of mu at which P has been applied, in order."""
    shift: complex | None = None

    method: str = ""
    """The name that the solver gave to its last factorization."""
    direct: bool = True
    """Whether the last solve reported no more products than refinement takes."""


def scalar(mu: complex) -> complex:
    """Return a Python number, which is a float if mu is real."""
    return float(mu.real) if mu.imag == 0 else complex(mu)


def _takes_scales(solver: InexactShiftSolver) -> bool:
    try:
        return "scales" in inspect.signature(solver.solve).parameters
    except (TypeError, ValueError):
        return False


class Problem:
    """Calls the back end, refuses what has the wrong shape or is not finite, and counts the work.

    With ``scales``, all vectors that it takes and gives are those of the scaled system.
    """

    scales: Scales | None = None

    def __init__(
        self,
        family: NonlinearFamily,
        span: Range,
        solver: InexactShiftSolver | None = None,
        applier: CoefficientApplier | None = None,
        keep_products: bool = False,
        samples: int | None = None,
    ) -> None:
        if not isinstance(family, NonlinearFamily):
            raise InputError(
                f"the family ({type(family).__name__}) needs methods apply(mu, x) and rhs(mu); "
                "for matrices use paramsolve.backends.SplitFamily"
            )
        chosen = family if solver is None else solver
        if not isinstance(chosen, InexactShiftSolver):
            raise InputError(
                f"{type(chosen).__name__} has no method solve(shift, rhs, tol); add one, or pass "
                "solver=paramsolve.backends.IterativeSolver(family)"
            )
        if applier is not None and not isinstance(applier, CoefficientApplier):
            raise InputError("the applier needs methods weights(mu) and apply_coefficient(index, x)")
        if applier is None and isinstance(family, CoefficientApplier):
            applier = family
        self.family, self.solver, self.applier, self.keep_products = family, chosen, applier, keep_products
        self.costly = applier is None and bool(getattr(family, "costly", False))
        usual = SAMPLES if applier else _COSTLY_SAMPLES if self.costly else _BLACK_BOX_SAMPLES
        self.samples = usual if samples is None else check_count("samples", samples, 9)
        self._assembled_before = getattr(family, "assemblies", 0)
        first = np.asarray(family.rhs(scalar(span.start)))
        if first.ndim not in (1, 2) or first.size == 0:
            raise InputError(f"rhs(mu) must have shape (n,) or (n, p), got {first.shape}")
        self.shape = first.shape
        self.n, self.columns = len(first), first.size // len(first)
        self.account = Account(CostModel(self.n))
        floor = np.asarray(getattr(family, "rhs_floor", 0.0))
        if floor.shape not in ((), (self.columns,)) or not are_finite(floor, "iuf") or floor.min() < 0:
            raise InputError(f"rhs_floor must be one number of at least 0, or {self.columns} of them")
        self.rhs_floor = np.broadcast_to(floor, self.columns).astype(float) if floor.any() else None

    def scaled(self, scales: Scales | None) -> Problem:
        """Return the same problem in other scales. The two count their work together."""
        other = copy.copy(self)
        other.scales = scales
        return other

    def transposed(self, span: Range, applier: CoefficientApplier, load: Any) -> Problem | None:
        """Return the adjoint problem of a split form, if the back end has one. The two count together."""
        try:
            family = Transposed(self.family, load, solver=self.solver, applier=applier)
        except InputError:
            return None
        other = Problem(family, span)
        other.account = self.account
        return other if other.applier else None

    def inward(self, x: Array) -> Array:
        """Take unknowns, shape (n, k), from the caller's units to the problem's."""
        return x / self.scales.columns[:, None] if self.scales else x

    def outward(self, y: Array) -> Array:
        """Take unknowns, shape (n, k), to the caller's units."""
        return y * self.scales.columns[:, None] if self.scales else y

    def weighted(self, rows: Array) -> Array:
        """Take the values of equations, shape (..., n, k), from the caller's units to the problem's."""
        return rows * self.scales.rows[:, None] if self.scales else rows

    def in_each_norm(self, rows: Array) -> list[Array]:
        """Return the values of equations as they are, and then in the caller's units if those differ."""
        return [rows, rows / self.scales.rows[:, None]] if self.scales else [rows]

    @contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            with one_thread(False):
                yield
        finally:
            self.account.work[f"{phase}_seconds"] += time.perf_counter() - start

    @staticmethod
    def checked(value: Any, shape: tuple[int, ...], what: str) -> Array:
        """Return ``value`` as a double-precision array, or say what is wrong with it."""
        array = np.asarray(value)
        if array.shape != shape:
            raise InputError(f"{what} has shape {array.shape}, expected {shape}")
        if not np.isfinite(array).all():
            raise InputError(f"{what} holds NaN or infinity; check the matrices, functions and range")
        return as_double(array)

    def rhs(self, mu: complex) -> Array:
        """Return b(mu), shape (n, p)."""
        b = self.checked(self.family.rhs(scalar(mu)), self.shape, f"b(mu) at mu = {describe(mu)}")
        return self.weighted(b.reshape(self.n, self.columns))

    def apply(self, mu: complex, x: Array) -> Array:
        """Return P(mu) x."""
        self.account.work["products"] += x.shape[1]
        self.account.visited[scalar(mu)] = None

        with self._timed("product"):
            y = self.family.apply(scalar(mu), self.outward(x))
        return self.weighted(self.checked(y, x.shape, f"P(mu) x at mu = {describe(mu)}"))

    def coefficients(self, call: Callable[[Array], Array], x: Array, *count: int) -> Array:
        """Make a call that gives the product of x with one C_j, or with ``count`` of them."""
        shape = (*count, *x.shape)
        self.account.work["coefficient_products"] += int(np.prod(shape)) // self.n
        with self._timed("coefficient"):
            y = call(self.outward(x))
        return self.weighted(self.checked(y, shape, "a product with a coefficient matrix"))

    def each_product(self, applier: CoefficientApplier, terms: int, x: Array) -> Iterator[Array]:
        """Yield C_j x for each j: from one call if products are kept and the applier can, else one by one."""
        if self.keep_products and hasattr(applier, "apply_coefficients"):
            yield from self.coefficients(applier.apply_coefficients, x, terms)
        else:
            for j in range(terms):
                yield self.coefficients(partial(applier.apply_coefficient, j), x)

    def solve(self, shift: complex, rhs: Array, tol: float) -> InnerSolution:
        """Solve with P(shift). The solution may be inaccurate or hold NaN; the caller judges it."""
        if self.scales is None:
            return self._call_solver(shift, rhs.copy(), tol)
        if not _takes_scales(self.solver):
            return self._refined(shift, rhs, tol, self.scales.rows[:, None])
        solution = self._call_solver(shift, rhs / self.scales.rows[:, None], tol, scales=self.scales)
        return replace(solution, x=self.inward(solution.x))

    def _refined(self, shift: complex, rhs: Array, tol: float, rows: Array) -> InnerSolution:
        """Meet a tolerance in the scaled rows with a solver that measures the plain ones."""
        x, rest, asked, products = np.zeros(rhs.shape), rhs, tol, 0
        best = InnerSolution(x, np.inf)
        for _ in range(_REFINEMENTS):
            sizes = norms(rest / rows)
            live = sizes > 0
            solution = self._call_solver(shift, rest[:, live] / rows / sizes[live], asked)
            products += solution.products
            if not np.isfinite(solution.x).all():
                return best if best.residual < np.inf else InnerSolution(np.nan * rhs, np.inf, products)
            x = x.astype(np.result_type(x, solution.x))
            x[:, live] += self.inward(solution.x * sizes[live])
            rest = rhs - self.apply(shift, x)
            reached = float((norms(rest) / norms(rhs)).max())
            # While the solver sees only heavy rows, the scaled residual may stand still or rise.
            hopeful = reached < best.residual / 2 or asked / 1000 < solution.residual <= asked
            best = InnerSolution(x, reached) if reached < best.residual else best
            if reached <= max(tol, 10 * TIGHTEST) or not hopeful:
                break
            asked = max(0.1 * asked * tol / reached, TIGHTEST)
        return replace(best, products=products)

    def _call_solver(self, shift: complex, rhs: Array, tol: float, **scales: Scales) -> InnerSolution:
        with self._timed("solve"):
            try:
                solution = self.solver.solve(scalar(shift), rhs, tol, **scales)
            except np.linalg.LinAlgError as error:
                raise SingularShiftError(str(error)) from error
        if not isinstance(solution, InnerSolution) or np.shape(solution.x) != rhs.shape:
            raise InputError(
                f"solve(shift, rhs, tol) must return a paramsolve.InnerSolution whose x has the "
                f"shape of rhs, {rhs.shape}"
            )
        account = self.account
        account.work["solves"] += rhs.shape[1]
        account.work["products"] += solution.products
        account.work["factorizations"] += solution.factorizations
        account.costs, account.shift = account.costs.after(solution, shift == account.shift), shift
        account.method, account.direct = solution.method, solution.products <= _REFINEMENTS * rhs.shape[1]
        return solution

    @property
    def work(self) -> Work:
        """The work done so far."""
        assemblies = getattr(self.family, "assemblies", 0) - self._assembled_before
        return Work(**self.account.work | {"assemblies": assemblies})
