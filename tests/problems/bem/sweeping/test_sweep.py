"""Sub-bands, batches of sources, given operators, and a missed tolerance."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from support.torus import BAND, GRID, MESH, WAVE

import paramsolve as ps
from paramsolve.backends.hierarchical import _cost
from paramsolve.problems import bem
from paramsolve.problems.bem import (
    PlaneWave,
    PointSource,
    Scattering,
    shapes,
)
from paramsolve.problems.bem._sweeping import operator as operators
from paramsolve.problems.bem._sweeping import plan


def test_a_missed_tolerance_keeps_the_sweep():
    with pytest.raises(ps.ConvergenceError, match="max_iterations") as caught:
        Scattering(MESH, WAVE).sweep(BAND, max_iterations=2)
    sweep = pickle.loads(pickle.dumps(caught.value)).sweep
    assert 1e-5 < sweep.residual(GRID).max() <= sweep.result.residual * 1.01


def test_a_tight_budget_splits_the_band_or_refuses(plain):
    problem = Scattering(MESH, WAVE)
    split = problem.sweep(BAND, memory=problem.plan(BAND).memory - 1)
    assert split.statistics.bands > 1
    assert split.backscatter(GRID) == pytest.approx(plain.backscatter(GRID), abs=3e-5)
    with pytest.raises(bem.MemoryBudgetError, match=r"needs about 0\.\d+ GB .* budget is 0\.268 GB"):
        problem.sweep(BAND, memory=2.68e8)
    with pytest.raises(bem.MemoryBudgetError, match=r"needs at least 0\.\d+ GB .* budget is 0\.1 GB"):
        problem.sweep(BAND, memory=1e8)


def test_batches_of_sources_make_one_sweep(plain, monkeypatch):
    monkeypatch.setattr(plan, "_BATCHES", (2,))
    sweep = Scattering(MESH, [PointSource((0, 0, 9e3)), PlaneWave((0, 0, -1), 3j), WAVE]).sweep(BAND)
    strength = sweep.target_strength(GRID)
    assert strength[:, 2] == pytest.approx(plain.target_strength(GRID), abs=1e-3)
    assert strength[:, 0] == pytest.approx(strength[:, 1], abs=0.02)


def test_a_stored_operator_serves_new_sources_without_a_build(plain, tmp_path):
    Scattering(MESH, PointSource((0, 0, 2))).assemble(BAND).save(tmp_path / "operator.h5")
    operator, stages = bem.BoundaryOperator.load(tmp_path / "operator.h5"), set()
    sweep = Scattering(MESH, WAVE).sweep(
        BAND, operator=operator, progress=lambda report: stages.add(report.stage)
    )
    assert stages == {"solve"}
    assert sweep.backscatter(GRID) == pytest.approx(plain.backscatter(GRID), abs=1e-7)
    for problem, band, words in [
        (Scattering(MESH, WAVE, "hard"), BAND, "another boundary"),
        (Scattering(MESH.transformed(1.01), WAVE), BAND, "another mesh"),
        (Scattering(MESH, WAVE), (1, 3.1), "wavenumbers from"),
    ]:
        with pytest.raises(ps.InputError, match=words):
            problem.sweep(band, operator=operator)


def test_many_sources_give_what_each_gives_alone(monkeypatch):
    """From four sources on, the products take the kernels for many vectors."""
    monkeypatch.setattr(_cost, "_ALLOWANCES", (np.inf,))
    mesh, band = shapes.hull(1500), (1.0, 1.3)
    waves = [PlaneWave((np.sin(angle), 0.3, np.cos(angle))) for angle in np.linspace(0, 3, 9)]
    operator = Scattering(mesh, waves).assemble(band)
    assert len(operator.tensor._frame.far.table) > 5
    together = Scattering(mesh, waves).sweep(band, operator=operator).backscatter(band)
    for k in (0, 4, 8):
        alone = Scattering(mesh, waves[k]).sweep(band, operator=operator).backscatter(band)
        assert together[:, k] == pytest.approx(alone, abs=3e-5 * abs(together).max())


def test_a_tensor_is_freed_before_the_next_is_built(monkeypatch):
    """The plan counts on that, so it must not wait for the garbage collector."""
    build, tensors, alive = operators.build_tensor, [], []

    def watched(*arguments, **options):
        alive.append(sum(tensor() is not None for tensor in tensors))
        tensor = build(*arguments, **options)
        tensors.append(weakref.ref(tensor))
        return tensor

    monkeypatch.setattr(operators, "build_tensor", watched)
    problem = Scattering(MESH, WAVE)
    gc.disable()
    try:
        problem.sweep(BAND, memory=problem.plan(BAND).memory - 1)
    finally:
        gc.enable()
    assert len(alive) > 1 and not any(alive)


def test_a_soft_family_can_be_sent_to_another_process():
    problem = Scattering(MESH, WAVE)
    family = problem.family(problem.assemble(BAND, 1e-3))
    b = family.rhs(2.0)
    assert np.array_equal(
        pickle.loads(pickle.dumps(family)).solve(2.0, b, 1e-3).x, family.solve(2.0, b, 1e-3).x
    )


def test_the_solver_cuts_a_piece_that_has_more_resonances_than_were_foreseen(monkeypatch, tmp_path):
    mesh, band = shapes.sphere(320), (0.5, 3.0)
    problem, grid = Scattering(mesh, [WAVE, PointSource((0, 0, 3))], "hard"), np.linspace(*band, 9)
    whole = problem.sweep(band, 1e-4)
    monkeypatch.setattr("paramsolve._costs._ROOM", -1)
    cut = problem.sweep(band, 1e-4, checkpoint=tmp_path)
    assert len(cut.model.pieces) > len(whole.model.pieces) and cut.residual(grid).max() <= 1e-4
    for sweep in (cut, problem.sweep(band, 1e-4, checkpoint=tmp_path, progress=pytest.fail)):
        assert sweep.backscatter(grid) == pytest.approx(whole.backscatter(grid), rel=1e-3)


@pytest.mark.parametrize(
    "option",
    [
        {"scaling": 3},
        {"linearization": 3},
        {"shifts": ps.GreedyShifts},
        {"initial_shift": np.nan},
        {"initial_shift": [1.0, 2.0]},
        {"samples": "many"},
        {"callback": 3},
    ],
)
def test_a_bad_option_of_the_solver_is_refused_before_the_build(option, monkeypatch):
    monkeypatch.delattr(operators, "build_tensor")
    with pytest.raises(ps.InputError, match=f"{next(iter(option))} must be"):
        Scattering(MESH, WAVE).sweep(BAND, **option)


def test_an_initial_shift_serves_the_sub_band_that_holds_it(monkeypatch):
    monkeypatch.setattr(plan.Planner, "_cut", lambda self, count: ((1.0, 2.0), (2.0, 3.0)))
    sweep = Scattering(shapes.sphere(320), WAVE).sweep((1, 3), 1e-3, initial_shift=1.2)
    assert [step.shift for step in sweep.result.history if step.kind == "initial"] == [1.2, 2.5]
