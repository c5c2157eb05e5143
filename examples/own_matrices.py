"""Sweep the response of a damped chain of masses, and find its resonances."""

import numpy as np
import scipy.sparse
from matplotlib.figure import Figure

import paramsolve
from paramsolve.backends import SplitFamily

n = 2000
K = n**2 * scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
M = scipy.sparse.eye_array(n)
force = np.linspace(0, 1, n)

# P(omega) = K - (omega^2 + 0.2 i omega) M
family = SplitFamily([K, M], [1, lambda omega: -(omega**2) - 0.2j * omega], force)
result = paramsolve.solve(family, (1.0, 14.0), tol=1e-6)
print(result.message)

omega = np.linspace(1, 14, 1000)
response = result.model(omega)[:, n // 5]
poles = result.model.poles()
print("poles:", np.round(poles, 4))

figure = Figure(figsize=(6.4, 4.4), layout="constrained")
top, bottom = figure.subplots(2, sharex=True)
top.semilogy(omega, abs(response))
top.set_ylabel("displacement")
bottom.semilogy(omega, result.model.residual(omega), color="C1")
bottom.set(xlabel="ω", ylabel="true residual")
figure.savefig("own_matrices.png")
