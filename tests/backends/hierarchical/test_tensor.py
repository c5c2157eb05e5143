"""The hierarchical back end on kernels that have nothing to do with acoustics, against dense matrices."""

from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.families import random_complex

import paramsolve as ps
from paramsolve.backends.hierarchical import (
    Layout,
    PointMatrix,
    Usage,
    _tensor,
    build_matrix,
    build_tensor,
    estimate,
    layouts,
    read_tensor,
    write_tensor,
)


def screened(mu, x, y):
    r = np.linalg.norm(x - y, axis=-1)
    return np.exp(-(1 - 1j) * mu * r) / r


def lopsided(mu, x, y):
    return screened(mu, x, y) * (1 + 0.5j * x[..., 0] + mu * y[..., 1])


def helix(count):
    t = np.linspace(0, 1, count)
    return np.column_stack([np.cos(9 * t), np.sin(9 * t), 3 * t]) + np.random.default_rng(0).normal(
        0, 0.01, (count, 3)
    )


def dense(matrix, mu):
    return matrix.entries(matrix.column_sites, matrix.column_sites, np.array([mu]))[0]


def gap(y, exact):
    return np.linalg.norm(y - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(("kernel", "tol"), [(screened, 1e-4), (lopsided, 1e-4), (screened, 1e-8)])
def test_slices_products_and_coefficients(kernel, tol, tmp_path):
    matrix = PointMatrix(helix(700), kernel, symmetric=kernel is screened)
    tensor, x = build_tensor(matrix, (0.5, 2.0), tol), random_complex(np.random.default_rng(1), 2, 700, 11)
    assert len(tensor._frame.far.table) > 20
    exact = [dense(matrix, mu) @ block for mu, block in zip((0.61, 2.0), x, strict=True)]
    assert gap(tensor.slice(0.61) @ x[0], exact[0]) <= tol
    assert gap(tensor.slice(2.0, store_far=False) @ (1e-60 * x[1, :, 0]), 1e-60 * exact[1][:, 0]) <= tol
    assert gap(tensor.apply([0.61, 2.0], x), np.array(exact)) <= tol
    with h5py.File(tmp_path / "tensor.h5", "w") as file:
        write_tensor(file, tensor)
        assert np.array_equal(read_tensor(file, matrix).apply([0.61, 2.0], x), tensor.apply([0.61, 2.0], x))
    with pytest.raises(ps.InputError, match="outside the tensor's band"):
        tensor.slice(2.1)


def test_rough_products_are_as_accurate_as_they_say_and_are_stored(tmp_path):
    matrix, x = PointMatrix(helix(1500), screened, symmetric=True), np.ones((1500, 5))
    tensor = build_tensor(matrix, (0.5, 2.0), 1e-7)
    with h5py.File(tmp_path / "tensor.h5", "w") as file:
        write_tensor(file, tensor)
        stored = read_tensor(file, matrix)
    rough = tensor.slice(1.1).rough(x)
    assert 1e-7 < gap(rough, dense(matrix, 1.1) @ x) <= tensor.rough_tol == stored.rough_tol
    assert np.array_equal(stored.slice(1.1).rough(x), rough)
    loose = build_tensor(matrix, (0.5, 2.0), 0.1)
    assert loose.rough_tol is None and np.array_equal(loose.slice(1.1).rough(x), loose.slice(1.1) @ x)


@pytest.mark.parametrize("count", [1, 5, 49, 500])
def test_a_matrix_at_one_mu_of_any_size(count):
    matrix = PointMatrix(helix(count), screened, symmetric=True)
    exact = dense(matrix, 1.0) @ np.ones(count)
    assert np.linalg.norm(build_matrix(matrix, 1.0, 1e-5) @ np.ones(count) - exact) <= 1e-5 * np.linalg.norm(
        exact
    )


@given(st.integers(1, 400), st.integers(0, 100), st.sampled_from([8, 24]))
def test_the_blocks_tile_the_matrix_and_far_ones_are_apart(count, seed, leaf_size):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 3)) ** 3 + 10 * (rng.random((count, 1)) < 0.2)
    layout = Layout.build(PointMatrix(points, screened), leaf_size)
    tree, far, covered = layout.tree, layout.partition.far, np.zeros((count, count), dtype=int)
    for t, s in [*far, *far[:, ::-1], *layout.partition.near]:
        covered[np.ix_(tree.sites(t), tree.sites(s))] += 1
    assert (covered == 1).all()
    for t, s in far:
        assert np.linalg.norm(points[tree.sites(s)] - tree.centers[t], axis=1).min() >= 1.5 * tree.radii[t]


@given(st.integers(1, 300), st.integers(0, 100))
def test_measured_gaps_tile_the_matrix_with_fewer_dense_blocks(count, seed):
    rng = np.random.default_rng(seed)
    points, radii = rng.random((count, 3)) ** 2 * (1, 1, 0.1), 0.05 * rng.random(count) ** 6
    plain = SimpleNamespace(centers=points, radii=radii, column_sites=np.arange(count))
    layout = Layout.build(SimpleNamespace(**vars(plain), functionals_at=None), 8, 1.5)
    tree, far, covered = layout.tree, layout.partition.far, np.zeros((count, count), dtype=int)
    for t, s in [*far, *far[:, ::-1], *layout.partition.near]:
        covered[np.ix_(tree.sites(t), tree.sites(s))] += 1
    assert (covered == 1).all()
    assert len(layout.partition.near) <= len(Layout.build(plain, 8, 1.5).partition.near)
    gaps = np.linalg.norm(points[:, None] - points, axis=2) - radii[:, None] - radii
    assert all(
        gaps[np.ix_(tree.sites(t), tree.sites(s))].min() > 0.3 * tree.radii[[t, s]].max() for t, s in far
    )


class Waves(PointMatrix):
    phase_rate = 1.0


def wave(mu, x, y):
    r = np.linalg.norm(x - y, axis=-1)
    return np.exp(1j * mu * r) / (r + 0.05)


@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_dense_blocks_are_short_series_at_any_distance(tol, tmp_path, monkeypatch):
    """The phase between the ends of the helix turns 15 times over the band."""
    monkeypatch.setattr(_tensor, "SERIES_FROM", 0)
    matrix, band, mu = Waves(helix(500), wave, symmetric=True), (2.0, 30.0), np.linspace(2, 30, 7)
    dtype = np.float32 if tol > 1e-5 else np.float64
    *_, layout = layouts(matrix, Layout.build(matrix), band, tol, dtype, Usage())
    tensor, x = (
        build_tensor(matrix, band, tol, layout=layout),
        random_complex(np.random.default_rng(1), 500, 1),
    )
    assert not len(layout.partition.far)
    assert max(panel.terms.counts.sum(axis=1).max() for panel in tensor._panels) <= 4 - 2 * np.log10(tol)
    assert estimate(matrix, layout, band, tol, dtype, sample=True).tensor == pytest.approx(
        tensor.nbytes, rel=0.2
    )
    with h5py.File(tmp_path / "tensor.h5", "w") as file:
        write_tensor(file, tensor)
        stored = read_tensor(file, matrix)
    for each in (tensor, stored, tensor.smooth()):
        for value, y in zip(mu, each.apply(mu, np.broadcast_to(x, (7, 500, 1))), strict=True):
            exact = dense(matrix, value) @ x
            assert gap(y, exact) <= tol and gap(each.slice(value) @ x, exact) <= tol


def test_small_terms_beside_a_strong_diagonal_are_kept():
    """On a curve, the Chebyshev coefficients of a block are nearly dependent."""
    t = np.linspace(0, 9, 400)
    matrix = PointMatrix(
        np.column_stack([np.cos(t), np.sin(t), t / 3]),
        lambda mu, x, y: np.exp(1j * mu * (r := np.linalg.norm(x - y, axis=-1))) / r,
        symmetric=True,
    )
    tensor = build_tensor(matrix, (1, 2), 1e-5)
    for mu in (1.0, 1.3, 2.0):
        exact = matrix.entries(matrix.column_sites, matrix.column_sites, np.array([mu]))[0]
        error = tensor.slice(mu) @ np.eye(400, dtype=complex) - exact
        assert np.linalg.norm(error) <= 1e-6 * np.linalg.norm(exact)


def test_a_smooth_tensor_has_no_noise():
    matrix, rng = Waves(helix(500), wave, symmetric=True), np.random.default_rng(1)
    tensor, (x, y) = build_tensor(matrix, (0.5, 2.0), 1e-3).smooth(), random_complex(rng, 2, 500, 1)
    A = tensor.slice(1.0, store_far=False)
    assert gap(A @ (x + y), A @ x + A @ y) < 1e-13
    below, middle, above = tensor.apply(1 + 1e-6 * np.arange(-1, 2), np.array([x, x, x]))
    assert gap(middle, A @ x) < 1e-12 and gap((below + above) / 2, middle) < 1e-10


class MirroredPoints(PointMatrix):
    images = np.array([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [-1, -1, 1]])

    def entries(self, rows, columns, mu):
        sources = (self.images[:, None] * self.centers).reshape(-1, 3)
        with np.errstate(all="ignore"):
            values = self.kernel.function(mu[:, None, None], self.centers[rows, None], sources[columns])
        return np.where(np.equal.outer(rows, columns), 0j, values)


def lopsided_along_z(mu, x, y):
    return screened(mu, x, y) * (1 + 0.5j * x[..., 2])


@pytest.mark.parametrize(("kernel", "count"), [(screened, 2), (screened, 11), (lopsided_along_z, 3)])
def test_mirror_images_count_with_the_signs_of_each_vector(kernel, count, tmp_path):
    points, rng = helix(600) + np.array([1.05, 1.4, 0]), np.random.default_rng(2)
    matrix = MirroredPoints(points, kernel, symmetric=kernel is screened)
    tensor, x = build_tensor(matrix, (0.5, 1.0), 1e-4), random_complex(rng, 600, count)
    signs = np.vstack([np.ones(count), rng.choice([-1, 1], (3, count))])
    whole = matrix.entries(np.arange(600), np.arange(2400), np.array([0.7]))[0]
    exact = whole @ (signs[:, None] * x).reshape(2400, -1)
    assert {0, 1} == set(tensor._frame.far.copies[:, 4])
    for store_far in (False, True):
        assert gap(tensor.slice(0.7, store_far=store_far).times(x, signs), exact) <= 1e-4
    with h5py.File(tmp_path / "tensor.h5", "w") as file:
        write_tensor(file, tensor)
        assert gap(read_tensor(file, matrix).apply([0.7], [x], signs)[0], exact) <= 1e-4
    with pytest.raises(ps.InputError, match="signs must have shape"):
        tensor.apply([0.7], [x], signs[:2])
