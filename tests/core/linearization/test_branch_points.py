"""Square-root branch points in P and b."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.families import direct_residuals, guide
from support.structures import direct, output_error

import paramsolve as ps
from paramsolve._linearization.approximation import approximate
from paramsolve._problem import Problem
from paramsolve.backends import BlackBoxFamily, SplitFamily

slow = pytest.mark.slow


def beside(cutoffs, low, high):
    offsets = np.geomspace(1e-8, 0.1, 15)
    points = np.append(np.linspace(low, high, 32), np.add.outer(cutoffs, np.append(offsets, -offsets)))
    return points[(low < points) & (points <= high) & ~np.isin(points, cutoffs)]


@pytest.mark.parametrize(
    ("span", "options"),
    [
        ((0.8, 2.0), {}),
        pytest.param((0.8, 2.0), {"extraction": "galerkin"}, marks=slow),
        pytest.param((0.8, 2.0), {"extraction": "gmres", "method": "right"}, marks=slow),
        pytest.param(ps.Interval(0.8, 2.0, breakpoints=[1.0]), {}, marks=slow),
        pytest.param(ps.Interval(0.8, 2.0, breakpoints=[1 + 1e-11]), {}, marks=slow),
        pytest.param(ps.LogInterval(0.01, 3.0), {}, marks=slow),
        pytest.param((1.0, 2.0), {}, marks=slow),
        pytest.param((0.5, 1 - 1e-10), {}, marks=slow),
    ],
    ids=str,
)
def test_a_cut_off_costs_about_two_smooth_bands(span, options):
    family = guide()
    result = ps.solve(family, span, 1e-7, **options)
    pieces = result.model.pieces
    points = beside([1.0], pieces[0].start, pieces[-1].stop)
    assert len(pieces) <= 3 and direct_residuals(family, result.model, points).max() <= 1e-7
    assert result.solves <= 2.5 * ps.solve(family, (1.2, 2.4), 1e-7, **options).solves


@slow
@pytest.mark.parametrize(
    "cutoffs", [(np.pi / 3, 1.3, 1.77), (1.1, 1.1), (1.1, 1.1 + 1e-6), (1.1, 1.1 + 1e-10)]
)
def test_several_cut_offs(cutoffs):
    family = guide(cutoffs, varying=False)
    result = ps.solve(family, (0.8, 2.0), 1e-6)
    assert len(result.model.pieces) == 2 * len(set(cutoffs))
    assert direct_residuals(family, result.model, beside(cutoffs, 0.8, 2)).max() <= 1e-6


@settings(max_examples=6)
@given(st.floats(-0.9, 0.9), st.sampled_from([1e-6, 1.0, 1e9]))
def test_a_branch_point_is_found_to_the_last_bits(place, unit):
    point, span = place * unit, ps.Interval(-unit, unit)
    family = SplitFamily(
        [np.eye(2), np.tri(2)], [3, lambda mu: np.sqrt((mu - point) / unit + 0j)], np.ones(2)
    )
    forms = approximate(Problem(family, span), span, ps.PolynomialAAA(), 1e-8)
    assert [form.span.stop for form in forms] == pytest.approx([point, unit], rel=1e-14, abs=1e-19 * unit)


@slow
def test_a_black_box_and_a_complex_segment():
    family = guide()
    model = ps.solve(BlackBoxFamily(family.matrix, family.rhs), (0.8, 2.0), 1e-6).model
    assert direct_residuals(family, model, beside([1.0], 0.8, 2)).max() <= 1e-6
    turned = SplitFamily(
        family.matrices, [1, lambda s: s * s, lambda s: family.functions[2](s.imag)], family.rhs(0)
    )
    model = ps.solve(turned, (0.8j, 2j), 1e-6).model
    assert (
        len(model.pieces) == 2 and direct_residuals(turned, model, 1j * beside([1.0], 0.8, 2)).max() <= 1e-6
    )


@slow
def test_outputs_with_the_root_are_stored_stacked_and_traced(tmp_path):
    from paramsolve.backends.jax import to_jax

    family, points = guide(varying=False), beside([1.0], 0.8, 2)
    result = ps.solve(family, (0.8, 2.0), 1e-8, outputs=lambda k: family.functions[2](k) * np.eye(40)[-1])
    result.outputs.save(tmp_path / "y.h5")
    stored, x = ps.OutputModel.load(tmp_path / "y.h5"), direct(family, points)
    assert output_error(stored(points)[:, 0], family.functions[2](points) * x[:, -1]) <= 1e-5
    assert np.asarray(to_jax(stored)(points)) == pytest.approx(stored(points), abs=1e-10)
    other = ps.solve(
        SplitFamily([np.eye(40)], [np.exp], np.ones(40)), ps.Interval(0.8, 2.0, breakpoints=[1.5])
    ).model
    points = np.append(points, 1 + 1e-10)
    assert ps.ReducedModel.stack([other, result.model])(points)[..., 1] == pytest.approx(
        direct(family, points), abs=1e-7
    )


@pytest.mark.slow
def test_a_pole_beside_a_branch_point():
    family = SplitFamily(
        [np.diag([0.5 + 0.02j, 7]), np.eye(2)], [-1, lambda mu: np.sqrt(mu - 1 + 0j)], np.ones(2)
    )
    modes = ps.solve(family, (0.5, 2), 1e-9).model.modes()
    assert np.asarray(modes.poles) == pytest.approx([1 + (0.5 + 0.02j) ** 2])
    assert modes.residues[0] == pytest.approx([1 + 0.04j, 0], abs=1e-6)


@slow
@pytest.mark.parametrize("loss", [1e-5, 1e-11])
def test_a_slight_loss_moves_the_branch_point_just_off_the_range(loss):
    base = guide(varying=False)
    family = SplitFamily(
        base.matrices, [*base.functions[:2], lambda k: np.sqrt(1 - k * k + 1j * loss)], base.rhs(0)
    )
    model = ps.solve(family, (0.8, 2.0), 1e-7).model
    assert len(model.pieces) == 2 and direct_residuals(family, model, beside([1.0], 0.8, 2)).max() <= 1e-7
