"""The boundary elements as a back end for any method, and the fields of what those find."""

import re

import numpy as np
import pytest
from support import series

import paramsolve as ps
from paramsolve.comparison import compare
from paramsolve.problems.bem import AcousticsWarning, PlaneWave, Scattering, Sweep, shapes

# A ball of radius 0.25 m, so that the tensor's own wavenumbers are not the caller's.
BAND, TOL, AHEAD = (4.0, 7.0), 1e-4, [(0, 0, 1)]
MESH = shapes.sphere(720).transformed(0.25)


@pytest.fixture(scope="module")
def ball():
    problem = Scattering(MESH, PlaneWave((0, 0, 1)), "hard")
    operator = problem.assemble(BAND, TOL)
    return problem, operator, problem.family(operator), problem.sweep(BAND, TOL, operator=operator)


def test_every_method_solves_the_family_and_gives_its_fields(ball):
    problem, operator, family, sweep = ball
    table = compare(family, BAND, TOL, points=8, keep_products=True, memory=False, keep_models=True)
    assert len(table.entries) == 11
    for name, entry in table.entries.items():
        assert entry.residual <= TOL, (name, entry.note)
        fields, grid = problem.fields(operator, entry.model), entry.points
        assert fields.converged
        assert fields.far_field(AHEAD, grid) == pytest.approx(sweep.far_field(AHEAD, grid), rel=10 * TOL), (
            name
        )
        assert fields.residual(grid).max() == pytest.approx(entry.residual, rel=0.3, abs=TOL / 10), name


def test_a_result_on_a_part_of_the_band_is_a_whole_sweep(ball, tmp_path):
    problem, operator, family, _ = ball
    result = ps.solve(family, (5.0, 6.0), TOL, method="right", keep_products=True)
    problem.fields(operator, result).save(tmp_path / "sweep.h5")
    sweep = Sweep.load(tmp_path / "sweep.h5")
    assert (
        sweep.wavenumbers == (5.0, 6.0) and sweep.solves == result.solves and sweep.worst_mesh_error is None
    )
    assert sweep.backscatter(5.5)[0] == pytest.approx(0.25 * series.far_field(1.375, [-1.0], 0)[0], rel=0.03)
    with pytest.raises(ps.InputError, match="no estimate"):
        sweep.mesh_error(5.5)


def test_plain_vectors_give_fields_and_a_warning_if_they_are_poor(ball, tmp_path):
    problem, operator, family, sweep = ball
    grid = np.array([6.5, 4.5])
    x = np.array([family.solve(k, family.rhs(k), TOL / 2).x for k in grid])
    with pytest.warns(AcousticsWarning, match=r"up to 3\.0e-02, at the wavenumber 4\.5 1/m"):
        fields = problem.fields(operator, ps.ReducedModel.from_solutions(grid, x, [TOL / 2, 0.03]))
    fields.save(tmp_path / "sweep.h5")
    assert not fields.converged and fields.resonances() == []
    points = [(0, 0.5, 0.5)]
    for each in (fields, Sweep.load(tmp_path / "sweep.h5")):
        assert each.total_field(points, grid) == pytest.approx(sweep.total_field(points, grid), rel=10 * TOL)
    with pytest.raises(ps.InputError, match="outside the model's range"):
        fields.backscatter(5.0)


def test_errors_speak_of_wavenumbers_and_hertz(ball):
    problem, operator, family, _ = ball
    words = r"from 4 to 7 1/m \(218\.361 to 382\.131 Hz\), and not"
    for span, options in [((4, 8), {}), ((3, 7), {}), (BAND, {"shifts": ps.FixedShifts([5 + 1j])})]:
        with pytest.raises(ps.InputError, match=words):
            ps.solve(family, span, TOL, **options)
    with pytest.raises(ps.InputError, match=words):
        problem.fields(operator, ps.ReducedModel.from_solutions([8.0], [family.rhs(5.0)], [0.0]))
    with pytest.raises(ps.InputError, match="this problem's have"):
        problem.fields(operator, ps.ReducedModel.from_solutions([5.0], np.ones((1, 3)), [0.0]))
    with pytest.raises(ps.InputError, match="from_solutions"):
        problem.fields(operator, np.ones(3))


def test_the_model_of_another_source_is_refused(ball):
    problem, operator, _, _ = ball
    other = Scattering(MESH, PlaneWave((1, 0, 0)), "hard").family(operator)
    with pytest.raises(ps.InputError, match="more than it claims"):
        problem.fields(operator, ps.solve(other, BAND, TOL, keep_products=True))


def test_a_band_that_a_sweep_takes_in_pieces_is_one_family():
    problem, band = Scattering(shapes.hull(700), PlaneWave((0, 0, 1)), "hard"), (0.0, 3.0)
    operator = problem.assemble(band, 1e-3)
    sweep, grid = problem.sweep(band, 1e-3, operator=operator), np.linspace(0.2, 3, 7)
    fields = problem.fields(operator, ps.solve(problem.family(operator), band, 1e-3, keep_products=True))
    assert len(sweep.model.pieces) > 1
    assert fields.far_field(AHEAD, grid) == pytest.approx(sweep.far_field(AHEAD, grid), rel=1e-2)


def test_a_band_that_is_too_wide_for_one_family_is_told_one_that_is_not(ball, monkeypatch):
    problem, operator, family, _ = ball
    degree = family.weights(np.array([5.0])).shape[1]
    monkeypatch.setattr("paramsolve.problems.bem._sweeping.interpolation._MAX_WHOLE_DEGREE", degree - 1)
    monkeypatch.setattr("paramsolve.problems.bem._sweeping.interpolation._MAX_DEGREE", degree - 1)
    with pytest.raises(ps.InputError, match=r"needs several pieces.* such as \S+ to 7 1/m") as refusal:
        problem.family(operator)
    narrower = float(re.search(r"such as (\S+)", str(refusal.value))[1]), 7.0
    family = problem.family(problem.assemble(narrower, TOL))
    assert ps.solve(family, narrower, TOL, keep_products=True).converged
