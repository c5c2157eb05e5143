"""The Galerkin extraction, against direct solves."""

import numpy as np
import pytest
from support.families import SPAN, around, direct_residuals, modal_chain, nonlinear, worst_residual
from support.structures import direct, output_error, piezoelectric_rod, rod_on_a_duct, second_difference

import paramsolve as ps
from paramsolve._model.projection import ProjectedTerms
from paramsolve.backends import BlackBoxFamily, SplitFamily

N = 60
PORTS = np.eye(N)[:, [0, -1]]
# A line without losses of its own, between two resistors. Its scattering matrix is 2i w B^T x - I.
LINE = SplitFamily(
    [N * second_difference(N), np.diag(1 + np.linspace(0, 1, N) ** 2) / N, PORTS @ PORTS.T],
    [1, lambda w: -w * w, lambda w: 1j * w],
    PORTS,
)
BAND, POINTS = (5.0, 25.0), np.linspace(5, 25, 101)


def test_outputs_are_reciprocal_passive_and_of_second_order():
    truth, errors = PORTS.T @ direct(LINE, POINTS), {}
    for extraction in ("minres", "galerkin"):
        shifts = ps.FixedShifts([6, 24, 9, 21, 12, 18])
        result = ps.solve(LINE, BAND, extraction=extraction, shifts=shifts, max_iterations=6, throw=False)
        y = PORTS.T @ result.model(POINTS)
        errors[extraction] = abs(y - truth).max() / abs(truth).max()
    S = 2j * POINTS[:, None, None] * y - np.eye(2)
    assert abs(S - S.swapaxes(1, 2)).max() <= 1e-12
    assert np.linalg.svd(S, compute_uv=False) == pytest.approx(1, abs=1e-11)
    assert errors["galerkin"] <= errors["minres"] / 100


@pytest.mark.parametrize(
    "options", [{}, {"method": "right"}, {"shared_basis": False}, {"keep_products": True}], ids=str
)
def test_the_reduced_matrices_are_the_projection_of_an_unsymmetric_family(options):
    family = nonlinear(20, varying=True, columns=2)
    result = ps.solve(family, SPAN, 1e-4, extraction="galerkin", **options)
    assert worst_residual(family, result) <= 1e-4
    for system in result.model.reduced_systems:
        V = system.basis
        assert np.isrealobj(V)
        assert system.matrices == pytest.approx(np.array([V.T @ C @ V for C in family.matrices]), abs=1e-12)
        c = np.linalg.solve(np.tensordot(system.weights(0.7), system.matrices, 1), system.rhs(0.7))
        assert V @ c == pytest.approx(result.model(0.7)[:, system.columns], abs=1e-12)
    with pytest.raises(ps.InputError, match="galerkin"):
        _ = ps.solve(family, SPAN, 1e-2).model.reduced_systems


def test_a_spurious_pole_on_the_range_is_caught():
    # The first vector mixes the modes at 1 and 3, and has its Ritz value in the range. b hardly meets it.
    family = SplitFamily([np.diag([1.0, 3, 8, 9]), np.eye(4)], [1, lambda mu: -mu], [1e-7, 0, 1, 1])
    start = [np.array([[1.0, 1.1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])]
    result = ps.solve(family, (1.5, 2.5), 1e-3, extraction="galerkin", initial_bases=start, equilibrate=False)
    ((K, M),) = (system.matrices for system in result.model.reduced_systems)
    ritz = np.linalg.eigvals(np.linalg.solve(M, K))
    assert not result.singularities and not ((ritz > 1.5) & (ritz < 2.5)).any()


@pytest.mark.slow
@pytest.mark.parametrize("damping", [1e-4, 0])
def test_many_resonances_over_several_pieces(damping):
    family, poles = modal_chain(90, damping)
    result = ps.solve(family, (1, 10), 1e-6, extraction="galerkin")
    points = around(poles + 1e-3j * (not damping))
    points = points[abs(points[:, None] - poles.real).min(axis=1) > 0 if not damping else slice(None)]
    assert len(result.model.pieces) > 1 and direct_residuals(family, result.model, points).max() <= 1e-6
    assert len(result.singularities) == 90 * (not damping)
    found = np.asarray(result.model.poles())
    assert found[found.real < 10] == pytest.approx(poles, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [piezoelectric_rod, rod_on_a_duct])
def test_mixed_units(problem):
    family, output, span = problem()
    result, points = (
        ps.solve(family, span, 1e-6, extraction="galerkin", outputs=output),
        np.linspace(*span, 60),
    )
    assert output_error(result.outputs(points)[:, 0], direct(family, points) @ output) <= 1e-3


@pytest.mark.slow
def test_named_outputs_take_it_where_it_is_safe_and_saves_steps():
    chain, poles = modal_chain(8, 0.01)
    b, points = chain.rhs(0), around(poles)

    def run(family=chain, tol=1e-3, outputs=b, **options):
        result = ps.solve(family, (1, 10), tol, outputs=outputs, output_tol=1e-4, **options)
        assert output_error(result.outputs(points)[:, 0], direct(family, points) @ outputs) <= 1e-4
        return result.solves, result.model.patches[0].projection is not None

    (automatic, projected), (plain, still) = run(), run(extraction="minres")
    assert projected and not still and automatic <= 0.7 * plain
    skew = SplitFamily([*chain.matrices, np.eye(len(b), k=3)], [*chain.functions, 0.1], b)
    assert not any(run(**change)[1] for change in [{"tol": 1e-8}, {"outputs": b[::-1]}, {"family": skew}])
    assert ps.solve(chain, (1, 10), 1e-3).model.patches[0].projection is None


@pytest.mark.slow
def test_a_black_box_and_a_stored_model(tmp_path):
    result = ps.solve(BlackBoxFamily(LINE.matrix, PORTS), BAND, 1e-5, extraction="galerkin")
    result.model.save(tmp_path / "model.h5")
    stored = ps.ReducedModel.load(tmp_path / "model.h5")
    assert np.array_equal(stored(POINTS), result.model(POINTS)) and stored.reduced_systems
    assert direct_residuals(LINE, stored, POINTS).max() <= 1e-5


@pytest.mark.slow
def test_a_projection_that_was_not_asked_for_gives_way_if_it_fails(monkeypatch):
    exact = ProjectedTerms.coordinates
    monkeypatch.setattr(ProjectedTerms, "coordinates", lambda self, weights: 1.01 * exact(self, weights))
    result = ps.solve(LINE, BAND, 1e-3, outputs=PORTS.T)
    assert result.model.patches[0].projection is None and worst_residual(LINE, result, BAND) <= 1e-3
    assert "extraction='minres'" in ps.solve(LINE, BAND, 1e-3, extraction="galerkin", throw=False).message
