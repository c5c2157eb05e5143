"""The answer does not depend on the units of a row or an unknown."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse.linalg import aslinearoperator
from support.families import SPAN, direct_residuals, nonlinear
from support.structures import (
    direct,
    output_error,
    piezoelectric_rod,
    rod_on_a_duct,
    second_difference,
    shaken_membrane,
    unit,
)

import paramsolve as ps
from paramsolve.backends import BlackBoxFamily, IterativeSolver, SplitFamily, ilu_preconditioner

N = 16


class Opaque:
    """A back end that has products and a solver of its own, and knows nothing of scales."""

    def __init__(self, family):
        self.apply, self.rhs, self._matrix = family.apply, family.rhs, family.matrix

    def solve(self, shift, rhs, tol):
        x = np.linalg.solve(scipy.sparse.csr_array(self._matrix(shift)).toarray(), rhs)
        left = np.linalg.norm(rhs - self.apply(shift, x), axis=0) / np.linalg.norm(rhs, axis=0)
        return ps.InnerSolution(x, left.max())


KINDS = {
    "split": lambda family: family,
    "black box": lambda family: BlackBoxFamily(family.matrix, family.rhs(0)),
    "operators": lambda family: SplitFamily(
        [aslinearoperator(matrix) for matrix in family.matrices], family.functions, family.rhs(0)
    ),
    "own": Opaque,
}


def chain(stiffness, inertia, load):
    return SplitFamily(
        [second_difference(len(load)), scipy.sparse.eye_array(len(load))], [stiffness, inertia], load
    )


BASES = {
    "dense": nonlinear(N),
    "two loads": nonlinear(N, columns=2),
    "resonant": chain(1 + 0.05j, lambda w: -0.1 * (w + 0.1) ** 2, unit(N, 0)),
    "decaying": chain(1, lambda w: 1j * (0.1 + 9 * w), unit(N, 3)),
    "symmetric": chain(1 + 0.1j, lambda w: -0.1 * w * w, unit(N + 1, 2) - unit(N + 1, -3)),
}


def rescaled(family, rows, columns):
    R, C = scipy.sparse.diags_array(rows), scipy.sparse.diags_array(columns)
    return SplitFamily([R @ matrix @ C for matrix in family.matrices], family.functions, R @ family.rhs(0))


@pytest.mark.parametrize("kind", KINDS)
@given(base=st.sampled_from(list(BASES)), powers=arrays(float, (2, N + 1), elements=st.floats(-15, 15)))
def test_scaling_rows_and_unknowns_changes_nothing(kind, base, powers):
    family, points, tol = BASES[base], np.linspace(*SPAN, 21), 1e-7
    rows, columns = 10 ** powers[:, : len(family.rhs(0))]
    result = ps.solve(KINDS[kind](rescaled(family, rows, columns)), SPAN, tol)
    assert not result.singularities
    for mu, x, truth in zip(points, result.model(points), direct(family, points), strict=True):
        condition = np.linalg.cond(scipy.sparse.csr_array(family.matrix(mu)).toarray())
        assert np.linalg.norm((columns * x.T).T - truth) <= 5 * tol * condition * np.linalg.norm(truth)


@pytest.mark.parametrize("kind", KINDS)
def test_penalty_rows(kind):
    family, output, span = shaken_membrane()
    result = ps.solve(KINDS[kind](family), span, 1e-6)
    assert abs(output @ result.model(np.pi / 2)) == pytest.approx(10.032, abs=1e-3)
    assert result.residual <= 1e-6 and result.equilibrated_residual <= 1e-6


def test_without_equilibration_only_the_plain_residual_counts():
    family, _, span = shaken_membrane()
    result = ps.solve(family, span, 1e-6, equilibrate=False)
    assert result.solves == 1 and result.equilibrated_residual is None


@pytest.mark.parametrize("kind", ["split", "black box", "own"])
def test_a_weak_field_beside_a_strong_one(kind):
    family, output, span = rod_on_a_duct()
    result, points = ps.solve(KINDS[kind](family), span, 1e-6), np.linspace(*span, 200)
    assert output_error(result.model(points) @ output, direct(family, points) @ output) < 1e-4
    plain = direct_residuals(family, result.model, points)
    assert plain.max() <= 1e-6
    assert result.model.residual(points)[plain > 1e-9] == pytest.approx(plain[plain > 1e-9], rel=0.05)


@pytest.mark.parametrize(
    "options", [{}, {"method": "right"}, {"extraction": "gmres"}, {"linearization": ps.Chebyshev()}], ids=str
)
def test_a_plain_residual_that_is_out_of_reach_is_explained(options, caplog):
    family, output, span = piezoelectric_rod()
    result, points = ps.solve(family, span, 1e-6, **options), np.linspace(*span, 100)
    assert output_error(result.model(points) @ output, direct(family, points) @ output) < 1e-4
    # It spends no steps on the plain residual, which would take it on to the limit of rounding.
    assert result.solves < ps.solve(family, span, 1e-14, throw=False, **options).solves
    assert not result.singularities
    assert result.residual > 1e-3 and result.equilibrated_residual <= 1e-6
    assert "scaled so unevenly" in caplog.text and "precondition" not in result.message
    assert result.residual >= direct_residuals(family, result.model, points).max() / 2


def test_an_equilibrated_model_is_stored_and_resumed(tmp_path):
    family, output, span = rod_on_a_duct()
    loose, points = ps.solve(family, span, 1e-2), np.linspace(*span, 50)
    tight = loose.resume(1e-8)
    assert output_error(tight.model(points) @ output, direct(family, points) @ output) < 1e-6
    loose.model.save(tmp_path / "model.h5")
    stored = ps.ReducedModel.load(tmp_path / "model.h5")
    assert np.array_equal(stored.residual(points), loose.model.residual(points))
    bases = []
    ps.solve(family, span, 1e-6, callback=lambda state: bases.append(state.bases))
    assert ps.solve(family, span, 1e-5, initial_bases=bases[-1]).iterations == 0


def test_an_iterative_solver_works_in_the_scales():
    family, output, span = shaken_membrane()
    solver = IterativeSolver(family, preconditioner=ilu_preconditioner(family.matrix, 1e-2, 2))
    result = ps.solve(family, span, 1e-6, solver=solver)
    assert abs(output @ result.model(np.pi / 2)) == pytest.approx(10.032, abs=1e-3)


def test_convection_is_not_taken_for_units():
    n = 400
    flow = scipy.sparse.diags_array([-1.8, 2.0, -0.2], offsets=[-1, 0, 1], shape=(n, n)).tolil()
    flow[0, 0] = 1e12
    family = SplitFamily([flow, scipy.sparse.eye_array(n)], [1, lambda w: 1j * w], 1e12 * unit(n, 0))
    result, points = ps.solve(family, (0, 0.05), 1e-8), np.linspace(0, 0.05, 9)
    assert result.model(points) == pytest.approx(direct(family, points), abs=1e-6)


def test_a_decaying_solution_is_not_taken_for_units():
    family = chain(1, lambda w: w, unit(300, 5))
    result = ps.solve(family, (1, 1e5), 1e-8)
    assert result.equilibrated_residual is None
    as_given = ps.solve(family, (1, 1e5), 1e-8, equilibrate=False)
    assert result.iterations == as_given.iterations and result.solves <= as_given.solves + 1


def test_a_direct_solver_is_not_told_to_precondition():
    class Poor:
        def solve(self, shift, rhs, tol):
            return ps.InnerSolution(0 * rhs, 1.0, factorizations=1)

    result = ps.solve(nonlinear(), SPAN, solver=Poor(), throw=False)
    assert result.status is ps.Status.INNER_SOLVE_FAILED and "precondition" not in result.message


def test_incomplete_factors_that_break_down_are_no_singular_point():
    matrix = scipy.sparse.csr_array([[1.0, 1, 1e-3], [1, 1, 0], [1e-3, 0, 0]])
    inverse = ilu_preconditioner(lambda mu: matrix, drop_tol=0.9, fill_factor=1)(0.0)
    assert np.isfinite(inverse(np.ones((3, 1)))).all()


@pytest.mark.parametrize("exponent", [0, 7, 15])
def test_one_small_unknown_that_nothing_else_feels(exponent):
    n, size = 60, 10.0**-exponent
    stiffness = scipy.sparse.block_array(
        [[second_difference(n), None], [-1e-2 * size * unit(n, 40)[None], [[2]]]]
    )
    mass = scipy.sparse.diags_array(np.append(np.ones(n), 2 / 0.17**2))
    family, points = (
        SplitFamily([stiffness, mass], [1 + 0.02j, lambda w: -w * w], unit(n + 1, 8)),
        np.linspace(0.02, 0.3, 57),
    )
    found = ps.solve(family, (0.02, 0.3), 1e-6).model(points)[:, -1]
    assert found == pytest.approx(direct(family, points)[:, -1], rel=1e-4, abs=0)
