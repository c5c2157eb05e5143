"""Named outputs are as accurate as asked, or the result says where they are not."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from support.families import SPAN, nonlinear
from support.structures import direct, output_error, piezoelectric_rod, rod_on_a_duct, second_difference, unit

import paramsolve as ps
from paramsolve.backends import BlackBoxFamily, IterativeSolver, SplitFamily


def chain(n, loss, load):
    return SplitFamily([second_difference(n), scipy.sparse.eye_array(n)], [1 + loss, lambda w: -w * w], load)


def error(family, result, C, span, count=1000):
    points = np.linspace(*span, count)
    truth = np.einsum("qn,kn...->kq...", np.atleast_2d(C), direct(family, points))
    return output_error(result.outputs(points), truth)


@pytest.mark.parametrize("model", [piezoelectric_rod, rod_on_a_duct])
@pytest.mark.parametrize("tol", [1e-1, 1e-6])
def test_models_in_si_units(model, tol):
    family, C, span = model()
    result = ps.solve(family, span, tol, outputs=C[None], output_tol=1e-3)
    assert error(family, result, C, span) <= result.output_error + 1e-6 <= 1e-3
    assert not result.output_misses


@pytest.mark.parametrize(
    "options", [{}, {"method": "right"}, {"extraction": "gmres"}, {"shared_basis": False}], ids=str
)
def test_anti_resonances(options):
    loads, span = np.array([unit(60, 7), unit(60, 31)]).T, (0.02, 0.4)
    family = chain(60, 1e-5j, loads)
    result = ps.solve(family, span, 1e-2, outputs=loads.T, output_tol=1e-4, **options)
    assert result.outputs(0.1).shape == (2, 2)
    # The response at a driven point vanishes where the chain to its left resonates by itself.
    zero = 2 * np.sin(np.pi / 16)
    assert error(family, result, loads.T, (zero - 1e-5, zero + 1e-5), 41) <= 1e-4
    assert error(family, result, loads.T, span, 200) <= 1e-4


@pytest.mark.parametrize("distance", [12, 40, 150])
def test_an_output_deep_in_a_stop_band(distance):
    family, C, span = chain(200, 0.01j, unit(200, 0)), unit(200, distance), (2.05, 2.3)
    assert error(family, ps.solve(family, span, 1e-3, outputs=C), C, span, 200) <= 1e-3


@pytest.mark.parametrize("excitation", [1e-4, 1e-8])
def test_a_mode_that_the_load_hardly_excites(excitation):
    rng = np.random.default_rng(0)
    modes = np.linalg.qr(rng.standard_normal((50, 50)))[0]
    values = np.append(0.7 - 1e-4j, rng.uniform(2, 9, 49))
    weights, seen = np.append(excitation, np.ones(49)), np.append(1, np.full(49, 10 * excitation))
    family = SplitFamily([modes * values @ modes.T, np.eye(50)], [1, lambda mu: -mu], modes @ weights)
    result = ps.solve(family, SPAN, 1e-2, outputs=modes @ seen)
    assert error(family, result, modes @ seen, (0.699, 0.701), 41) <= 1e-3


def test_a_function_of_mu_with_a_black_box_and_an_iterative_solver():
    split, rows = nonlinear(varying=True), np.random.default_rng(0).standard_normal((2, 3, 40))
    family, points = BlackBoxFamily(split.matrix, split.rhs), np.linspace(*SPAN, 100)

    def C(mu):
        return rows[0] + np.exp(3j * mu) * rows[1]

    result = ps.solve(family, SPAN, 0.1, solver=IterativeSolver(family), outputs=C, output_tol=1e-7)
    truth = np.array([C(mu) @ x for mu, x in zip(points, direct(split, points), strict=True)])
    assert output_error(result.outputs(points), truth) <= 1e-7
    assert pickle.loads(pickle.dumps(result)).outputs(0.3) == pytest.approx(
        ps.OutputModel.build(result.model, C)(0.3)
    )


@pytest.mark.parametrize(
    "span", [ps.Points([0.1, 0.25, 0.3]), ps.LogInterval(0.01, 0.3), ps.Segment(0.1, 0.3j)]
)
def test_other_ranges_and_a_sparse_output(span):
    family, C = chain(60, 0.01j, unit(60, 7)), scipy.sparse.eye_array(2, 60, k=50)
    result, points = ps.solve(family, span, 0.1, outputs=C, output_tol=1e-6), span.grid(30)
    assert output_error(result.outputs(points), direct(family, points) @ C.T) <= 1e-6


def test_an_undamped_model_meets_it_outside_its_singular_windows():
    family, C = chain(60, 0, unit(60, 7)), unit(60, 40)
    result = ps.solve(family, (0.02, 0.3), 1e-3, outputs=C)
    assert len(result.singularities) == 5
    assert error(family, result, C, (0.02, 0.3), 200) <= 1e-3


def test_a_miss_is_reported_with_its_place():
    family, C = chain(60, 0.01j, unit(60, 7)), unit(60, 40)
    with pytest.raises(ps.ConvergenceError, match=r"Missed output_tol.*rounding.*may miss") as caught:
        ps.solve(family, (0.02, 0.3), 1e-3, outputs=C, output_tol=1e-17)
    result = caught.value.result
    assert result.output_misses and all(0.02 <= low < high <= 0.3 for low, high in result.output_misses)
    assert error(family, result, C, (0.02, 0.3), 100) <= 1e-9


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"output_tol": 1e-3}, "pass outputs"),
        ({"outputs": np.ones((1, 8)), "output_tol": 0}, "between 0 and 1"),
        ({"outputs": np.ones((8, 2))}, "transpose"),
        ({"outputs": np.full((1, 8), np.nan)}, "NaN"),
        ({"outputs": lambda mu: np.ones((1, 5))}, r"shape \(outputs, 8\)"),
    ],
)
def test_bad_outputs(options, words):
    with pytest.raises(ps.InputError, match=words):
        ps.solve(nonlinear(8), SPAN, **options)


def test_outputs_that_were_not_named():
    with pytest.raises(ps.InputError, match="no outputs"):
        ps.solve(nonlinear(8), SPAN).outputs(0.5)


def test_a_model_of_nothing_does_not_vouch_for_its_outputs():
    class Useless:
        def solve(self, shift, rhs, tol):
            return ps.InnerSolution(0 * rhs, 1.0)

    family = chain(30, 0.01j, unit(30, 3))
    result = ps.solve(family, (0.1, 0.4), outputs=unit(30, 9)[None], solver=Useless(), throw=False)
    assert result.output_error >= 1 and result.output_misses == ((0.1, 0.4),)


@pytest.mark.slow
def test_the_error_of_a_fit_counts_for_the_outputs():
    n, span = 150, ps.LogInterval(1e-6, 1e5)
    K = 3e9 * second_difference(n) + scipy.sparse.diags_array(1e20 * unit(n, 0) - 3e9 * unit(n, -1))
    laws = [lambda w: 1 + 0.05 * np.sqrt(1e-4j * w), lambda w: -5e-3 * w * w]
    family = SplitFamily([K, scipy.sparse.eye_array(n)], laws, 1e14 * unit(n, 0) + unit(n, 100))
    C, points = np.array([unit(n, -1), unit(n, 40)]), span.at(np.linspace(0, 1, 201))
    result = ps.solve(BlackBoxFamily(family.matrix, family.rhs(0)), span, 1e-6, outputs=C, output_tol=1e-4)
    assert output_error(result.outputs(points), direct(family, points) @ C.T) <= 1e-4
