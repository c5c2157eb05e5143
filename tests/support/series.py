"""Exact solutions for the unit sphere, as series in spherical harmonics."""

import numpy as np
from scipy.special import eval_legendre, j1, spherical_jn, spherical_yn, struve


def hankel(n, x, derivative=False):
    return spherical_jn(n, x, derivative) + 1j * spherical_yn(n, x, derivative)


def coefficients(kappa, admittance):
    """The orders and the coefficients of the scattered wave. Admittance 0 is hard and None is soft."""
    n = np.arange(int(kappa + 6 * np.cbrt(kappa)) + 8)
    if admittance is None:
        return n, -spherical_jn(n, kappa) / hankel(n, kappa)
    top = spherical_jn(n, kappa, True) + 1j * admittance * spherical_jn(n, kappa)
    return n, -top / (hankel(n, kappa, True) + 1j * admittance * hankel(n, kappa))


def far_field(kappa, cosines, admittance=None):
    """The far field of a unit plane wave, at the given cosines of the angle from its direction."""
    n, a = coefficients(kappa, admittance)
    return eval_legendre(n, np.asarray(cosines)[:, None]) @ ((2 * n + 1) * a) / (1j * kappa)


def scattered_field(kappa, points, admittance=None):
    """The scattered pressure of the wave exp(i kappa z)."""
    n, a = coefficients(kappa, admittance)
    r = np.linalg.norm(points, axis=1, keepdims=True)
    return (eval_legendre(n, points[:, 2:] / r) * hankel(n, kappa * r)) @ ((2 * n + 1) * 1j**n * a)


def radiated_far_field(kappa, cosines, order):
    """The far field of the normal velocity P_order(cos theta), for density times sound speed 1."""
    return 1j * (-1j) ** (order + 1) * eval_legendre(order, cosines) / (kappa * hankel(order, kappa, True))


def layered(kappa, cosines, layers, core=None):
    """The far field of a unit wave on concentric fluids, each (radius, wavenumber ratio, density ratio).

    They go inward. ``core`` is (radius, "soft" or "hard"). ``kappa`` may be complex.
    """
    n = np.arange(int(abs(kappa) + 6 * np.cbrt(abs(kappa))) + 8)
    # The pressure, and its derivative over the density, up to a factor.
    state, inner = None, None
    if core:
        state, inner = np.outer([0, 1] if core[1] == "soft" else [1, 0], np.ones(len(n))), core[0]
    for radius, ratio, density in [*layers[::-1], (None, 1, 1)]:
        k = kappa * ratio

        def waves(r, k=k, density=density):
            return np.array([[f(n, k * r), k / density * f(n, k * r, True)] for f in (spherical_jn, hankel)])

        a = 0
        if state is not None:
            j, h = waves(inner)
            a = -(j[1] * state[0] - j[0] * state[1]) / (h[1] * state[0] - h[0] * state[1])
        if radius:
            j, h = waves(radius)
            state, inner = j + a * h, radius
    return eval_legendre(n, np.asarray(cosines)[:, None]) @ ((2 * n + 1) * a) / (1j * kappa)


def sphere_impedance(kappa, order):
    """The pressure over the normal velocity P_order(cos theta), for density times sound speed 1."""
    return 1j * hankel(order, kappa) / hankel(order, kappa, True)


def piston_impedance(kappa):
    """The same for the mean pressure on the unit disc in a baffle."""
    return 1 - j1(2 * kappa) / kappa - 1j * struve(1, 2 * kappa) / kappa


def hrtf(kappa, distance, cosines):
    """The pressure on the rigid sphere from a point source, over that at its center without it."""
    n = np.arange(int(kappa + 6 * np.cbrt(kappa)) + 14)
    terms = (2 * n + 1) * hankel(n, kappa * distance) / hankel(n, kappa, True)
    return -distance / kappa * np.exp(-1j * kappa * distance) * (eval_legendre(n, np.c_[cosines]) @ terms)


def hrtfs(file, hertz, radius):
    """That for the sources and the ears of a SOFA file, at 343 m/s: (sources, ears, frequencies)."""
    (azimuth, elevation), distance = np.radians(file.SourcePosition[:, :2].T), file.SourcePosition[0, 2]
    ways = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)[:, None]
    ears = file.ReceiverPosition[..., 0] / np.linalg.norm(file.ReceiverPosition, axis=1)
    found = [hrtf(2 * np.pi * f / 343 * radius, distance / radius, (ways @ ears.T).ravel()) for f in hertz]
    return np.transpose(found).reshape(len(ways), 2, -1)
