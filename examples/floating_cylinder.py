"""The added mass and damping of a heaving cylinder in water waves, from a few of Capytaine's assemblies."""

import capytaine as cpt
import matplotlib.pyplot as plt
import numpy as np

import paramsolve
from paramsolve.backends import BlackBoxFamily

mesh = cpt.mesh_vertical_cylinder(length=2, radius=1, resolution=(4, 24, 10)).immersed_part()
engine, upward = cpt.DefaultMatrixEngine(), mesh.faces_normals[:, 2]
n = len(upward)


def matrix(omega):
    """The sources on the hull, and as one more unknown the integral of their potential."""
    S, K = engine.build_matrices(
        mesh,
        mesh,
        free_surface=0.0,
        water_depth=np.inf,
        wavenumber=omega**2 / 9.81,
        adjoint_double_layer=True,
    )
    return np.block([[np.array(K), np.zeros((n, 1))], [(upward * mesh.faces_areas) @ np.array(S), 1]])


family = BlackBoxFamily(matrix, np.append(upward, 0), costly=True)
result = paramsolve.solve(family, (0.5, 4.0), 1e-3, outputs=np.eye(1, n + 1, n))
print(result.message)

omega = np.linspace(0.5, 4.0, 200)
force = 1000 * result.outputs(omega)[:, 0]
plt.plot(omega, force.real, label="added mass (kg)")
plt.plot(omega, omega * force.imag, label="damping (kg/s)")
plt.xlabel("ω (rad/s)")
plt.legend()
plt.savefig("floating_cylinder.png")
