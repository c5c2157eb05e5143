"""How accurately a run solves."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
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


def test_the_relaxed_bound_is_about_the_shift_of_the_last_restart():
    steps = [SimpleNamespace(kind="initial", shift=shift) for shift in (0.0, 1.0)]
    state = SimpleNamespace(
        tol=1e-8, history=steps, points=np.array([3.0]), pencil_residuals=np.ones(1), span=ps.Interval(0, 4)
    )
    system = SimpleNamespace(kind="krylov", method="left", rhs_norm=1.0)
    assert ps.RelaxedTolerance().inner_tolerance(state, system) == pytest.approx(1e-9, abs=0)


@pytest.mark.parametrize(
    "options",
    [
        {"inner_tolerance": ps.FixedTolerance(Fraction(1, 10**10))},
        {"inner_tolerance": ps.FixedTolerance(np.array([1e-10]))},
        {"linearization": ps.PolynomialAAA(None)},
    ],
)
def test_unusual_settings_that_the_releases_took(options):
    family = nonlinear()
    solver = IterativeSolver(family, GMRES(np.int64(50)))
    assert worst_residual(family, ps.solve(family, SPAN, 1e-8, solver=solver, **options)) <= 1e-8
