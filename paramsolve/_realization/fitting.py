"""Fit samples at s = i mu by stable poles that all responses share.

B. Gustavsen and A. Semlyen, "Rational approximation of frequency domain responses by vector fitting", with
the relaxation of B. Gustavsen, "Improving the pole relocating properties of vector fitting". An array of
poles holds the real ones, and of each conjugate pair the one above the real axis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._linalg import norms
from .._types import Array

# So many combinations of the responses, the largest, decide where the poles go.
_COMBINATIONS = 12
# No pole gets less damping than this part of its frequency.
_LEAST_DAMPING = 1e-12


class Fit(NamedTuple):
    """The sum of ``constant``, of residues[k] / (s - poles[k]), and for a complex pole of its conjugate."""

    poles: Array
    residues: Array
    constant: Array

    def __call__(self, mu: Array) -> Array:
        coefficients = np.concatenate(
            [self.residues.real, self.residues[self.poles.imag > 0].imag, [self.constant]]
        )
        return np.tensordot(_fractions(self.poles, mu), coefficients, 1)


def _fractions(poles: Array, mu: Array) -> Array:
    """Return the functions that the real parts of the residues multiply, their imaginary parts, and 1."""
    s, pair = 1j * mu[:, None], poles.imag > 0
    own, mirrored = 1 / (s - poles), pair / (s - poles.conj())
    return np.hstack([own + mirrored, 1j * (own - mirrored)[:, pair], np.ones_like(s)])


def _stacked(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])


def stable(poles: Array) -> Array:
    """Keep one of each conjugate pair, and mirror it into the left half plane."""
    poles = poles[poles.imag >= 0]
    return -np.maximum(abs(poles.real), _LEAST_DAMPING * abs(poles) + 1e-300) + 1j * poles.imag


def with_residues(poles: Array, mu: Array, y: Array, restraint: float) -> Fit:
    """Fit y, of shape (len(mu), q, p), by least squares.

    Outside the range, the size of the fit counts as an error with the weight ``restraint``.
    """
    low, high = mu.min(), mu.max()
    outside = np.concatenate(
        [low * np.linspace(0, 1, 20), high * np.geomspace(1, 1e4, 40), abs(poles), poles.imag]
    )
    outside = outside[(outside < low) | (outside > high)]
    columns = _stacked(np.vstack([_fractions(poles, mu), restraint * _fractions(poles, outside)]))
    values = _stacked(np.vstack([y.reshape(len(y), -1), np.zeros((len(outside), y[0].size))]))
    sizes = norms(columns)
    found = scipy.linalg.lstsq(columns / sizes, values, 1e-14, lapack_driver="gelsy")[0] / sizes[:, None]
    residues = found[: len(poles)] + 0j
    residues[poles.imag > 0] += 1j * found[len(poles) : -1]
    return Fit(poles, residues.reshape(-1, *y.shape[1:]), found[-1].reshape(y.shape[1:]))


def relocated(poles: Array, mu: Array, y: Array) -> Array:
    """Return the zeros of the function w with these poles for which w y has them too, as nearly as can be."""
    y, fractions = y.reshape(len(y), -1), _fractions(poles, mu)
    y = y @ np.linalg.svd(_stacked(y), full_matrices=False)[2][:_COMBINATIONS].T
    sizes = norms(fractions)
    fractions = fractions / sizes
    Q, rows = np.linalg.qr(_stacked(fractions))[0], []
    for response in y.T:
        weighted = _stacked(response[:, None] * fractions)
        rows.append(np.linalg.qr(weighted - Q @ (Q.T @ weighted), mode="r"))
    # The mean of w is 1, which rules out w = 0.
    weight = np.linalg.norm(y) / len(y)
    system = np.vstack([*rows, weight * fractions.real.sum(axis=0)])
    w = (
        np.linalg.lstsq(system, weight * len(y) * (np.arange(len(system)) == len(system) - 1), 1e-15)[0]
        / sizes
    )
    pair, count = np.flatnonzero(poles.imag > 0), len(poles)
    second = count + np.arange(len(pair))
    A, b = np.diag(np.append(poles.real, poles.real[pair])), np.append(1.0 + (poles.imag > 0), 0 * pair)
    A[pair, second], A[second, pair] = poles.imag[pair], -poles.imag[pair]
    return stable(np.linalg.eigvals(A - np.outer(b, w[:-1]) / np.copysign(max(abs(w[-1]), 1e-8), w[-1])) + 0j)
