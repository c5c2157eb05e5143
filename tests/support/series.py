"""Exact solutions for the unit sphere, as series in spherical harmonics."""

import numpy as np
from scipy.special import eval_legendre, spherical_jn, spherical_yn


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
