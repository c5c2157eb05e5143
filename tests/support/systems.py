"""Small stable systems in the forms that control engineers store, with their exact responses."""

import numpy as np
import scipy.linalg

FORMS = "companion", "modal", "balanced"


def random_system(seed, order, form, scale):
    """A, B and C of a system whose poles lie within a decade of ``scale``, and its transfer function."""
    rng = np.random.default_rng(seed)
    pairs = rng.integers(0, order // 2 + 1)
    upper = (
        10 ** rng.uniform(-1, 1, pairs) * 1j * np.exp(1j * np.arcsin(10 ** rng.uniform(-2.5, -0.1, pairs)))
    )
    real = -(10 ** rng.uniform(-1, 1, order - 2 * pairs))
    poles, count = np.concatenate([upper, upper.conj(), real]), rng.integers(0, order)
    zeros = rng.choice([-1, 0, 1], count) * 10 ** rng.uniform(-1, 1, count)

    def transfer(omega):
        s = 1j * np.asarray(omega)[..., None] / scale
        return np.prod(s - zeros, axis=-1) / np.prod(s - poles, axis=-1)

    if form == "companion":
        A = scipy.linalg.companion(np.poly(scale * poles).real)
        numerator = np.atleast_1d(np.poly(scale * zeros)) * scale ** float(order - count)
        return A, np.eye(order, 1), np.pad(numerator, (order - count - 1, 0))[None], transfer
    residues = np.array([np.prod(p - zeros) / np.prod(p - np.delete(poles, k)) for k, p in enumerate(poles)])
    A = scipy.linalg.block_diag(*([[p.real, -p.imag], [p.imag, p.real]] for p in upper), *real)
    B = np.append(np.tile([1.0, 0], pairs), np.ones(len(real)))[:, None]
    C = np.append(2 * residues[:pairs].conj().view(float), residues[2 * pairs :].real)[None]
    if form == "balanced":
        roots = []
        for matrix, ports in ((A, B), (A.T, C.T)):
            values, vectors = np.linalg.eigh(scipy.linalg.solve_continuous_lyapunov(matrix, -ports @ ports.T))
            roots.append(vectors * np.sqrt(np.maximum(values, 1e-15 * values.max())))
        _, sizes, right = np.linalg.svd(roots[1].T @ roots[0])
        T = roots[0] @ right.T / np.sqrt(sizes)
        A, B, C = np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T
    return scale * A, scale**0.5 * B, scale**0.5 * C, transfer


def by_lu(A, B, C, omega):
    """The response of a system with one input and one output, by a plain dense solve at each omega."""
    return np.array([(C @ np.linalg.solve(1j * w * np.eye(len(A)) - A, B)).item() for w in omega])
