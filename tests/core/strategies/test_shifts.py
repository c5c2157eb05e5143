"""Where a run solves."""

from dataclasses import replace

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
