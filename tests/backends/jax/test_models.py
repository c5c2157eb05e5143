"""JAX evaluation against NumPy, and its derivatives against those of the full problem."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support.families import SPAN, nonlinear, random_complex

import paramsolve as ps
from paramsolve.backends import SplitFamily

jax = pytest.importorskip("jax")

from paramsolve.backends.jax import to_jax  # noqa: E402


def exact_derivatives(family, mu):
    """x, x' and x'' by differentiating P x = b, with P and b differentiated on a circle."""
    circle = 0.2 * np.exp(2j * np.pi * np.arange(24) / 24)
    P, b = (
        [np.tensordot(circle**-k, [f(mu + z) for z in circle], 1) * max(k, 1) / 24 for k in range(3)]
        for f in (family.matrix, family.rhs)
    )
    x = np.linalg.solve(P[0], b[0])
    dx = np.linalg.solve(P[0], b[1] - P[1] @ x)
    return x, dx, np.linalg.solve(P[0], b[2] - 2 * P[1] @ dx - P[2] @ x)


@pytest.mark.parametrize(
    "options",
    [
        {"linearization": scheme}
        for scheme in (
            ps.Barycentric(),
            ps.PolynomialAAA(),
            ps.Monomial(),
            ps.Newton(),
            ps.RationalNewton(),
            ps.Chebyshev(12),
        )
    ]
    + [{"extraction": "gmres", "method": method} for method in ("left", "right")],
    ids=str,
)
@pytest.mark.slow
def test_values_and_two_derivatives_at_shifts_and_support_points(options):
    family = nonlinear(varying=True)
    result = ps.solve(family, SPAN, 1e-10, **options)
    # AAA takes its support points from this grid.
    grid = ps.Interval(*SPAN).grid(129)
    points = np.array([0.0, 0.4321, 1.5, *grid, *(step.shift for step in result.history[:4])])

    def series(model, mu):
        return model(mu), jax.jacfwd(model)(mu), jax.jacfwd(jax.jacfwd(model))(mu)

    found = jax.jit(jax.vmap(series, in_axes=(None, 0)))(to_jax(result.model), points)
    assert np.asarray(found[0]) == pytest.approx(result.model(points), abs=1e-11)
    exact = np.array([exact_derivatives(family, mu) for mu in points]).swapaxes(0, 1)
    width = min(2 * piece.radius for piece in result.model.pieces)
    for order in (1, 2):
        error = np.linalg.norm(found[order] - exact[order], axis=1) / np.linalg.norm(exact[0], axis=1)
        assert error.max() <= 1e-10 * (2 * result.solves**2 / width) ** order


@pytest.mark.slow
def test_reverse_mode_through_a_piecewise_output_model_of_several_right_hand_sides():
    family, L = nonlinear(columns=2), random_complex(np.random.default_rng(0), 3, 40)
    model = ps.solve(
        family, ps.LogInterval(0.1, 1.5), 1e-10, linearization=ps.Chebyshev(8), shared_basis=False
    ).model
    output = ps.OutputModel.build(model, lambda mu: mu * L)
    y_of = to_jax(output)
    assert len(model.pieces) > 1
    assert np.asarray(y_of(np.array([0.1, 0.9]))) == pytest.approx(output([0.1, 0.9]), abs=1e-11)
    x, dx, ddx = exact_derivatives(family, 0.9)

    def loss(mu):
        return y_of(mu).real.sum()

    assert jax.grad(loss)(0.9) == pytest.approx((L @ (x + 0.9 * dx)).real.sum(), abs=1e-6)
    assert jax.hessian(loss)(0.9) == pytest.approx((L @ (2 * dx + 0.9 * ddx)).real.sum(), abs=1e-4)
    assert "callback" not in str(jax.make_jaxpr(loss)(0.9))


def test_outside_the_range():
    model = ps.solve(nonlinear(), SPAN).model
    with pytest.raises(ps.InputError, match="outside"):
        to_jax(model)(1.6)
    assert np.isnan(jax.jit(lambda mu: to_jax(model)(mu))(1.6)).all()
    assert np.asarray(to_jax(model, extrapolate=True)(1.6)) == pytest.approx(model(1.6, extrapolate=True))


def test_importing_changes_no_setting_and_single_precision_is_refused():
    code = (
        "import jax; before = dict(jax.config.values); from paramsolve.backends.jax import to_jax;"
        "assert before == jax.config.values; to_jax(None)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"JAX_ENABLE_X64": "0"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert "InputError: JAX is in 32-bit mode" in done.stderr


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_the_model_itself_under_jit_at_any_scale(scale):
    diagonal = np.arange(2.0, 8)
    family = SplitFamily([scale * np.diag(diagonal), scale * np.eye(6)], [1, lambda mu: mu], np.ones(6))
    function = jax.jit(to_jax(ps.solve(family, (0, 1), 1e-10).model))
    assert scale * jax.jacfwd(jax.jacfwd(function))(0.3) == pytest.approx(2 / (diagonal + 0.3) ** 3, rel=1e-6)
