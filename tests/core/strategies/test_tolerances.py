"""How accurately a run solves."""

import pytest
from support.families import SPAN, each_extraction, each_method, nonlinear, worst_residual

import paramsolve as ps
from paramsolve.backends import GMRES, BiCGStab, IterativeSolver


@each_method
@each_extraction
@pytest.mark.parametrize("inner", [ps.FixedTolerance(), ps.RelaxedTolerance(), None], ids=repr)
def test_inexact_solves(method, extraction, inner):
    family = nonlinear(80, varying=True)
    result = ps.solve(
        family,
        SPAN,
        1e-7,
        method=method,
        extraction=extraction,
        inner_tolerance=inner,
        solver=IterativeSolver(family, BiCGStab(2)),
    )
    assert worst_residual(family, result) <= 1e-7


def test_relaxed_tolerances_loosen():
    family = nonlinear(80)
    history = ps.solve(family, SPAN, 1e-8, extraction="gmres", solver=IterativeSolver(family)).history
    assert history[-1].inner_tolerance > 100 * history[1].inner_tolerance


@each_method
@each_extraction
@pytest.mark.slow
def test_a_stall_from_loose_solves_is_recovered(method, extraction):
    family = nonlinear(120)
    options = {"inner_tolerance": ps.FixedTolerance(1e-5), "solver": IterativeSolver(family, GMRES())}
    result = ps.solve(family, SPAN, 1e-8, method=method, extraction=extraction, max_iterations=200, **options)
    assert worst_residual(family, result) <= 1e-8
