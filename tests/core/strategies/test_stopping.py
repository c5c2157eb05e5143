"""When a run ends."""

from support.families import SPAN, nonlinear

import paramsolve as ps


def test_three_in_a_row_takes_three_more_steps():
    plain, paper = (ps.solve(nonlinear(), SPAN, 1e-6, stopping=rule) for rule in (None, ps.ThreeInARow()))
    assert paper.converged
    assert paper.iterations == plain.iterations + 3
