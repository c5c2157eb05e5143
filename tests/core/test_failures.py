"""Bad input, and runs that cannot meet their tolerance."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from support.families import SPAN, nonlinear, worst_residual

import paramsolve as ps
from paramsolve.backends import IterativeSolver, SplitFamily

EYE, ONES = np.eye(3), np.ones(3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"span": (1, 1)}, "empty"),
        ({"span": (2, 1)}, "reversed"),
        ({"span": (0, np.nan)}, "NaN"),
        ({"span": (0, 1, 2)}, "Points"),
        ({"tol": 0}, "between 0 and 1"),
        ({"tol": np.nan}, "between 0 and 1"),
        ({"method": "up"}, "left"),
        ({"extraction": "best"}, "minres"),
        ({"shifts": [0.5]}, "FixedShifts"),
        ({"linearization": "chebyshev"}, "Chebyshev"),
        ({"max_iterations": 0}, "at least 1"),
        ({"adaptive": "yes"}, "True, False or None"),
        ({"family": EYE}, "SplitFamily"),
        ({"initial_bases": [np.ones((1, 3))]}, "shape"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ps.InputError, match=words):
        ps.solve(**({"family": nonlinear(8), "span": SPAN} | arguments))


@pytest.mark.parametrize(
    ("matrices", "functions", "rhs", "words"),
    [
        ([EYE, np.eye(4)], [1, 1], ONES, "same shape"),
        ([np.ones((3, 2))], [1], ONES, "square"),
        ([EYE], [1, 1], ONES, "one function for each"),
        ([EYE], [1], np.ones(4), "3 rows"),
        ([EYE], [1], np.ones((1, 3)), "ravel"),
        ([EYE * np.nan], [1], ONES, "matrix 0 holds NaN"),
        ([scipy.sparse.eye_array(3) * np.inf], [1], ONES, "matrix 0 holds NaN"),
        ([EYE], [1], ONES * np.nan, "NaN"),
        ([EYE], [1], lambda mu: ONES * (np.nan if mu > 1 else 1), "NaN"),
        ([EYE], [1], 0 * ONES, "zero"),
        ([EYE, EYE], [1, lambda mu: np.sqrt(mu - 1)], ONES, "function 1 .* NaN"),
        ([EYE, EYE], [1, lambda mu: 1 / mu], ONES, "function 1 .* infinite at mu = 0"),
        ([EYE], [lambda mu: [1, 2]], ONES, "one number"),
    ],
)
def test_bad_families(matrices, functions, rhs, words):
    with pytest.raises(ps.InputError, match=words):
        ps.solve(SplitFamily(matrices, functions, rhs), SPAN)


@pytest.mark.parametrize(
    "function", [lambda mu: float(mu > 0.6123), lambda mu: 1 / (mu - 0.6123)], ids=["jump", "pole"]
)
def test_a_jump_or_pole_is_located(function):
    with pytest.raises(ps.ApproximationError, match=r"near mu = 0\.612"):
        ps.solve(SplitFamily([3 * EYE, EYE], [1, function], ONES), SPAN)


def test_too_small_a_basis_of_ones_own_is_refused():
    with pytest.raises(ps.ApproximationError, match="does not represent"):
        ps.solve(nonlinear(8), SPAN, linearization=ps.CustomBasis(np.eye(2, 3, 1), np.eye(2, 3)))


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_a_matrix_that_is_always_singular(kind):
    with pytest.raises(ps.ConvergenceError, match="singular") as caught:
        ps.solve(SplitFamily([kind(np.diag([1.0, 0, 1]))], [lambda mu: 1 + mu], ONES), SPAN)
    assert caught.value.result.status is ps.Status.SINGULAR
    assert caught.value.result.model.residual(0.3) == pytest.approx(1)


def test_a_singular_shift_is_an_error_if_fixed_and_avoided_if_not():
    family = SplitFamily([np.diag([0.75, 2, 3]), EYE], [1, lambda mu: -mu], ONES)
    result = ps.solve(family, SPAN, method="right", shifts=ps.FixedShifts([0.75]), throw=False)
    assert result.status is ps.Status.SINGULAR
    assert "0.75" in result.message
    result = ps.solve(family, SPAN)
    assert [point.mu for point in result.singularities] == pytest.approx([0.75])
    assert result.model(0.5) == pytest.approx([4, 1 / 1.5, 0.4])


@pytest.mark.parametrize(
    "broken", [ps.InnerSolution(np.nan, 0.0), ps.InnerSolution(0.0, 1.0)], ids=["nan", "no progress"]
)
def test_a_failed_inner_solve_keeps_the_partial_result(broken):
    family = nonlinear()

    class Failing:
        calls = 0

        def solve(self, shift, rhs, tol):
            self.calls += 1
            return (
                family.solve(shift, rhs, tol)
                if self.calls <= 4
                else ps.InnerSolution(rhs * broken.x, broken.residual)
            )

    result = ps.solve(family, SPAN, 1e-10, solver=Failing(), throw=False)
    assert result.status is ps.Status.INNER_SOLVE_FAILED
    assert worst_residual(family, result) == pytest.approx(result.residual, rel=0.05)
    assert result.residual < 0.1


def test_a_solver_that_lies_cannot_fake_convergence():
    class Lying:
        def solve(self, shift, rhs, tol):
            return ps.InnerSolution(np.ones_like(rhs), 0.0)

    assert not ps.solve(nonlinear(), SPAN, solver=Lying(), throw=False).converged


def test_a_starved_solver_still_gives_a_true_account():
    family = nonlinear(200)
    result = ps.solve(
        family, SPAN, 1e-10, solver=IterativeSolver(family, max_products=1), max_iterations=12, throw=False
    )
    assert not result.converged
    assert result.residual == pytest.approx(worst_residual(family, result), rel=0.05)


def test_the_iteration_limit_raises_with_the_result():
    family = nonlinear()
    with pytest.raises(ps.ConvergenceError, match="max_iterations") as caught:
        ps.solve(family, SPAN, 1e-10, max_iterations=3)
    assert pickle.loads(pickle.dumps(caught.value)).result.iterations == 3
    assert worst_residual(family, caught.value.result.resume(max_iterations=50)) <= 1e-10


@pytest.mark.parametrize("extraction", ["minres", "gmres"])
def test_a_tolerance_below_rounding_ends_soon_and_says_so(extraction):
    family = nonlinear()
    result = ps.solve(family, SPAN, 1e-18, extraction=extraction, throw=False)
    assert result.status is ps.Status.ROUNDING_LIMIT
    assert "rounding limits the residual to about" in result.message
    assert result.solves <= 2 * ps.solve(family, SPAN, 1e-13, extraction=extraction).solves
    assert worst_residual(family, result) < 1e-12


def test_a_split_form_that_disagrees_with_the_operator_is_found_out():
    class Inconsistent(SplitFamily):
        def apply(self, mu, x):
            return super().apply(mu, x) + 1e-4 * x

    base = nonlinear()
    result = ps.solve(Inconsistent(base.matrices, base.functions, base.rhs(0)), SPAN, 1e-8, throw=False)
    assert result.status is ps.Status.APPROXIMATION_LIMIT
    assert "check_backend" in result.message


@pytest.mark.parametrize(
    ("make", "arguments", "words"),
    [
        (ps.Interval, (0, 1j), "use paramsolve.Segment"),
        (ps.LogInterval, (0, 1), "must start above 0"),
        (ps.Segment, (1j, 1j), "two distinct ends"),
        (ps.Points, ([],), "at least one point"),
        (ps.FixedShifts, ([np.nan],), "finite numbers"),
        (ps.ChebyshevShifts, (0,), "count must be a whole number"),
        (ps.GreedyShifts, ("both",), "'true' or 'pencil'"),
        (ps.FixedTolerance, (-1,), "must be a positive number"),
        (ps.Chebyshev, (0,), "must be a whole number"),
        (ps.RationalNewton, ([np.nan],), "no NaN"),
        (ps.Scaling, (0,), "must be a positive number"),
    ],
)
def test_a_bad_range_or_strategy_is_refused_when_it_is_made(make, arguments, words):
    with pytest.raises(ps.InputError, match=words):
        make(*arguments)


def test_a_table_is_no_set_of_points():
    with pytest.raises(ps.InputError, match="shape"):
        ps.Points([(9, 1), (9.5, 2)])
    assert len(ps.Points([[9], [9.5]]).values) == 2
    assert len(ps.Points(np.add.outer([1, 2], [1j, 2j])).values) == 4
