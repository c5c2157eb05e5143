"""Small complex, non-symmetric problems, and direct checks of a model."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from paramsolve._costs import _GROWTH, capacity
from paramsolve.backends import ParametricFamily, SplitFamily

SPAN = (0.0, 1.5)
each_method = pytest.mark.parametrize("method", ["left", "right"])
each_extraction = pytest.mark.parametrize("extraction", ["minres", "gmres"])


def random_complex(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def nonlinear(n=40, seed=0, varying=False, columns=None):
    """A family with a polynomial, an exponential and a rational term."""
    rng = np.random.default_rng(seed)
    matrices = [random_complex(rng, n, n) / np.sqrt(n) * size for size in (0.5, 0.3, 0.2, 0.2)]
    matrices[0] += 2 * np.eye(n)
    b, c = random_complex(rng, 2, n, *([columns] if columns else []))
    functions = [1, lambda mu: mu**2, lambda mu: np.exp(1j * mu), lambda mu: 3 / (mu + 4 - 1j)]
    return SplitFamily(matrices, functions, (lambda mu: b + np.cos(2 * mu) * c) if varying else b)


def resonant(damping, n=60, seed=0):
    """A - mu I with known eigenvalues, three of them near the range (0, 1.5)."""
    rng = np.random.default_rng(seed)
    values = np.append([0.3117, 0.8461, 1.2093], rng.uniform(4, 9, n - 3)) - 1j * damping
    vectors = np.eye(n) + 0.3 * rng.standard_normal((n, n)) / np.sqrt(n)
    A = vectors * values @ np.linalg.inv(vectors)
    return SplitFamily([A, np.eye(n)], [1, lambda mu: -mu], rng.standard_normal(n)), values[:3]


def direct_residuals(family, model, points):
    """The relative residual at each point, the largest over the right-hand sides."""
    return np.array(
        [
            np.max(
                np.linalg.norm(family.rhs(mu) - family.matrix(mu) @ x, axis=0)
                / np.linalg.norm(family.rhs(mu), axis=0)
            )
            for mu, x in zip(np.asarray(points).tolist(), model(points), strict=True)
        ]
    )


def worst_residual(family, result, span=SPAN, count=101):
    return direct_residuals(family, result.model, np.linspace(*span, count)).max()


def modal_chain(count, damping=1e-3, columns=None, seed=0, viscous=False):
    """K - mu^2 M with ``count`` resonances in (1, 10) and more above. Also returns those poles."""
    rng = np.random.default_rng(seed)
    natural = np.append(np.sort(rng.uniform(1, 10, count)), np.linspace(10.5, 60, 150))
    n = len(natural)
    mixing = scipy.sparse.diags_array([np.ones(n), rng.uniform(-0.5, 0.5, n - 1)], offsets=[0, 1])
    K, C, M = (mixing @ scipy.sparse.diags_array(natural**power) @ mixing.T for power in (2, 1, 0))
    b = rng.standard_normal((n, columns) if columns else n)
    if viscous:
        family = SplitFamily([K, C, M], [1, lambda mu: 2j * damping * mu, lambda mu: -mu * mu], b)
        return family, natural[:count] * (np.sqrt(1 - damping**2) + 1j * damping)
    family = SplitFamily([K, M], [1 + 2j * damping, lambda mu: -mu * mu], b)
    return family, natural[:count] * np.sqrt(1 + 2j * damping)


def largest_basis(tol):
    """What a piece of one load may grow to: a full basis, and the steps up to the next measurement."""
    return np.ceil((1 + _GROWTH) * capacity(1, tol)) + 1


def around(poles, count=100):
    """Values of mu at and beside each peak, and at random in (1, 10)."""
    peaks = poles.real[:, None] + poles.imag[:, None] * [-1, 0, 1]
    return np.append(peaks, np.random.default_rng(1).uniform(1, 10, count)).clip(1, 10)


def guide(cutoffs=(1.0,), n=40, varying=True):
    """A lossy line whose ends lead into ports with these cut-offs. A varying load vanishes at the first."""
    h, x = 5 / n, np.linspace(0, 1, n)
    stiffness = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) / h + h * np.eye(n)
    ports = [np.diag(np.eye(n)[-k] + np.eye(n)[k - 1]) for k in range(1, len(cutoffs) + 1)]
    decays = [lambda k, c=c: np.sqrt(c * c - k * k + 0j) for c in cutoffs]
    load = (lambda k: decays[0](k) * np.eye(n)[0]) if varying else np.eye(n)[0]
    mass = h * np.diag(1 + (1 - 0.3j) * (abs(x - 0.4) < 0.1))
    return SplitFamily([stiffness, mass, *ports], [1, lambda k: -k * k, *decays], load)


def state_space(order=12, inputs=2, outputs=3, seed=0):
    """A real and stable A, B, C with resonances in (1, 10) and two real poles, and its family."""
    rng = np.random.default_rng(seed)
    blocks = [w * np.array([[-0.02, 1], [-1, -0.02]]) for w in rng.uniform(1, 10, order // 2 - 1)]
    mixing = np.eye(order) + 0.3 * rng.standard_normal((order, order)) / order**0.5
    A = mixing @ scipy.linalg.block_diag(*blocks, -0.7, -4.0) @ np.linalg.inv(mixing)
    B, C = rng.standard_normal((order, inputs)), rng.standard_normal((outputs, order))
    return A, B, C, SplitFamily([np.eye(order), A], [lambda w: 1j * w, -1], B)


def rod(n, loss=0.02, diffusion=False):
    """A rod whose second half has the stiffness p[0], and whose middle third has the density p[1]."""
    slopes, x = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n, n)) * n, np.arange(n) / n
    K = [slopes.T @ scipy.sparse.diags_array(1.0 * own) @ slopes for own in (x < 0.5, x >= 0.5)]
    M = [scipy.sparse.diags_array(1.0 * own) for own in (abs(x - 0.5) > 1 / 6, abs(x - 0.5) <= 1 / 6)]
    stiff, inertia = (1 + 1j * loss if loss else 1), (lambda z: 1j * z) if diffusion else (lambda z: -z * z)
    functions = [stiff, lambda z, p: stiff * p[0], lambda z, p: inertia(z), lambda z, p: inertia(z) * p[1]]
    return ParametricFamily([*K, *M], functions, np.exp(-99 * (x - 0.8) ** 2))
