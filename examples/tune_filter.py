"""Choose the permittivities of the iris filter's two posts, so that it passes a band."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import paramsolve
from paramsolve.backends import ParametricFamily
from paramsolve.backends.jax import to_jax

jax.config.update("jax_enable_x64", True)

parts = runpy.run_path(str(Path(__file__).with_name("iris_filter.py")))
K, M, W, B, POSTS = (parts[name] for name in ("K", "M", "W", "B", "POSTS"))
SPAN, PASSBAND, BOUNDS, BEFORE = (8.5, 11.0), (9.55, 9.75), [(1.0, 8.0)] * 2, np.array([2.0, 2.0])


def k2(f):
    return (2 * np.pi * f / 299.792458) ** 2


def beta(f):
    return np.sqrt(k2(f) - (np.pi / 22.86) ** 2)


# M has both posts at the permittivity 2, and each post's own mass adds the rest.
functions = [1, lambda f, p: -k2(f), lambda f, p: 1j * beta(f)]
functions += [lambda f, p, post=post: -k2(f) * (p[post] - 2) for post in (0, 1)]
family = ParametricFamily([K, M, W, *POSTS], functions, lambda f, p: 2j * beta(f) * B[:, 0])
result = paramsolve.solve_parametric(family, SPAN, BOUNDS, 1e-3, outputs=B.T)
print(result.message)

waves, band = to_jax(result.outputs), np.linspace(*PASSBAND, 9)


def reflected(p):
    """The mean of |S11|^2 over the passband."""
    return jnp.mean(abs(waves(band, p)[:, 0] - 1) ** 2)


fit = minimize(jax.jit(jax.value_and_grad(reflected)), BEFORE, jac=True, bounds=BOUNDS)
print(f"The posts {fit.x.round(2)} reflect {fit.fun:.1%} of the band; before it was {reflected(BEFORE):.1%}.")

f = np.linspace(*SPAN, 500)
figure = Figure(figsize=(6.4, 3.2), layout="constrained")
panel = figure.add_subplot(xlabel="frequency (GHz)", ylabel="S21 (dB)", ylim=(-35, 1))
panel.axvspan(*PASSBAND, color="0.9")
for label, p in ("before", BEFORE), ("after", fit.x):
    panel.plot(f, 20 * np.log10(abs(result.outputs(f, p)[:, 1])), label=label)
panel.legend()
figure.savefig("tune_filter.png")
