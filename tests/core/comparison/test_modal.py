"""Modal superposition, against direct solves."""

import numpy as np
import pytest
import scipy.sparse
from support.families import SPAN, nonlinear
from support.structures import direct, second_difference, unit

import paramsolve as ps
from paramsolve.backends import SplitFamily
from paramsolve.comparison import ModalSuperposition, Task, compare, default_methods


@pytest.mark.parametrize("n", [50, 400])
@pytest.mark.parametrize("kind", ["loss factor", "dashpot", "free"])
def test_its_error_is_small_and_falls_with_the_cutoff(kind, n):
    K, dashpot = n**2 * second_difference(n).tolil(), scipy.sparse.diags_array(30 * unit(n, 9))
    if kind == "free":
        K[0, 0] = K[-1, -1] = n**2
    functions = [1 + 0.01j, lambda w: -w * w, lambda w: 1j * w * (kind == "dashpot")]
    family = SplitFamily([K, scipy.sparse.eye_array(n), dashpot], functions, np.eye(n)[:, [9, 31]])
    task = Task(family, None, ps.Interval(1, 30), 1e-6, np.linspace(1, 30, 25), 100, False)
    assert "modal superposition" in default_methods(family)
    truth = direct(family, task.points)
    errors = [
        (
            np.linalg.norm(ModalSuperposition(cutoff).run(task).solutions - truth, axis=1)
            / np.linalg.norm(truth, axis=1)
        ).max()
        for cutoff in (1.5, 3)
    ]
    assert errors[1] < errors[0] / 3 < 0.01


def test_it_says_what_it_needs():
    entry = compare(nonlinear(), SPAN, methods={"modal": ModalSuperposition()}).entries["modal"]
    assert entry.work is None and "symmetric" in entry.note
    assert "modal superposition" not in default_methods(nonlinear())
