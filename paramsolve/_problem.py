"""The caller's family, solver and applier behind one checked, counting interface."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ._errors import InputError, SingularShiftError
from ._history import Work
from ._linalg import as_double
from ._protocols import CoefficientApplier, InexactShiftSolver, InnerSolution, NonlinearFamily
from ._ranges import Range, describe
from ._types import Array

# Scalar functions are cheap to sample; a black box builds a matrix each time.
_SAMPLES, _BLACK_BOX_SAMPLES = 257, 65


def _scalar(mu: complex) -> complex:
    return float(mu.real) if mu.imag == 0 else complex(mu)


class Problem:
    """Calls the back end, refuses what has the wrong shape or is not finite, and counts the work."""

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
        if samples is not None and (not isinstance(samples, int | np.integer) or samples < 9):
            raise InputError(f"samples must be a whole number of at least 9, got {samples!r}")
        self.samples = samples or (_BLACK_BOX_SAMPLES if applier is None else _SAMPLES)
        self._counts: Counter[str] = Counter()
        self._seconds = dict.fromkeys(["solve", "product", "coefficient"], 0.0)
        first = np.asarray(family.rhs(_scalar(span.start)))
        if first.ndim not in (1, 2) or first.size == 0:
            raise InputError(f"rhs(mu) must have shape (n,) or (n, p), got {first.shape}")
        self.shape = first.shape
        self.n, self.columns = len(first), first.size // len(first)

    @contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[phase] += time.perf_counter() - start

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
        b = self.checked(self.family.rhs(_scalar(mu)), self.shape, f"b(mu) at mu = {describe(mu)}")
        return b.reshape(self.n, self.columns)

    def apply(self, mu: complex, x: Array) -> Array:
        """Return P(mu) x."""
        self._counts["products"] += x.shape[1]
        with self._timed("product"):
            y = self.family.apply(_scalar(mu), x)
        return self.checked(y, x.shape, f"P(mu) x at mu = {describe(mu)}")

    def coefficients(self, call: Callable[[], Array], shape: tuple[int, ...]) -> Array:
        """Make a call that gives products with the C_j."""
        self._counts["coefficient_products"] += int(np.prod(shape)) // self.n
        with self._timed("coefficient"):
            y = call()
        return self.checked(y, shape, "a product with a coefficient matrix")

    def each_product(self, applier: CoefficientApplier, terms: int, x: Array) -> Iterator[Array]:
        """Yield C_j x for each j: from one call if products are kept and the applier can, else one by one."""
        if self.keep_products and hasattr(applier, "apply_coefficients"):
            yield from self.coefficients(partial(applier.apply_coefficients, x), (terms, *x.shape))
        else:
            for j in range(terms):
                yield self.coefficients(partial(applier.apply_coefficient, j, x), x.shape)

    def solve(self, shift: complex, rhs: Array, tol: float) -> InnerSolution:
        """Solve with P(shift). The solution may be inaccurate or hold NaN; the caller judges it."""
        with self._timed("solve"):
            try:
                solution = self.solver.solve(_scalar(shift), rhs.copy(), tol)
            except np.linalg.LinAlgError as error:
                raise SingularShiftError(str(error)) from error
        if not isinstance(solution, InnerSolution) or np.shape(solution.x) != rhs.shape:
            raise InputError(
                f"solve(shift, rhs, tol) must return a paramsolve.InnerSolution whose x has the "
                f"shape of rhs, {rhs.shape}"
            )
        self._counts.update(
            solves=rhs.shape[1], products=solution.products, factorizations=solution.factorizations
        )
        return solution

    @property
    def work(self) -> Work:
        """The work done so far."""
        counts, seconds = self._counts, self._seconds
        return Work(
            counts["solves"],
            counts["factorizations"],
            counts["products"],
            counts["coefficient_products"],
            seconds["solve"],
            seconds["product"],
            seconds["coefficient"],
        )
