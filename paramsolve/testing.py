"""A conformance check for back ends."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._errors import ParamsolveError
from ._protocols import CoefficientApplier, InexactShiftSolver, InnerSolution, Linearization, NonlinearFamily
from ._ranges import Range, as_range, describe
from ._transposed import Transposed, transpose_of
from ._types import Array

__all__ = ["ContractError", "check_backend"]

_TOLERANCES = (1e-2, 1e-5, 1e-8)
# What a function that raised may have been wrong about.
_ONE_MU = "it gets one number mu, and must return shape (n,) or (n, p)"
_MANY_MU = "it gets a 1-D array of mu, and must return shape (len(mu), terms)"
_BLOCKS = "vectors come as real or complex arrays of shape (n, k)"


class ContractError(ParamsolveError, AssertionError):
    """A back end broke a contract of its protocols. ``contract`` names which."""

    def __init__(self, contract: str, detail: str) -> None:
        super().__init__(f"broken contract '{contract}': {detail}")
        self.contract, self._detail = contract, detail

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.contract, self._detail)


def check_backend(
    family: NonlinearFamily,
    span: Range | ArrayLike,
    *,
    solver: InexactShiftSolver | None = None,
    applier: CoefficientApplier | None = None,
    linearization: Linearization | None = None,
    accuracy: float = 1e-10,
) -> None:
    """Try a back end on complex blocks of vectors at a few mu, and raise at the first broken contract.

    The arguments are those of :func:`paramsolve.solve`; use a small instance. ``accuracy`` is the
    relative error to allow in a product. Raise it for a compressed or single-precision operator.

    Raises:
        ContractError: Its message names the contract, the call and the likely cause.
    """
    points = as_range(span).at([0.13, 0.58, 1.0]).tolist()
    chosen: Any = family if solver is None else solver
    for part, protocol, methods in [
        (family, NonlinearFamily, "apply(mu, x) and rhs(mu)"),
        (chosen, InexactShiftSolver, "solve(shift, rhs, tol)"),
    ]:
        if not isinstance(part, protocol):
            raise ContractError("protocol", f"{type(part).__name__} must have {methods}")
    if applier is None and (hasattr(family, "weights") or hasattr(family, "apply_coefficient")):
        applier = family  # type: ignore[assignment]
    if applier is not None and not isinstance(applier, CoefficientApplier):
        raise ContractError(
            "protocol", f"{type(applier).__name__} must have both weights(mu) and apply_coefficient(index, x)"
        )
    check = _Checker(family, points, accuracy)
    check.right_hand_side()
    for mu in points:
        check.linear_map(f"apply({describe(mu)}, x)", partial(family.apply, mu))
    if applier is not None:
        check.split_form(applier)
    # The first shift comes back, as it does in a run, to show a stale cache.
    for mu in [*points, points[0]]:
        check.solver(chosen, mu)
    linearization = linearization or getattr(family, "linearization", None)
    if isinstance(linearization, Linearization):
        check.linearization(linearization, applier)
    with suppress(NotImplementedError):
        _check_transposes(check, chosen, applier)


def _check_transposes(
    check: _Checker, solver: InexactShiftSolver, applier: CoefficientApplier | None
) -> None:
    """Try those transposed methods that the back end has."""
    family, points = check.family, check.points
    product, solve = transpose_of(family, "apply"), transpose_of(solver, "solve")
    if product:
        for mu in points:
            check.transpose(
                f"apply_transposed({describe(mu)}, x)", partial(product, mu), partial(family.apply, mu)
            )
    if applier and (coefficient := transpose_of(applier, "apply_coefficient")):
        for j in range(np.shape(applier.weights(np.array(points)))[1]):
            name = f"apply_coefficient_transposed({j}, x)"
            check.transpose(name, partial(coefficient, j), partial(applier.apply_coefficient, j))
    if solve and product:
        adjoint = Transposed(family, check.x, solver=solver)
        for mu in points:
            _Checker(adjoint, points, check.accuracy).solver(adjoint, mu, "solve_transposed")


def _gap(value: Array, expected: Array) -> float:
    return float(np.linalg.norm(value - expected) / (np.linalg.norm(expected) or 1.0))


def _call(name: str, hint: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Make a call on copies of the arrays, and see that they come back unchanged."""
    given = [np.copy(item) if isinstance(item, np.ndarray) else item for item in arguments]
    try:
        result = function(*given)
    except Exception as error:
        if isinstance(error, NotImplementedError) and "_transposed" in name:
            raise
        raise ContractError("accepts blocks", f"{name} raised {error!r}; {hint}") from error
    if not all(np.array_equal(a, b) for a, b in zip(given, arguments, strict=True)):
        raise ContractError("input unchanged", f"{name} mutated its input; work on a copy")
    return result


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    if np.shape(value) != shape:
        raise ContractError("shape", f"{name} returned shape {np.shape(value)}, expected {shape}")
    if not np.isfinite(value).all():
        raise ContractError("finite", f"{name} returned NaN or infinity")
    return np.asarray(value)


def _result(name: str, hint: str, shape: tuple[int, ...], function: Callable[..., Any], given: Any) -> Array:
    """Call a function of one argument, and check both the call and what it returns."""
    return _shaped(name, _call(name, hint, function, given), shape)


class _Checker:
    def __init__(self, family: NonlinearFamily, points: list[complex], accuracy: float) -> None:
        self.family, self.points, self.accuracy = family, points, accuracy
        self.shape = np.shape(_call("rhs(mu)", _ONE_MU, family.rhs, points[0]))
        if len(self.shape) not in (1, 2):
            raise ContractError("shape", f"rhs(mu) returned shape {self.shape}, expected (n,) or (n, p)")
        self.x = np.random.default_rng(0).standard_normal((self.shape[0], 6)).view(complex)

    def _same(self, contract: str, value: Array, expected: Array, detail: str) -> None:
        if not (gap := _gap(value, expected)) <= self.accuracy:
            raise ContractError(contract, f"{detail} (relative gap {gap:.1e}, allowed {self.accuracy:.1e})")

    def right_hand_side(self) -> None:
        values = [_result("rhs(mu)", _ONE_MU, self.shape, self.family.rhs, mu).copy() for mu in self.points]
        self._same(
            "repeatable", self.family.rhs(self.points[0]), values[0], "rhs(mu) gave two results for one mu"
        )
        split = getattr(self.family, "split_rhs", lambda: None)()
        if split is not None:
            if len(split) != 2 or not callable(split[0]):
                raise ContractError(
                    "protocol", "split_rhs() must return (weights, vectors): one function of mu, and an array"
                )
            name = "the weights of split_rhs()"
            weights = _result(name, _MANY_MU, (len(values), len(split[1])), split[0], np.array(self.points))
            self._same(
                "split form",
                np.tensordot(weights, split[1], 1),
                np.array(values),
                "split_rhs() does not add up to rhs(mu)",
            )

    def linear_map(self, name: str, function: Callable[[Array], Array]) -> Array:
        """Check a map of blocks, and return its image of the test block."""

        def image(x: Array) -> Array:
            return _result(name, _BLOCKS, x.shape, function, x)

        x, first = self.x, image(self.x)
        y = first.copy()
        turned = image(1j * x)
        if not np.array_equal(first, y):
            raise ContractError(
                "fresh output", f"{name} overwrote an array that it had returned; return a new one"
            )
        if y.any() and _gap(turned, -1j * y) <= self.accuracy:
            raise ContractError("conjugation", f"{name} conjugates its input or its result")
        self._same("repeatable", image(np.asfortranarray(x)), y, f"{name} gave two results for one x")
        parts, mix = image(x.real) + 1j * image(x.imag), np.array([[1], [-2], [0]])
        for found, expected, fault in [
            (turned, 1j * y, "is not complex-linear; it may drop or conjugate imaginary parts"),
            (parts, y, "treats real vectors differently; check its dtypes"),
            (image(x @ mix), y @ mix, "is not linear, or mixes columns"),
        ]:
            self._same("linearity", found, expected, f"{name} {fault}")
        return y

    def transpose(
        self, name: str, function: Callable[[Array], Array], plain: Callable[[Array], Array]
    ) -> None:
        """Check that x^T (A^T x) is the transpose of x^T (A x)."""
        found, image = self.x.T @ self.linear_map(name, function), plain(self.x)
        expected = image.T @ self.x
        if not (gap := _gap(found, expected)) <= self.accuracy:
            if _gap(found, plain(self.x.conj()).T.conj() @ self.x) <= self.accuracy:
                raise ContractError("conjugation", f"{name} is the adjoint; leave out its conjugation")
            raise ContractError(
                "transpose", f"{name} is not the transpose of its partner (relative gap {gap:.1e})"
            )

    def split_form(self, applier: CoefficientApplier) -> None:
        weights = np.asarray(_call("weights(mu)", _MANY_MU, applier.weights, np.array(self.points)))
        _shaped("weights(mu)", weights, (len(self.points), weights.shape[-1] if weights.ndim == 2 else -1))
        terms = range(weights.shape[1])
        products = np.array(
            [
                self.linear_map(f"apply_coefficient({j}, x)", partial(applier.apply_coefficient, j))
                for j in terms
            ]
        )
        direct = np.array([self.family.apply(mu, self.x) for mu in self.points])
        if _gap(np.tensordot(weights, products, 1), direct) > self.accuracy:
            conjugated = np.array([np.conj(applier.apply_coefficient(j, self.x.conj())) for j in terms])
            for what, g, y in [
                ("weights", weights.conj(), products),
                ("matrices", weights, conjugated),
                ("terms", weights.conj(), conjugated),
            ]:
                if _gap(np.tensordot(g, y, 1), direct) <= self.accuracy:
                    raise ContractError(
                        "conjugation", f"the split form matches apply(mu, x) only with its {what} conjugated"
                    )
        detail = (
            "sum_j weights(mu)[j] apply_coefficient(j, x) differs from apply(mu, x); look for a wrong order,"
            " sign, transpose or conjugation"
        )
        self._same("split form", np.tensordot(weights, products, 1), direct, detail)
        if hasattr(applier, "apply_coefficients"):
            name = "apply_coefficients(x)"
            at_once = _result(name, _BLOCKS, products.shape, applier.apply_coefficients, self.x)
            self._same("split form", at_once, products, f"{name} differs from apply_coefficient(j, x)")

    def solver(self, solver: InexactShiftSolver, mu: complex, method: str = "solve") -> None:
        # A right-hand side made from a known solution can be met even where P is ill-conditioned.
        block = np.array(self.family.apply(mu, self.x))
        tolerances = [tol for tol in _TOLERANCES if tol >= self.accuracy] or [10 * self.accuracy]
        for tol, rhs in [*((tol, block) for tol in tolerances), (tolerances[0], block[:, :1].real)]:
            name = f"{method}({describe(mu)}, rhs, {tol:g})"
            solution = _call(name, _BLOCKS, solver.solve, mu, rhs, tol)
            if not isinstance(solution, InnerSolution):
                raise ContractError(
                    "protocol",
                    f"{name} must return a paramsolve.InnerSolution, got {type(solution).__name__}",
                )
            x = _shaped(name, solution.x, rhs.shape)
            reached = float(
                (np.linalg.norm(rhs - self.family.apply(mu, x), axis=0) / np.linalg.norm(rhs, axis=0)).max()
            )
            if reached > 1.1 * tol + self.accuracy:
                self._explain(name, mu, x, rhs, tol, reached)
            if not reached <= 2 * solution.residual + self.accuracy:
                raise ContractError(
                    "honest residual",
                    f"{name} reported a residual of {solution.residual:.1e} but left {reached:.1e}",
                )

    def _explain(self, name: str, mu: complex, x: Array, rhs: Array, tol: float, reached: float) -> None:
        """Raise for a missed tolerance, with the likeliest cause."""
        apply = self.family.apply
        mirrored = [apply(mu, x.conj()), np.conj(apply(mu, x.conj())), np.conj(apply(mu, x))]
        # y^T P x = rhs^T y holds for all y if x solves with the transpose; likewise for the adjoint.
        y = self.x[:, -1:]
        transposed = [(x.T @ apply(mu, y), rhs.T @ y), (x.T.conj() @ apply(mu, y), rhs.T.conj() @ y)]
        if (
            reached > 10 * tol
            and min(_gap(*pair) for pair in [*((value, rhs) for value in mirrored), *transposed]) <= 3 * tol
        ):
            raise ContractError(
                "conjugation", f"{name} solves a conjugated or transposed system, and not its own"
            )
        cause = (
            "it ignores or misses its tolerance"
            if reached < 0.2
            else "it may ignore its tolerance, use a stale shift, or have a wrong conjugation"
        )
        raise ContractError("tolerance", f"{name} left a relative residual of {reached:.1e}: {cause}")

    def linearization(self, given: Linearization, applier: CoefficientApplier | None) -> None:
        mu, d = np.array(self.points), len(given.A)
        f = _result("basis(mu)", _MANY_MU, (len(mu), d), given.basis, mu)
        M, N = _shaped("M", given.M, (d - 1, d)), _shaped("N", given.N, (d - 1, d))
        self._same(
            "linearization", f[:, 0], np.ones(len(mu)), "the first basis function must be the constant 1"
        )
        self._same("linearization", f @ M.T, mu[:, None] * (f @ N.T), "(M - mu N) f(mu) is not zero")
        if applier is not None:
            weights = applier.weights(mu)
            A, B = _shaped("A", given.A, (d, weights.shape[1])), _shaped("B", given.B, (d, weights.shape[1]))
            self._same(
                "linearization",
                f @ A - mu[:, None] * (f @ B),
                weights,
                "f(mu) (A - mu B) differs from weights(mu)",
            )
