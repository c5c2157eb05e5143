"""Any tensor as a family, against dense solves."""

import numpy as np
import pytest
from support.families import random_complex

import paramsolve as ps
from paramsolve.backends.hierarchical import PointMatrix, TensorFamily, build_tensor
from paramsolve.testing import check_backend

BAND, TOL = (0.5, 2.0), 1e-4
T = np.linspace(0, 1, 260)
POINTS = np.column_stack([np.cos(9 * T), np.sin(9 * T), 3 * T])
COUPLING = np.array([[1, 0.3j], [-0.5, 2]])


def kernel(mu, x, y):
    """Neither symmetric in its points nor in its components."""
    r = np.linalg.norm(x - y, axis=-1)
    return (np.exp(1j * mu * r) / r * (1 + 0.5j * x[..., 0]))[..., None, None] * COUPLING


def equation(mu, x, times):
    return (2000 + 300j * mu[:, None, None]) * x + times(mu, [x] * len(mu))


def dense(mu):
    with np.errstate(all="ignore"):
        blocks = kernel(np.array(mu), POINTS[:, None], POINTS)
    blocks[range(len(T)), range(len(T))] = 0
    return (2000 + 300j * mu) * np.eye(2 * len(T)) + blocks.swapaxes(1, 2).reshape(2 * len(T), -1)


@pytest.fixture(scope="module")
def tensor():
    return build_tensor(PointMatrix(POINTS, kernel, components=2), BAND, TOL)


def test_a_kernel_of_several_components_is_swept(tensor):
    b = random_complex(np.random.default_rng(0), 2 * len(T), 2)
    family = TensorFamily(tensor, lambda mu: np.exp(1j * mu) * b, equation)
    check_backend(family, BAND, accuracy=TOL)
    model = ps.solve(family, BAND, TOL, keep_products=True).model
    assert len(tensor._frame.far.table) > 0
    for mu in (0.5, 1.234, 1.9):
        # The tensor may be off by its tolerance, and the solver by its own.
        rest = family.rhs(mu) - dense(mu) @ model(mu)
        assert (np.linalg.norm(rest, axis=0) <= 2 * TOL * np.linalg.norm(b, axis=0)).all()
    with pytest.raises(ps.InputError, match="outside the tensor's band"):
        ps.solve(family, (1.0, 2.5), TOL)


def test_an_interrupted_slice_is_not_used(tensor, monkeypatch):
    family, x, fill = TensorFamily(tensor, np.ones(520), equation), np.ones((520, 1)), tensor.slice
    expected = family.apply(0.6, x)

    def interrupted(*given, **named):
        fill(*given, **named)
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(tensor, "slice", interrupted)
        family.apply(1.9, x)
    assert np.array_equal(family.apply(0.6, x), expected)


def test_bad_kernels_and_equations_are_named(tensor):
    with pytest.raises(ps.InputError, match="two axes of 3 components"):
        build_tensor(PointMatrix(POINTS, kernel, components=3), BAND, TOL)
    with pytest.raises(ps.InputError, match="a block like x for each mu"):
        TensorFamily(tensor, np.ones(520), lambda mu, x, times: x)
    with pytest.raises(ps.ApproximationError, match="smooth in mu"):
        TensorFamily(tensor, np.ones(520), lambda mu, x, times: np.sign(np.sin(40 * mu))[:, None, None] * x)
