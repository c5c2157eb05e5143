"""Functions of mu and p are stored to rounding level, or refused."""

import numpy as np
import pytest

from paramsolve import ApproximationError
from paramsolve._parametric.box import Box
from paramsolve._parametric.separation import separate

BOX = Box.of((0.01, 1000), [(0.01, 100), (-1, 2), (1, 2)])


def fitted(function):
    def sample(positions):
        mu, p = BOX.at(positions)
        return (function(mu, p.T) + 0 * mu)[:, None]

    positions = np.random.default_rng(5).uniform(-0.1, 1.1, (500, 4)).clip(0, 1)
    return separate(sample, BOX, 1e-8, lambda k: "it")(positions), sample(positions)


@pytest.mark.parametrize(
    "function",
    [
        lambda mu, p: 0,
        lambda mu, p: -(mu**2) * p[0] ** 3 / p[2],
        lambda mu, p: np.sqrt(mu**2 - 7 + 0j) * (2 + abs(p[1])),
        lambda mu, p: np.exp(-0.01j * mu * p[2]) + 3 + p[1],
        lambda mu, p: 1 / (1 + 1j * mu * p[0]),
        lambda mu, p: 2 + np.sign(p[1] - 0.3),
    ],
)
def test_each_value_is_accurate_however_small(function):
    found, exact = fitted(function)
    assert (abs(found - exact) <= 1e-7 * abs(exact)).all()
    assert np.median(abs(found - exact) / (abs(exact) + 1e-300)) < 1e-11


@pytest.mark.parametrize(
    "function",
    [lambda mu, p: abs(p[1] + p[2] - 2), lambda mu, p: 1 + 1e-5 * np.random.default_rng(0).random(len(mu))],
)
def test_a_moving_kink_and_noise_are_refused(function):
    with pytest.raises(ApproximationError, match="it cannot be stored"):
        fitted(function)
