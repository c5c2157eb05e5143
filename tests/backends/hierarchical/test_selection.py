"""The choice of skeleton points, at goals below what a Gram matrix resolves."""

import numpy as np
import pytest

from paramsolve.backends.hierarchical._selection import Selection


@pytest.mark.parametrize("goal", [1e-6, 1e-8])
@pytest.mark.parametrize("seed", range(3))
def test_a_tight_goal_takes_few_rows_and_none_twice(goal, seed):
    rng = np.random.default_rng(seed)
    points, proxies = rng.uniform(-0.5, 0.5, (640, 3)) * (1, 1, 0.05), rng.standard_normal((1500, 3))
    proxies *= 1.5 / np.linalg.norm(proxies, axis=1, keepdims=True)
    A = 1 / np.linalg.norm(points[:, None] - proxies, axis=2)
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    B = (A[:24] - A[24:48]) / np.linalg.norm(A[:24] - A[24:48])
    A = A[48:]
    selection = Selection(A, B, goal / 100, 2)
    selection.reach(goal)
    chosen = selection.chosen
    assert np.linalg.norm(B - selection.coefficients(selection.coordinates(B)) @ A[chosen]) <= goal
    assert len(set(chosen)) == len(chosen) <= 1.5 * np.linalg.matrix_rank(A, goal) + 16
