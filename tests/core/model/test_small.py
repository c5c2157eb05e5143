"""The small least-squares problems, against LAPACK's solver by singular values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.families import random_complex

from paramsolve._linalg import GrowingQR
from paramsolve._model.patch import KrylovIterate, pencil_residuals
from paramsolve._model.small import NormalEquationsSolver, QRSolver


@given(st.integers(0, 1000), st.booleans(), st.sampled_from([1.0, 1e-4, 1e-7, 1e-10]))
def test_normal_equations_are_as_good_as_qr_however_near_a_pole(seed, real, gap):
    rng = np.random.default_rng(seed)
    T, Tb, L = (random_complex(rng, *shape) for shape in [(2, 45, 20), (1, 45, 2), (9, 3, 20)])
    T, Tb = (T.real, Tb.real) if real else (T, Tb)
    T[0, :, 5] = -0.5 * T[1, :, 5] + gap * T[0, :, 5]
    weights = np.column_stack([np.ones(9), np.linspace(0, 1, 9), np.ones(9)])
    found = NormalEquationsSolver(T, Tb, weights[:, :2]).solve(weights, "both", L)
    exact = QRSolver(T, Tb).solve(weights, "both", L)
    for g, c, rest in zip(weights, found.c, found.rest, strict=True):
        P = np.tensordot(g[:2], T, 1)
        best = np.linalg.lstsq(P, Tb[0], rcond=1e-16)[0]
        assert np.linalg.norm(c - best) <= 1e-12 / gap * np.linalg.norm(best)
        assert rest == pytest.approx(Tb[0] - P @ c, abs=1e-13 / gap)
    assert abs(found.adjoint) == pytest.approx(abs(exact.adjoint), rel=1e-3, abs=1e-9)
    assert found.adjoint.swapaxes(1, 2) @ found.projected == pytest.approx(L @ found.c, rel=1e-3)


@given(st.integers(0, 1000), st.integers(1, 12))
def test_the_recurrence_gives_the_residual_of_the_pencil(seed, m):
    rng = np.random.default_rng(seed)
    K, H = np.triu(random_complex(rng, 2, m + 1, m), -1)
    mu = np.append(rng.random(5), K[1, 0] / H[1, 0])
    expected = KrylovIterate(K, H, np.eye(m)).solve(mu)[1]
    assert pencil_residuals(K[None], H[None], mu)[0] == pytest.approx(expected, abs=1e-12)


@given(st.lists(st.integers(1, 6), min_size=1, max_size=8))
def test_merged_reflections_give_back_their_columns(widths):
    rng, qr = np.random.default_rng(0), GrowingQR()
    blocks = [random_complex(rng, 25, width) if width % 2 else rng.random((25, width)) for width in widths]
    for block in blocks:
        qr.append(block)
    columns = np.hstack(blocks)
    assert qr.combine(qr.rotate(columns)[: qr.size], 25) == pytest.approx(columns, abs=1e-12)
