"""Ranges with many resonances, which the solver cuts by itself."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support.families import around, direct_residuals, largest_basis, modal_chain
from support.structures import direct, output_error

import paramsolve as ps


@pytest.fixture(scope="module")
def crowded():
    family, poles = modal_chain(120)
    return family, poles, ps.solve(family, (1, 10), 1e-6)


def test_one_model_meets_tol_at_every_peak_and_has_every_pole_once(crowded):
    family, poles, result = crowded
    assert len(result.model.pieces) > 1
    assert direct_residuals(family, result.model, around(poles)).max() <= 1.1 * result.residual <= 1.1e-6
    found = np.asarray(result.model.poles())
    assert found[found.real < 10] == pytest.approx(poles, abs=1e-6)
    assert {step.piece for step in result.history} <= set(range(len(result.model.pieces)))
    last = result.history[-1]
    assert last.piece > 0 and result.model.pieces[last.piece].contains(last.shift)


@pytest.mark.slow
def test_solves_grow_in_proportion_and_the_bases_stay_bounded(crowded):
    few, many = crowded[2], ps.solve(modal_chain(360)[0], (1, 10), 1e-6)
    # The manual promises one or two solves for each resonance.
    assert few.solves <= 2 * 120 and many.solves <= 2 * 360
    assert max(len(patch.basis) for patch in many.model.patches) <= largest_basis(1e-6)


def test_the_same_input_gives_the_same_bits(crowded):
    again = ps.solve(modal_chain(120)[0], (1, 10), 1e-6)
    assert np.array_equal(again.model([2.0, 7.3]), crowded[2].model([2.0, 7.3]))


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.sampled_from([1e-5, 1e-3, 3e-2]),
    st.sampled_from([None, 3]),
    st.booleans(),
    st.sampled_from([ps.Interval(1, 10), ps.LogInterval(1, 10)]),
)
def test_residual_and_outputs_hold_at_the_peaks(seed, damping, columns, viscous, span):
    family, poles = modal_chain(70, damping, columns, seed, viscous)
    C, points = np.random.default_rng(seed).standard_normal((2, 220)), around(poles, 30)
    result = ps.solve(family, span, 1e-6, outputs=C)
    assert direct_residuals(family, result.model, points).max() <= 1e-6
    assert (
        output_error(result.outputs(points), np.einsum("qn,mn...->mq...", C, direct(family, points))) <= 1e-3
    )


def test_inputs_share_their_factorizations_and_their_resonances():
    one, four = (ps.solve(modal_chain(40, columns=count)[0], (1, 10), 1e-6) for count in (1, 4))
    assert four.solves < 2.2 * one.solves
    assert four.work.factorizations < one.work.factorizations


def test_a_set_of_points_is_cut_too():
    family, span = modal_chain(80)[0], ps.Points(np.linspace(1, 10, 150))
    result = ps.solve(family, span, 1e-6)
    assert len(result.model.pieces) > 1
    assert direct_residuals(family, result.model, span.values).max() <= 1e-6


def test_models_with_other_cuts_can_be_stacked(crowded):
    other = modal_chain(120, 0.3)[0]
    models = [crowded[2].model, ps.solve(other, (1, 10), 1e-6).model]
    points = np.linspace(1, 10, 31)
    assert models[0].pieces != models[1].pieces
    both = ps.ReducedModel.stack(models)(points)
    assert both == pytest.approx(np.stack([model(points) for model in models], axis=2), abs=1e-9)
    with pytest.raises(ps.InputError, match="same range"):
        ps.ReducedModel.stack([models[0], ps.solve(other, (1, 2), 1e-6).model])


class Delegating:
    """A caller's strategy that chooses just what the default does."""

    def next_shift(self, state):
        return ps.AutomaticShifts().next_shift(state)


class OwnShifts(ps.AutomaticShifts):
    pass


class OwnRule(ps.TrueResidual):
    pass


@pytest.mark.parametrize(
    "options",
    [
        {"shifts": Delegating(), "adaptive": True},
        {"shifts": OwnShifts(), "stopping": OwnRule()},
        {"max_iterations": 99, "adaptive": True},
    ],
    ids=["delegating", "subclasses", "a lower limit"],
)
def test_what_acts_as_the_default_takes_its_steps(crowded, options):
    result = ps.solve(modal_chain(120)[0], (1, 10), 1e-6, **options)
    assert [step.shift for step in result.history] == [step.shift for step in crowded[2].history]


@pytest.mark.parametrize("options", [{"max_iterations": 99}, {"shifts": Delegating()}, {"adaptive": False}])
def test_a_run_that_is_not_adaptive_keeps_the_range_whole_and_measures_each_step(options):
    states = []
    result = ps.solve(modal_chain(56)[0], (1, 10), 1e-3, callback=states.append, **options)
    assert len(result.model.pieces) == 1 and not any(state.unmeasured for state in states)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"shifts": ps.LejaShifts()},
        {"shifts": ps.ReuseShifts()},
        {"shifts": ps.GreedyShifts("pencil"), "extraction": "gmres", "stopping": ps.ThreeInARow()},
        {"method": "right", "max_iterations": 40},
    ],
    ids=["Leja", "reuse", "the paper's", "few steps"],
)
def test_any_method_needs_adaptive_for_many_resonances_and_is_told_so(options):
    family, poles = modal_chain(100, 1e-2)
    with pytest.raises(ps.ConvergenceError, match="adaptive=True"):
        ps.solve(family, (1, 10), 1e-4, **options | {"max_iterations": 20})
    result = ps.solve(family, (1, 10), 1e-4, adaptive=True, **options)
    assert len(result.model.pieces) > 1
    assert direct_residuals(family, result.model, around(poles)).max() <= 1e-4


def test_an_adaptive_run_asks_the_strategy_for_every_shift():
    class Worst:
        def __init__(self):
            self.chosen, self.unmeasured = [], 0

        def next_shift(self, state):
            self.chosen.append(state.points[np.argmax(state.residuals)])
            self.unmeasured += state.unmeasured > 0
            return self.chosen[-1]

    result = ps.solve(modal_chain(80)[0], (1, 10), 1e-6, shifts=(strategy := Worst()), adaptive=True)
    assert [step.shift for step in result.history if step.kind != "initial"] == strategy.chosen
    # It is shown which gaps have been served, so it does not stay at the worst point of an old measurement.
    assert strategy.unmeasured > 0 and len(set(strategy.chosen)) == len(strategy.chosen)


@pytest.mark.slow
def test_a_rule_that_outlasts_convergence_cuts_nothing():
    class Never(ps.TrueResidual):
        def satisfied(self, state):
            return False

    result = ps.solve(modal_chain(10)[0], (1, 10), 1e-4, stopping=Never())
    assert result.converged and len(result.model.pieces) == 1


@pytest.mark.slow
def test_shifts_that_ignore_the_piece_do_not_have_it_cut_again_and_again():
    shifts = ps.FixedShifts([2.0, 5.0, 8.0])
    result = ps.solve(modal_chain(200)[0], (1, 10), 1e-6, shifts=shifts, adaptive=True, throw=False)
    assert result.status is ps.Status.MAX_ITERATIONS and len(result.model.pieces) == 2


def test_singular_points_that_lie_close_together_each_get_their_window():
    natural = np.append([2.0, 5.0, 5.0002], np.linspace(11, 30, 20))
    family = ps.backends.SplitFamily([np.diag(natural**2), np.eye(23)], [1, lambda mu: -mu * mu], np.ones(23))
    result = ps.solve(family, (1, 10), 1e-8)
    assert [point.mu for point in result.singularities] == pytest.approx(natural[:3], abs=1e-7)


def test_a_seeded_run_reports_the_residual_between_shifts_that_it_never_saw():
    family, poles = modal_chain(30, 1e-2)
    seed = [ps.solve(family, (1, 10), 1e-6).model.patches[0].basis]
    result = ps.solve(family, (1, 10), 1e-5, initial_bases=seed, equilibrate=False)
    assert result.solves == 0
    assert direct_residuals(family, result.model, around(poles, 500)).max() <= 1.1 * result.residual


def test_complex_points_that_were_cut_differently_can_be_stacked():
    points, family = np.linspace(1, 10, 12)[:, None] + 1j * np.array([0, 3, 6]), modal_chain(3, 0.1)[0]
    left, right = (ps.solve(family, ps.Points(part.ravel()), 1e-8).model for part in np.split(points, [3]))
    whole = ps.solve(family, ps.Points(points.ravel()), 1e-8).model
    both = ps.ReducedModel.stack([ps.ReducedModel.join([left, right]), whole])(points)
    assert both[..., 0] == pytest.approx(both[..., 1], abs=1e-7)
    assert both[..., 1] == pytest.approx(direct(family, points.ravel()).reshape(12, 3, -1), abs=1e-7)


@pytest.mark.slow
def test_one_resonant_input_among_many_does_not_run_out_of_steps():
    chain, poles = modal_chain(110)
    matrices = [
        scipy.sparse.block_diag([matrix, weight * scipy.sparse.eye_array(24)])
        for matrix, weight in zip(chain.matrices, (400, 1), strict=True)
    ]
    family = ps.backends.SplitFamily(
        matrices, chain.functions, scipy.linalg.block_diag(chain.rhs(0)[:, None], np.eye(24))
    )
    assert direct_residuals(family, ps.solve(family, (1, 10), 1e-6).model, poles.real).max() <= 1e-6
