"""Scatter a plane wave off a rigid hull, from 20 to 200 Hz."""

import numpy as np

from paramsolve.problems.bem import PlaneWave, Scattering, export, plots, shapes

mesh = shapes.hull(3000)  # or Mesh.read("hull.stl", unit="mm")
problem = Scattering(mesh, PlaneWave((-1, 0, -0.7)), boundary="hard")
print(problem.plan(frequencies=(20, 200)))

sweep = problem.sweep(frequencies=(20, 200), tol=1e-4)
print(sweep.result.message)
strength = sweep.target_strength(frequencies=[50, 100, 200])
print("target strength (dB):", strength.round(2))

wavenumbers = np.linspace(*sweep.wavenumbers, 400)
export.write_response("response.csv", sweep, wavenumbers)
plots.plot_response(sweep, wavenumbers, title="Rigid hull").savefig("own_mesh.png")
plots.plot_slice(sweep, wavenumbers[-1], width=9, title="Rigid hull").savefig("own_mesh_field.png")
sweep.save("hull.h5")
