"""The compact recurrence against rational Krylov GMRES on the explicit pencil."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.families import SPAN, nonlinear, random_complex

import paramsolve as ps
from paramsolve._krylov.basis import Basis, update_factors
from paramsolve._krylov.cork import Recurrence
from paramsolve._krylov.options import Options
from paramsolve._linearization.approximation import approximate
from paramsolve._problem import Problem
from paramsolve.backends import Pencil, SplitFamily


def run_chain(family, method, shifts, scheme):
    span = ps.Interval(*SPAN)
    problem = Problem(family, span)
    (form,) = approximate(problem, span, scheme, 1e-8)
    space = Basis(problem, form, np.arange(1), Options(1e-8))
    chain = Recurrence(form, space, 0, method, ps.Scaling())
    for k, shift in enumerate(shifts):
        step = chain.step(shift) if k else chain.start(shift)
        with suppress(StopIteration):
            step.send(space.include(np.linalg.solve(family.matrix(shift), next(step))))
        update_factors([space])
    return chain


def explicit_pencil(family, chain):
    """A, B and d of the chain's scaled problem, with blocks of n + 1 if it is augmented."""
    n, size = len(chain.basis.Q.T), len(chain.basis.Q.T) + chain.augmented
    terms = [np.pad(matrix * chain.x_scale / chain.b_norm, (0, size - n)) for matrix in family.matrices]
    for b in chain.form.vectors[:, :, 0]:
        terms.append(np.zeros((size, size), dtype=complex))
        terms[-1][:n, n:] = -b[:, None] / chain.b_norm
    A, B = (
        np.vstack([np.hstack(np.tensordot(top, terms, 1)), np.kron(rest, np.eye(size))])
        for top, rest in [(chain.A, chain.M), (chain.B, chain.N)]
    )
    d = np.zeros(len(A), dtype=complex)
    if chain.augmented:
        A[n, n] = d[n] = 1
    else:
        d[:n] = family.rhs(0) / chain.b_norm
    return A, B, d


def expand(chain, compact):
    compact = chain._wide(compact)
    blocks = np.concatenate([compact[..., 1:] @ chain.basis.Q, compact[..., : int(chain.augmented)]], axis=2)
    return blocks.reshape(len(blocks), -1).T


def explicit_gmres(A, B, d, method, shifts, mu):
    """The iterate by its definition: the least (preconditioned) residual over the trial space."""
    V = np.linalg.solve(A - shifts[0] * B, d)[:, None] if method == "left" else d[:, None]
    solved = []
    for shift in shifts[1:] if method == "left" else shifts:
        V = np.linalg.qr(V)[0]
        solved.append(np.linalg.solve(A - shift * B, B @ V[:, -1] if method == "left" else V[:, -1]))
        V = np.column_stack([V, solved[-1] if method == "left" else B @ solved[-1]])
    if method == "right":
        trial, weight = np.column_stack(solved), np.eye(len(d))
    else:
        weight, V = np.linalg.inv(A - shifts[0] * B), np.linalg.qr(V)[0]
        trial = np.column_stack(
            [
                V[:, k] + (shift - shifts[0]) * w
                for k, (shift, w) in enumerate(zip(shifts[1:], solved, strict=True))
            ]
        )
    y = np.linalg.lstsq(weight @ (A - mu * B) @ trial, weight @ d)[0]
    return trial @ y, np.linalg.norm(weight @ (d - (A - mu * B) @ trial @ y)) / np.linalg.norm(weight @ d)


@pytest.mark.parametrize("method", ["left", "right"])
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("scheme", [ps.Barycentric(), ps.PolynomialAAA(), ps.Chebyshev()], ids=repr)
def test_the_iterate_is_that_of_uncompressed_rational_krylov(method, varying, scheme):
    family, shifts = nonlinear(16, varying=varying), [0.75, 0.0, 1.5, 0.4 + 0.1j, 0.0, 1.1]
    chain = run_chain(family, method, shifts, scheme)
    scaled = [chain._scaled(shift) for shift in shifts]
    for mu in (0.23, 1.31):
        y, residual = explicit_gmres(*explicit_pencil(family, chain), method, scaled, chain._scaled(mu))
        coordinates, computed = chain.iterate().solve(np.array([mu]))
        assert coordinates[0] @ chain.basis.Q == pytest.approx(chain.x_scale * y[:16], abs=1e-9)
        assert computed[0] == pytest.approx(residual, rel=1e-6)


@given(
    seed=st.integers(0, 1000),
    method=st.sampled_from(["left", "right"]),
    varying=st.booleans(),
    scheme=st.sampled_from([ps.Barycentric(), ps.PolynomialAAA(), ps.Chebyshev(), ps.Newton()]),
    shifts=st.lists(st.sampled_from([0.0, 1.5, 0.75]) | st.floats(0, 1.5), min_size=2, max_size=8),
)
def test_recurrence_orthogonality_and_rank(seed, method, varying, scheme, shifts):
    family = nonlinear(24, seed, varying)
    chain = run_chain(family, method, shifts, scheme)
    A, B, _ = explicit_pencil(family, chain)
    Q, V, H, K = chain.basis.Q, expand(chain, chain.U), chain.H, chain.K
    assert Q.conj() @ Q.T == pytest.approx(np.eye(len(Q)), abs=1e-12)
    assert pytest.approx(np.eye(V.shape[1]), abs=1e-12) == V.conj().T @ V
    assert not np.tril(H, -2).any() and not np.tril(K, -2).any()
    if method == "left":
        assert pytest.approx(B @ V @ K, abs=1e-10 * abs(K).max()) == A @ V @ H
        assert len(Q) <= len(shifts)
    else:
        Z = expand(chain, chain.S)
        assert pytest.approx(V @ K, abs=1e-10 * abs(Z).max()) == A @ Z
        assert pytest.approx(V @ H, abs=1e-10 * abs(Z).max()) == B @ Z
        assert len(Q) <= 1 + (2 if chain.B.any() else 1) * len(shifts)


@pytest.mark.parametrize(("identity", "growth"), [(True, 1), (False, 2)])
def test_the_right_method_grows_by_one_vector_when_b_bar_is_the_identity(identity, growth):
    rng = np.random.default_rng(0)
    A, B = (
        4 * np.eye(50) + random_complex(rng, 50, 50) / 5,
        None if identity else random_complex(rng, 50, 50) / 5,
    )
    family = Pencil(A, B, random_complex(rng, 50))
    chain = run_chain(family, "right", [0.1, 0.9, 1.4, 0.5], family.linearization)
    assert len(chain.basis.Q) == 1 + 4 * growth


@pytest.mark.parametrize("method", ["left", "right"])
@pytest.mark.parametrize("extraction", ["minres", "gmres"])
@pytest.mark.parametrize("functions", [[1, lambda mu: -mu], [1, 0.5]], ids=["pencil", "constant"])
def test_a_lucky_breakdown_is_a_success(method, extraction, functions):
    b = np.zeros(30)
    b[:2] = 1
    family = SplitFamily([np.diag(np.arange(3.0, 33)), np.eye(30)], functions, b)
    result = ps.solve(family, SPAN, 1e-12, method=method, extraction=extraction, stopping=ps.ThreeInARow())
    assert result.converged
    assert result.iterations <= 3
    assert result.model(0.4) == pytest.approx(np.linalg.solve(family.matrix(0.4), b), abs=1e-13)
