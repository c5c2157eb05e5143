"""Find the peak of a sphere's backscatter by Newton's method on its gradient."""

import jax
import numpy as np
from matplotlib.figure import Figure

from paramsolve.backends.jax import to_jax
from paramsolve.problems.bem import PlaneWave, Scattering, shapes

jax.config.update("jax_enable_x64", True)

sweep = Scattering(shapes.sphere(1280), PlaneWave((0, 0, 1)), "hard").sweep(wavenumbers=(0.5, 3.0))
far_field = to_jax(sweep.far_field_model([(0, 0, -1)]))


def power(wavenumber):
    return abs(far_field(wavenumber)[0]) ** 2


slope, curvature = jax.jit(jax.grad(power)), jax.jit(jax.hessian(power))
path = [2.45]
for _ in range(6):
    path.append(float(path[-1] - slope(path[-1]) / curvature(path[-1])))
peak = path[-1]
print(f"peak at wavenumber {peak:.4f}")

grid = np.linspace(0.5, 3, 300)
figure = Figure(figsize=(6.4, 3.2), layout="constrained")
panel = figure.add_subplot(xlabel="wavenumber (1/m)", ylabel="backscatter |f|² (m²)")
panel.plot(grid, jax.vmap(power)(grid))
panel.plot(path, [power(k) for k in path], "o")
figure.savefig("find_peak.png")
