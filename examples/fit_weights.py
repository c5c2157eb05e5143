"""Choose the weights of five loudspeakers beside a rigid body, for a flat response at a microphone."""

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

from paramsolve.backends.jax import to_jax
from paramsolve.problems.bem import PointSource, Scattering, shapes

jax.config.update("jax_enable_x64", True)

speakers = [PointSource((x, 0, -1.5)) for x in (-2, -1, 0, 1, 2)]
microphone, grid = (0.7, 0, 2.0), np.linspace(1, 3, 60)
sweep = Scattering(shapes.sphere(720), speakers, "hard").sweep(wavenumbers=(1, 3))
scattered = to_jax(sweep.scattered_field_model([microphone]))
incident = sweep.incident_field([microphone], grid)
target = 0.05 * np.exp(4.2j * grid)  # a flat level, delayed by a path of 4.2 m


def response(parts):
    weights = parts[:5] + 1j * parts[5:]
    return (scattered(grid) + incident)[:, 0] @ weights


def misfit(parts):
    error = response(parts) - target
    return jnp.vdot(error, error).real / np.vdot(target, target).real


fit = minimize(jax.jit(jax.value_and_grad(misfit)), np.zeros(10), jac=True, options={"gtol": 1e-9})
weights = fit.x[:5] + 1j * fit.x[5:]
print(f"relative misfit {np.sqrt(fit.fun):.3f} with weights", weights.round(2))

figure = Figure(figsize=(6.4, 3.2), layout="constrained")
panel = figure.add_subplot(xlabel="wavenumber (1/m)", ylabel="pressure level (Pa)", ylim=(0, 0.12))
panel.plot(grid, abs(response(np.append(np.ones(5), np.zeros(5)))), label="equal weights")
panel.plot(grid, abs(response(fit.x)), label="fitted weights")
panel.plot(grid, abs(target), "k:", label="target")
panel.legend()
figure.savefig("fit_weights.png")
