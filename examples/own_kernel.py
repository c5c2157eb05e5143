"""Light on a glass ball, by the discrete dipole approximation: a 3 by 3 kernel on the H-tensor."""

import numpy as np
from matplotlib.figure import Figure

import paramsolve
from paramsolve.backends.hierarchical import PointMatrix, TensorFamily, build_tensor

# Dipoles on a cubic lattice fill the unit ball. Each has the polarizability of Clausius and Mossotti.
spacing, permittivity = 0.23, 2.25
lattice = spacing * np.mgrid[-4:5, -4:5, -4:5].reshape(3, -1).T
points = lattice[np.linalg.norm(lattice, axis=1) <= 1]
alpha = 3 * spacing**3 / (4 * np.pi) * (permittivity - 1) / (permittivity + 2)


def dipole_field(k, x, y):
    """The electric field at x of unit dipoles at y. Its last two axes are for the components."""
    r = np.linalg.norm(x - y, axis=-1)[..., None, None]
    along = (x - y)[..., :, None] * (x - y)[..., None, :] / r**2
    kr = k[..., None, None] * r
    return np.exp(1j * kr) / r**3 * (kr**2 * (np.eye(3) - along) + (1j * kr - 1) * (np.eye(3) - 3 * along))


def equation(k, E, times):
    """The field at each dipole, less what the others send there. ``times`` multiplies by the tensor."""
    return E - alpha * times(k, [E] * len(k))


def incident(k):
    """A plane wave along z, polarized along x."""
    return np.outer(np.exp(1j * k * points[:, 2]), [1, 0, 0]).ravel()


band, tol = (0.5, 2.5), 1e-4
tensor = build_tensor(PointMatrix(points, dipole_field, symmetric=True, components=3), band, tol)
family = TensorFamily(tensor, incident, equation)
result = paramsolve.solve(family, band, tol, keep_products=True)
print(result.message)

# The optical theorem gives the power that the ball takes from the wave.
k = np.linspace(*band, 100)
extinction = [4 * each * alpha * np.vdot(incident(each), result.model(each)).imag for each in k]
figure = Figure(figsize=(6.4, 3.6), layout="constrained")
figure.add_subplot(xlabel="wavenumber times radius", ylabel="extinction efficiency").plot(k, extinction)
figure.savefig("own_kernel.png")
