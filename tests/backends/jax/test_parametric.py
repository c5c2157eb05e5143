"""A model of several parameters in JAX, against the derivatives of direct solves."""

from dataclasses import replace

import numpy as np
import pytest
from support.families import rod

import paramsolve as ps

jax = pytest.importorskip("jax")

from paramsolve.backends.jax import to_jax  # noqa: E402


@pytest.mark.slow
@pytest.mark.parametrize("projected", [True, False])
def test_values_and_derivatives_in_mu_and_p(projected):
    family, point, C = rod(40), np.array([2.3, 0.7, 2.0]), np.eye(40)[[5, 30]]
    result = ps.solve_parametric(
        family, (1, 4), [(0.05, 2), (1, 3)], 1e-9, outputs=lambda mu, p: C * mu / p[1]
    )
    outputs = (
        result.outputs
        if projected
        else replace(result.outputs, small=replace(result.outputs.small, projection=None))
    )
    y = to_jax(outputs)

    def direct(t):
        return abs(
            C
            @ np.linalg.solve(family.at(t[1:]).matrix(t[0]).toarray(), family.at(t[1:]).rhs(0))
            * t[0]
            / t[2]
        ).sum()

    expected = [(direct(point + step) - direct(point - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    found = jax.jit(jax.vmap(jax.grad(lambda t: abs(y(t[0], t[1:])).sum())))(np.array([point, point * 9]))
    assert np.asarray(found[0]) == pytest.approx(expected, rel=1e-5) and np.isnan(found[1]).all()
    if projected:
        mu = np.linspace(1, 4, 3)
        assert np.asarray(to_jax(result.model)(mu, point[1:])) == pytest.approx(
            result.model(mu, point[1:]), rel=1e-9
        )
        with pytest.raises(ps.InputError, match="outside"):
            y(2, [3, 2])
