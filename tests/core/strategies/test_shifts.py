"""Where a run solves."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.families import SPAN, each_extraction, nonlinear, worst_residual

import paramsolve as ps


@pytest.mark.parametrize(
    "shifts",
    [
        ps.FixedShifts([0.2, 1.2]),
        ps.FixedShifts([0.7 + 0.2j]),
        ps.ChebyshevShifts(4),
        ps.LejaShifts(),
        ps.GreedyShifts("pencil"),
        ps.ReuseShifts(),
    ],
    ids=repr,
)
@each_extraction
def test_shift_strategies(shifts, extraction):
    family = nonlinear()
    assert worst_residual(family, ps.solve(family, SPAN, 1e-8, shifts=shifts, extraction=extraction)) <= 1e-8


def test_fixed_shifts_cycle_and_reuse_their_factorizations():
    result = ps.solve(nonlinear(), SPAN, 1e-8, shifts=ps.FixedShifts([0.25, 0.75, 1.25]), initial_shift=0.75)
    assert [step.shift for step in result.history[:6]] == [0.75, 0.25, 0.75, 1.25, 0.25, 0.75]
    assert result.work.factorizations == 3


def test_reuse_saves_factorizations():
    reused, greedy = (
        ps.solve(nonlinear(), SPAN, 1e-8, shifts=shifts).work for shifts in (ps.ReuseShifts(), None)
    )
    assert reused.factorizations <= greedy.factorizations / 3


@pytest.mark.parametrize(("cost", "fewest", "most"), [(1e3, 12, 30), (1.2e6, 2, 6), (1e10, 1, 1)])
def test_the_default_weighs_a_factorization_against_steps(cost, fewest, most):
    family = nonlinear(200)

    class Priced:
        def solve(self, shift, rhs, tol):
            return replace(family.solve(shift, rhs, tol), costs=(cost, 1e3))

    result = ps.solve(family, SPAN, 1e-10, solver=Priced())
    assert fewest <= result.work.factorizations <= most
    assert worst_residual(family, result) <= 1e-10


def test_reuse_refuses_what_is_no_strategy():
    with pytest.raises(ps.InputError, match="next_shift"):
        ps.ReuseShifts(strategy=3)


@pytest.mark.parametrize(("deficit", "stays"), [(0.01, True), (0.5, False)])
def test_a_slow_shift_is_kept_only_if_it_would_finish_before_a_new_factorization(deficit, stays):
    # At 0.02 a step, the 14 * deficit that are left take 7 or 350 steps. A factorization takes 40.
    history = [SimpleNamespace(shift=0.5, mean_residual=np.exp(-5 - 0.02 * k)) for k in range(6)]
    state = SimpleNamespace(
        history=history,
        shift_cost=40.0,
        unmeasured=0,
        tol=1e-6,
        span=ps.Interval(0, 1),
        points=np.array([0.8, 0.9]),
        deficits=np.full(2, deficit),
    )
    assert (ps.AutomaticShifts().next_shift(state) == 0.5) == stays
