"""A matrix-free back end: waves on a ring with an absorbing patch that reacts with a delay.

P(mu) u = -u'' + (1 - mu^2) u - i mu exp(i tau mu) a(x) u, with u'' taken by FFT.
"""

import numpy as np
from matplotlib.figure import Figure

import paramsolve
from paramsolve.backends import IterativeSolver
from paramsolve.testing import check_backend


class Ring:
    def __init__(self, n, tau=0.3):
        self.x = 2 * np.pi * np.arange(n) / n
        self.symbol = 1 + np.fft.fftfreq(n, 1 / n)[:, None] ** 2
        self.patch = 2 * np.exp(-4 * (self.x[:, None] - 4) ** 2)
        self.tau = tau

    def filter(self, u, symbol):
        return np.fft.ifft(symbol * np.fft.fft(u, axis=0), axis=0)

    # NonlinearFamily: P(mu) and b(mu). Vectors come in blocks of shape (n, k).
    def apply(self, mu, u):
        weights = self.weights(np.array([mu]))[0]
        return sum(weight * self.apply_coefficient(j, u) for j, weight in enumerate(weights))

    def rhs(self, mu):
        return np.exp(-20 * (self.x - 1) ** 2)

    # CoefficientApplier: the split form P(mu) = sum_j weights(mu)[j] C_j.
    def weights(self, mu):
        return np.column_stack([np.ones(len(mu)), -(mu**2), -1j * mu * np.exp(1j * self.tau * mu)])

    def apply_coefficient(self, index, u):
        if index == 0:
            return self.filter(u, self.symbol)
        return u.copy() if index == 1 else self.patch * u

    # A preconditioner: the inverse of P(shift) with the patch spread over the whole ring.
    def preconditioner(self, shift):
        return lambda u: self.filter(u, 1 / (self.symbol - shift**2 - 0.3j * shift))


ring = Ring(256)
solver = IterativeSolver(ring, preconditioner=ring.preconditioner)  # an InexactShiftSolver
check_backend(ring, (0.5, 4.0), solver=solver)

result = paramsolve.solve(ring, (0.5, 4.0), tol=1e-8, solver=solver)
print(result.message)

mu = np.linspace(0.5, 4, 400)
figure = Figure(figsize=(6.4, 3.6), layout="constrained")
panel = figure.add_subplot(xlabel="μ", ylabel="x")
image = panel.pcolormesh(mu, ring.x, np.log10(abs(result.model(mu))).T, vmin=-2)
figure.colorbar(image, label="log10 |u|")
figure.savefig("own_backend.png")
