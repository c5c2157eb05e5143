"""Derivatives of a sweep, against JAX's own of dense direct solves, and against differences."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from support.families import random_complex

import paramsolve as ps
from paramsolve.backends import LUSolver, SplitFamily

jax = pytest.importorskip("jax")

import jax.numpy as jnp  # noqa: E402
from jax.experimental.sparse import BCOO, BCSR  # noqa: E402

from paramsolve.backends.jax import _host, response  # noqa: E402

N, MU = 60, np.array([*np.linspace(3, 0.5, 40), 3])
K = N**2 * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)) / 25


def problem(kind):
    rng = np.random.default_rng(0)
    B, C = random_complex(rng, N, 2), random_complex(rng, 3, N)
    skew = np.eye(N, k=1) * random_complex(rng, N) * (kind == "unsymmetric")
    C = np.vstack([B.T[::-1], 2j * B.T[:1]]) if kind == "collocated" else C
    return {"K": K + skew, "M": np.diag(rng.uniform(1, 2, N)), "B": B, "C": C, "loss": 0.05, "mu": MU}


def direct(matrices, functions, rhs, outputs, mu):
    def at(z):
        B, C, *g = (each(z) if callable(each) else each for each in (rhs, outputs, *functions))
        return C @ jnp.linalg.solve(sum(weight * A for weight, A in zip(g, matrices, strict=True)), B)

    return jax.lax.map(at, mu)


def objective(method, varying=False):
    def loss(given):
        functions = [1 + 1j * given["loss"], lambda z: -(z**2) * jnp.exp(-0.1j * given["loss"] * z)]
        B, C = given["B"], given["C"]
        ends = (lambda z: z * B, lambda z: C * jnp.exp(1j * z)) if varying else (B, C)
        y = method([given["K"], given["M"]], functions, *ends, given["mu"])
        return jnp.sum(abs(y + 1) ** 2 * jnp.cos(jnp.arange(y.size).reshape(y.shape)))

    return loss


def assert_close(found, expected, tol=1e-6):
    for a, b in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert a.dtype == b.dtype and np.linalg.norm(a - b) <= tol * np.linalg.norm(b)


@pytest.mark.parametrize(
    ("kind", "varying"),
    [
        ("unsymmetric", False),
        pytest.param("symmetric", False, marks=pytest.mark.slow),
        pytest.param("collocated", False, marks=pytest.mark.slow),
        pytest.param("symmetric", True, marks=pytest.mark.slow),
        pytest.param("unsymmetric", True, marks=pytest.mark.slow),
    ],
)
def test_the_gradient_in_everything_is_that_of_direct_solves(kind, varying):
    found, expected = (
        jax.jit(jax.value_and_grad(objective(method, varying)))(problem(kind))
        for method in (response, direct)
    )
    assert_close(found, expected)


def chain(density):
    """Element matrices that overlap, with entries outside the matrix as JAX pads with."""
    n = len(density) + 1
    ends = np.add.outer(np.arange(n - 1), [0, 1])
    indices = np.vstack(
        [np.stack(np.broadcast_arrays(ends[:, :, None], ends[:, None]), -1).reshape(-1, 2), [n, n]]
    )
    parts = (
        density[:, None] ** 3 * n * np.array([1, -1, -1.0001, 1.0001]),
        density[:, None] * np.array([2, 1, 1, 2]) / (6 * n),
    )
    return [(jnp.append(part.ravel(), 7.0), indices) for part in parts]


@pytest.mark.slow
def test_element_densities_in_sparse_matrices_against_differences_of_direct_solves():
    n, mu, rng = 400, np.linspace(1, 30, 60), np.random.default_rng(0)
    b, c, density, step = (
        np.eye(n)[30],
        np.eye(n)[300],
        rng.uniform(0.8, 1, n - 1),
        rng.uniform(0, 1e-6, n - 1),
    )

    def level(density):
        matrices = [BCOO(pair, shape=(n, n)) for pair in chain(density)]
        return jnp.log(abs(response(matrices, [1 + 0.03j, lambda z: -np.square(z)], b, c, mu))).sum()

    def exact(density):
        A, M = (scipy.sparse.csc_array((data[:-1], tuple(index[:-1].T))) for data, index in chain(density))
        return sum(np.log(abs(c @ scipy.sparse.linalg.spsolve((1 + 0.03j) * A - z**2 * M, b))) for z in mu)

    for gradient in jax.grad(level), jax.jit(jax.grad(level)):
        assert gradient(density) @ step == pytest.approx(
            (exact(density + step) - exact(density - step)) / 2, rel=1e-5
        )


@pytest.mark.parametrize("kind", ["collocated", "symmetric", "unsymmetric"])
def test_the_adjoint_takes_no_new_sweep_or_factors_where_it_need_not(kind, monkeypatch):
    given, solved, solve = problem(kind), [], LUSolver._solve
    monkeypatch.setattr(
        LUSolver, "_solve", lambda *a, **k: solved.append((a[0], k["transposed"])) or solve(*a, **k)
    )

    def sweep(M):
        return abs(
            response([given["K"], M], [1 + 0.05j, lambda z: -(z**2)], given["B"], given["C"], MU)
        ).sum()

    sweep(given["M"])
    plain, solved[:] = len(solved), []
    jax.grad(sweep)(given["M"])
    solvers, transposed = zip(*solved, strict=True)
    assert len(set(solvers)) == 1 and any(transposed) == (kind == "unsymmetric")
    assert kind != "collocated" or len(solved) == plain


@pytest.mark.slow
def test_real_problems_batches_and_jacobians_also_once_the_adjoint_is_gone(monkeypatch):
    monkeypatch.setattr(_host, "_KEPT", 1)
    b, mu = np.ones(N), np.linspace(0, 2, 3)

    def mapped(method, wrap):
        return jax.vmap(lambda k: method([wrap(K), np.eye(N)], [k, lambda z: z], b, b * k, mu))

    for wrap in BCSR.fromdense, scipy.sparse.csr_array:
        pair = mapped(response, wrap), mapped(direct, jnp.asarray)
        assert_close(*((f(jnp.array([1.0, 2.0])), jax.jacrev(f)(jnp.array([1.0, 2.0]))) for f in pair))


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"mu": 1.0}, "1-D array"),
        ({"functions": [1]}, "one function for each"),
        ({"functions": [1, lambda z: jnp.ones(2)]}, "function 1 must return one number"),
        ({"functions": [1, lambda z: 1 / (z - 3)]}, "function 1 .* NaN or infinite"),
        ({"matrices": [K, K[1:]]}, "square and of one shape"),
        ({"matrices": [K, K * np.nan]}, "matrix 1 holds NaN"),
        ({"outputs": np.ones((N, 1))}, r"\(q, 60\)"),
        ({"outputs": np.full(N, np.nan)}, "outputs hold NaN"),
    ],
)
def test_bad_arguments(change, told):
    good = {"matrices": [K, K], "functions": [1, 1j], "rhs": K[0], "outputs": K[1], "mu": MU}
    with pytest.raises(ps.InputError, match=told):
        response(**good | change)


def test_a_missed_tolerance_raises_also_under_jit():
    def sweep(k):
        return response([K, np.eye(N)], [k, lambda z: 1j * z], np.ones(N), K[0], MU, tol=1e-17)

    with pytest.raises(ps.ConvergenceError):
        sweep(1.0)
    with pytest.raises(Exception, match="Missed tol"):
        jax.jit(sweep)(1.0).block_until_ready()


@pytest.mark.parametrize("transform", [jax.grad, jax.jit])
@pytest.mark.parametrize(
    "call",
    [
        lambda k: SplitFamily([k * K], [1], K[0]),
        lambda k: SplitFamily([k * BCOO.fromdense(K, nse=3 * N)], [1], K[0]),
        lambda k: SplitFamily([K], [1], k * K[0]),
        lambda k: ps.solve(SplitFamily([K], [k], K[0]), (1, 2)),
        lambda k: ps.solve(SplitFamily([K], [lambda z: k * z], K[0]), (1, 2)),
        lambda k: ps.solve(SplitFamily([K], [1], K[0]), (k, 2)),
        lambda k: ps.solve(SplitFamily([K], [1], K[0]), (1, 2), outputs=k * K[:1]),
        lambda k: ps.solve(SplitFamily([K], [1], K[0]), (1, 2)).model(k),
    ],
)
def test_tracing_the_solver_itself_points_to_response(call, transform):
    with pytest.raises(ps.InputError, match=r"backends\.jax\.response"):
        transform(call)(1.0)


def test_an_output_that_differs_from_the_load_only_in_small_units_gets_its_own_adjoint():
    units = np.array([1e9, 1e-9])
    A = units[:, None] * np.array([[2.0, 1], [1, 3]]) * units
    assert float(
        jax.grad(lambda k: response([A], [k], units * [1, 0], units, [1.0])[0])(1.0)
    ) == pytest.approx(-0.4)


def test_a_singular_point_is_named():
    with pytest.raises(ps.ConvergenceError, match="singular"):
        response([np.diag([1.0, 2, 3]), np.eye(3)], [1, lambda z: -z], np.ones(3), np.ones(3), [0, 2, 4])
