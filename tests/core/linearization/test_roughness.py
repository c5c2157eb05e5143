"""Tables, kinks and single precision."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator
from support.families import SPAN, direct_residuals, modal_chain, nonlinear, worst_residual

import paramsolve as ps
from paramsolve._linearization.approximation import approximate
from paramsolve._problem import Problem
from paramsolve.backends import BlackBoxFamily, SplitFamily

ROWS = np.array([0, 0.21, 0.5, 0.53, 0.9, 1.2345, 1.5])
VALUES = np.array([0.1, 0.7, 0.4, 0.5, 1.0, 0.8, 1.1])


def with_law(law):
    base = nonlinear(20)
    return SplitFamily(base.matrices[:3], [1, law, np.sin], base.rhs(0))


def linear(mu):
    return np.interp(mu, ROWS, VALUES)


def cuts(pieces):
    return [piece.stop for piece in pieces[:-1]]


@pytest.mark.parametrize("kind", ["linear", "cubic", "black box", "load"])
def test_the_rows_of_a_table_are_found(kind):
    family = with_law(PchipInterpolator(ROWS, VALUES) if kind == "cubic" else linear)
    b = family.rhs(0)
    if kind == "black box":
        family = BlackBoxFamily(family.matrix, b)
    if kind == "load":
        family = SplitFamily(family.matrices[:1], [1], lambda mu: b + linear(mu) * b[::-1])
    result = ps.solve(family, SPAN, 1e-9)
    assert cuts(result.model.pieces) == pytest.approx(ROWS[1:-1], abs=1e-6)
    points = np.append(np.linspace(*SPAN, 90), ROWS[1:-1, None] + [-1e-7, 0, 1e-7])
    assert direct_residuals(family, result.model, points).max() <= 1e-9


@given(st.floats(0.001, 1.499), st.floats(0.01, 10))
def test_a_kink_is_located_and_a_smooth_law_has_none(place, slope):
    def pieces(law):
        span = ps.Interval(*SPAN)
        return [
            form.span for form in approximate(Problem(with_law(law), span), span, ps.PolynomialAAA(), 1e-8)
        ]

    assert cuts(pieces(lambda mu: np.cos(mu) + slope * abs(mu - place))) == pytest.approx([place], abs=1e-10)
    assert cuts(pieces(lambda mu: np.exp(-slope * (mu - place) ** 2))) == []


def test_pieces_between_breakpoints_share_their_solves_and_their_stored_basis(tmp_path):
    rows = np.linspace(-0.1, 1.6, 35)
    family = with_law(lambda mu: np.interp(mu, rows, 0.5 + 0.01 * np.cos(7 * rows)))
    result = ps.solve(family, ps.Interval(*SPAN, breakpoints=rows[::-1]), 1e-6)
    assert cuts(result.model.pieces) == pytest.approx(rows[3:-3])
    assert result.solves < len(result.model.pieces) and worst_residual(family, result) <= 1e-6
    result.model.save(tmp_path / "model.h5")
    with h5py.File(tmp_path / "model.h5") as file:
        assert len({patch["basis"] for patch in file["patches"].values()}) < 15
    assert np.array_equal(ps.ReducedModel.load(tmp_path / "model.h5")(rows[3:-3]), result.model(rows[3:-3]))


@pytest.mark.parametrize("breakpoints", [[np.nan], [1j], "rows"])
def test_bad_breakpoints(breakpoints):
    with pytest.raises(ps.InputError, match="breakpoints"):
        ps.Interval(0, 1, breakpoints=breakpoints)


@pytest.mark.parametrize("part", ["matrix", "load", "function"])
def test_single_precision_is_solved_to_its_own_accuracy(part):
    base = nonlinear()
    b = base.rhs(0)
    family = {
        "matrix": BlackBoxFamily(lambda mu: base.matrix(mu).astype(np.complex64), b),
        "load": BlackBoxFamily(base.matrix, lambda mu: np.exp(1j * mu * b.real).astype(np.complex64)),
        "function": SplitFamily(base.matrices[:2], [1, lambda mu: np.float32(np.cos(mu))], b),
    }[part]
    assert worst_residual(family, ps.solve(family, SPAN, 3e-6)) <= 3e-6
    result = ps.solve(family, SPAN, 1e-11, throw=False)
    assert result.status is ps.Status.APPROXIMATION_LIMIT and "single precision" in result.message
    assert len(result.model.pieces) == 1 and result.solves <= ps.solve(base, SPAN, 1e-11).solves
    assert worst_residual(family, result) <= 1.2 * result.residual < 3e-6


@pytest.mark.parametrize(
    "law", [lambda mu: np.tanh(200 * (mu - 0.75)), lambda mu: 1 - np.exp(-200 * mu)], ids=["step", "rise"]
)
def test_a_load_that_levels_off_is_not_taken_for_single_precision(law):
    base = nonlinear(20)
    family = SplitFamily(base.matrices, base.functions, lambda mu: np.eye(20)[0] + law(mu) * np.eye(20)[5])
    assert worst_residual(family, ps.solve(family, SPAN, 1e-9)) <= 1e-9


@pytest.mark.parametrize("sign", [1, -1])
def test_a_load_that_is_zero_on_a_part_of_the_range(sign):
    base = nonlinear(20)
    family = SplitFamily(base.matrices, base.functions, lambda mu: max(sign * (mu - 0.6), 0) * base.rhs(0))
    model = ps.solve(family, SPAN, 1e-8).model
    assert not model(0.6 - sign * np.array([1e-6, 0.3])).any()
    assert direct_residuals(family, model, 0.6 + sign * np.geomspace(1e-3, 0.6, 20)).max() <= 1e-8


def test_short_pieces_keep_their_damped_poles():
    family, poles = modal_chain(8, 0.02)
    found = np.asarray(
        ps.solve(family, ps.Interval(1, 10, breakpoints=np.linspace(1, 10, 40)), 1e-8).model.poles()
    )
    assert found[found.real < 10] == pytest.approx(poles, abs=1e-5)


@pytest.mark.parametrize("offset", [0, 1e-7])
def test_a_singular_point_at_a_cut_is_listed_once(offset):
    family, poles = modal_chain(3, 0)
    result = ps.solve(family, ps.Interval(1, 10, breakpoints=[poles[1].real + offset]), 1e-9)
    assert [point.mu for point in result.singularities] == pytest.approx(poles.real)
