"""Every linearization, method, extraction, range and strategy, against direct residuals."""

import csv
import pickle

import numpy as np
import pytest
import scipy.sparse
from support.families import (
    SPAN,
    direct_residuals,
    each_extraction,
    each_method,
    nonlinear,
    resonant,
    worst_residual,
)

import paramsolve as ps
from paramsolve.backends import IterativeSolver, SplitFamily

SCHEMES = {
    "barycentric": ps.Barycentric(),
    "polynomial + AAA": ps.PolynomialAAA(),
    "monomial": ps.Monomial(),
    "chebyshev": ps.Chebyshev(),
    "newton": ps.Newton(),
    "rational newton": ps.RationalNewton(),
    "given poles": ps.RationalNewton([-4 + 1j, np.inf]),
    "own basis": ps.CustomBasis(*ps.Chebyshev().pencil(ps.Interval(*SPAN), 20)),
}


@each_method
@each_extraction
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_combination_meets_tol_and_knows_its_residual(scheme, varying, extraction, method):
    family = nonlinear(varying=varying)
    result = ps.solve(family, SPAN, 1e-8, method=method, extraction=extraction, linearization=SCHEMES[scheme])
    points = np.linspace(*SPAN, 57)
    direct = direct_residuals(family, result.model, points)
    assert direct.max() <= 1e-8
    assert result.residual >= direct.max() / 1.05
    telling = direct > 1e-12
    assert result.model.residual(points)[telling] == pytest.approx(direct[telling], rel=0.2)
    assert result.solves == result.iterations + (method == "left")


def test_solution_matches_a_direct_solve_and_has_the_promised_shapes():
    family = nonlinear()
    model = ps.solve(family, SPAN, tol=1e-11).model
    assert model(1.3) == pytest.approx(np.linalg.solve(family.matrix(1.3), family.rhs(1.3)), rel=1e-9)
    assert model([0.1, 0.2]).shape == (2, 40)
    assert model(np.zeros((2, 3))).shape == (2, 3, 40)
    assert model([]).shape == (0, 40)
    assert isinstance(model.residual(1.3), float)


@pytest.mark.parametrize(
    "span",
    [
        ps.LogInterval(1e-3, 2),
        ps.Segment(-0.5j, 1 + 0.5j),
        ps.Points([0.3]),
        ps.Points([0.1, 1j, 0.7]),
        ps.Points(np.linspace(0, 2, 90)),
    ],
    ids=repr,
)
@each_method
def test_other_ranges(span, method):
    family = nonlinear(varying=True)
    result = ps.solve(family, span, 1e-9, method=method)
    assert direct_residuals(family, result.model, span.grid(40)).max() <= 1e-9


def test_a_range_that_needs_too_high_a_degree_is_split():
    base = nonlinear(20)
    family = SplitFamily(base.matrices[:2], [1, lambda mu: np.sin(30 * mu)], base.rhs(0))
    result = ps.solve(family, SPAN, 1e-8, linearization=ps.Barycentric(max_degree=14))
    assert len(result.model.pieces) > 1
    assert worst_residual(family, result, count=301) <= 1e-8


def test_a_square_root_at_the_end_of_the_range():
    base = nonlinear(20)
    family = SplitFamily(base.matrices[:2], [1, np.sqrt], base.rhs(0))
    result = ps.solve(family, SPAN, 1e-4)
    assert direct_residuals(family, result.model, np.append(0, np.geomspace(1e-14, 1.5, 150))).max() <= 1e-4


@each_method
def test_scalings_and_initial_shift_change_the_path_but_not_the_answer(method):
    family = nonlinear(varying=True)
    scaling = ps.Scaling(operator=3, rhs=0.5, rows=0.2, gamma=4)
    plain = ps.solve(family, SPAN, 1e-8, method=method, extraction="gmres")
    scaled = ps.solve(
        family, SPAN, 1e-8, method=method, extraction="gmres", scaling=scaling, initial_shift=0.1
    )
    assert worst_residual(family, scaled) <= 1e-8
    assert scaled.history[3].pencil_residual != pytest.approx(plain.history[3].pencil_residual)


@each_method
@pytest.mark.parametrize(("size", "load", "unit"), [(1e12, 1e-9, 1.0), (1e-12, 1e9, 1e6), (1.0, 1.0, 1e-7)])
def test_units_do_not_matter(method, size, load, unit):
    base = nonlinear()
    functions = [1, *(lambda mu, f=f: f(mu / unit) for f in base.functions[1:])]
    family = SplitFamily([size * matrix for matrix in base.matrices], functions, load * base.rhs(0))
    result = ps.solve(family, (0, 1.5 * unit), 1e-9, method=method)
    assert worst_residual(family, result, (0, 1.5 * unit)) <= 1e-9
    assert abs(result.solves - ps.solve(base, SPAN, 1e-9, method=method).solves) <= 1


@each_extraction
@pytest.mark.parametrize("shared", [True, False])
def test_several_right_hand_sides(extraction, shared):
    family = nonlinear(90, varying=True, columns=3)
    result = ps.solve(family, SPAN, 1e-8, extraction=extraction, shared_basis=shared)
    assert result.model([0.2, 0.4]).shape == (2, 90, 3)
    assert result.model.residual(0.2).shape == (3,)
    assert len(result.model.patches) == (1 if shared else 3)
    assert worst_residual(family, result) <= 1e-8


def test_dependent_and_zero_right_hand_sides_add_nothing_to_a_shared_basis():
    base = nonlinear()
    family = SplitFamily(base.matrices, base.functions, np.outer(base.rhs(0), [1, 2j, 0]))
    model = ps.solve(family, SPAN, 1e-8).model
    assert len(model.patches[0].basis) <= 2 * len(ps.solve(base, SPAN, 1e-8).model.patches[0].basis)
    assert model(0.4) == pytest.approx(np.linalg.solve(family.matrix(0.4), family.rhs(0.4)), abs=1e-6)


@each_method
def test_a_right_hand_side_that_passes_through_zero(method):
    base = nonlinear()
    family = SplitFamily(base.matrices, base.functions, lambda mu: mu * (mu - 0.75) * base.rhs(0))
    result = ps.solve(family, SPAN, 1e-8, method=method)
    assert direct_residuals(family, result.model, np.linspace(0.001, 1.5, 50)).max() <= 1e-8
    assert abs(result.model(0.0)).max() < 1e-12


def test_a_run_continues_to_a_tighter_tolerance():
    family = nonlinear()
    loose = ps.solve(family, SPAN, 1e-3)
    before = loose.model(0.3)
    tight = loose.resume(1e-10)
    assert worst_residual(family, tight) <= 1e-10
    assert tight.history[: len(loose.history)] == loose.history
    assert tight.solves <= ps.solve(family, SPAN, 1e-10).solves + 1
    assert np.array_equal(loose.model(0.3), before)


def test_a_run_with_inexact_solves_continues_too():
    family = nonlinear(100)
    tight = ps.solve(family, SPAN, 1e-3, solver=IterativeSolver(family)).resume(1e-10)
    assert worst_residual(family, tight) <= 1e-10


def test_a_callback_sees_each_step_and_can_stop_and_seed_a_run():
    family, states = nonlinear(), []
    result = ps.solve(
        family, SPAN, 1e-10, callback=lambda state: states.append(state) or len(states) == 8, throw=False
    )
    assert result.status is ps.Status.STOPPED
    assert [len(state.history) for state in states] == list(range(1, 9))
    seeded = ps.solve(family, SPAN, 1e-10, initial_bases=states[-1].bases)
    assert worst_residual(family, seeded) <= 1e-10
    assert seeded.solves < ps.solve(family, SPAN, 1e-10).solves - 4


@pytest.mark.parametrize("damping", [1e-3, 1e-6])
def test_sharp_resonances_are_not_stepped_over(damping):
    family, poles = resonant(damping)
    result = ps.solve(family, SPAN, 1e-7)
    near = (poles.real[:, None] + damping * np.linspace(-3, 3, 13)).ravel()
    assert direct_residuals(family, result.model, near).max() <= 1e-7
    assert not result.singularities


def test_singular_points_on_the_range_are_reported_with_their_windows():
    family, poles = resonant(0)
    result = ps.solve(family, SPAN, 1e-9)
    assert [point.mu for point in result.singularities] == pytest.approx(poles.real)
    assert "singular" in result.message
    edges = [point.mu + side * 1.01 * point.radius for point in result.singularities for side in (-1, 1)]
    assert max(point.radius for point in result.singularities) < 1e-3
    assert direct_residuals(family, result.model, np.append(edges, np.linspace(*SPAN, 101))).max() <= 1e-9


@each_method
def test_a_real_problem_stays_real(method):
    base = nonlinear()
    family = SplitFamily(
        [matrix.real for matrix in base.matrices[:3]], [1, lambda mu: mu, np.sin], base.rhs(0).real
    )
    result = ps.solve(family, SPAN, 1e-9, method=method)
    assert result.model(0.3).dtype == np.float64
    assert worst_residual(family, result) <= 1e-9


@each_method
@each_extraction
def test_a_large_problem_is_judged_through_a_sketch(method, extraction):
    n, rng = 6000, np.random.default_rng(0)
    stiff = scipy.sparse.diags_array([-1, 2.4 + 0.1j, -0.8], offsets=[-1, 0, 1], shape=(n, n), dtype=complex)
    spike = np.zeros(n)
    spike[17] = 1
    family = SplitFamily(
        [stiff, scipy.sparse.diags_array(rng.random(n))], [1, lambda mu: np.exp(1j * mu)], spike
    )
    result = ps.solve(family, SPAN, 1e-8, method=method, extraction=extraction)
    points = np.linspace(0.01, 1.49, 31)
    direct = direct_residuals(family, result.model, points)
    assert direct.max() <= 1e-8
    assert result.model.residual(points)[direct > 1e-13] == pytest.approx(direct[direct > 1e-13], rel=0.23)


def test_history_exports_and_results_pickle(tmp_path):
    result = ps.solve(nonlinear(), SPAN, 1e-6)
    result.history.to_csv(tmp_path / "history.csv")
    rows = list(csv.DictReader((tmp_path / "history.csv").read_text().splitlines()))
    assert [float(row["residual"]) for row in rows] == [step.residual for step in result.history]
    assert np.array_equal(pickle.loads(pickle.dumps(result)).model(0.2), result.model(0.2))


@pytest.mark.parametrize("shift", [0.2, 0.9, 0.2 + 0.01j])
def test_an_initial_shift_does_not_stall_the_other_pieces_of_a_split_range(shift):
    A = scipy.sparse.diags_array([-1, 2.2, -1], offsets=[-1, 0, 1], shape=(60, 60))
    family = SplitFamily(
        [A, scipy.sparse.eye_array(60)], [1, lambda mu: np.sqrt((mu - 0.5) ** 2)], np.ones(60)
    )
    result = ps.solve(family, (0, 1), 1e-8, extraction="gmres", initial_shift=shift)
    assert len(result.model.pieces) > 1
    assert [step.shift for step in result.history if step.kind == "initial"].count(shift) == 1
    assert direct_residuals(family, result.model, np.linspace(0, 1, 101)).max() <= 1e-8
