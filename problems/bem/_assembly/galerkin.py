"""Blocks of Galerkin matrices, to a tolerance."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import padded

from .close import CloseScratch, add_close
from .combination import Combination
from .lanes import Scratch, series_reach
from .regular import add_separated
from .rules import rule_set
from .series import series, series_length, series_reaches
from .singular import add_touching
from .singular_rules import singular_rules
from .space import Space

# Errors allowed in one pair of triangles, relative to the tolerance. They were set against dense
# rows of much higher order, on irregular meshes.
_REGULAR_SHARE, _SERIES_SHARE, _SINGULAR_SHARE, _CLOSE_SHARE = 12.0, 0.8, 1.5, 0.5
# The errors that come of the waves are alike in all pairs, and add up.
_WAVE_SHARE = 1.8
# Up to this kappa times radius, the power series of touching triangles lose under a digit.
_SINGLE_REACH = 1.2
# Keeps two threads from building the same rules.
_LOCK = threading.Lock()


class Galerkin:
    """Integrates a :class:`Combination` against the functions of a test space."""

    def __init__(
        self, test: Space, wavenumber: float, tol: float, dtype: Any, wave_tol: float | None = None
    ) -> None:
        """Prepare for wavenumbers up to ``wavenumber``, in the working precision ``dtype``.

        ``wave_tol`` is the tolerance at that wavenumber, if lower ones need a tighter ``tol``.
        """
        self.test, self.tol, self.dtype = test, tol, np.dtype(dtype)
        largest, wave_tol = float(test.mesh.radii.max()), wave_tol or tol
        self.rules = rule_set(_REGULAR_SHARE * tol, wavenumber, largest, _WAVE_SHARE * wave_tol)
        self._reach = series_reach(_SERIES_SHARE * wave_tol) / wavenumber
        self._touching_dtype = self.dtype if wavenumber * largest <= _SINGLE_REACH else np.dtype(float)
        # Two points of touching triangles are nearly always within 3 radii of each other.
        self._powers = series_length(3 * wavenumber * largest, wave_tol)
        self._reaches = (
            series_reaches(series_length(6 * wavenumber * largest, wave_tol), wave_tol) / wavenumber
        )

    def block(
        self, rows: Array, trial: Space, columns: Array, operator: Combination, kappa: Array, scale: float
    ) -> Array:
        """Return entries of shape (rows, columns, wavenumbers).

        Errors are measured against ``scale`` times the mass matrix.
        """
        mesh, nodes, adjoint = self.test.mesh, operator.at(kappa), operator.adjoint
        parts = np.zeros((len(rows), len(columns), padded(2 * len(nodes))), dtype=self.dtype)
        out = parts.view(np.result_type(self.dtype, np.complex64))
        (tests, row_slots), (trials, column_slots) = self.test.support(rows), trial.support(columns)
        # The triangles in a register share a rule and a number of terms, so those of one size stay together.
        terms = np.searchsorted(self._reach, mesh.radii[trials] + np.median(mesh.radii[tests]))
        order = np.lexsort(
            [(terms + 1) // 2, (mesh.radii[trials, None] <= self.rules.max_radius).argmax(axis=1)]
        )
        trials = trials[order]
        sides = mesh, tests, row_slots, trials, column_slots[order]
        left = np.zeros((len(tests), len(trials)), dtype=np.int8)
        work = Scratch.build(self.rules, self._reach, kappa, len(rows), len(tests), self.dtype)
        add_separated(*sides, self.rules, work, operator, parts, left)
        marked = np.flatnonzero(left)
        pairs = np.column_stack([*np.divmod(marked, len(trials)), left.ravel()[marked]])
        allowed = self.tol * scale * self.test.areas[mesh.vertices[tests]].min(axis=1) / 3
        weights, close = series(nodes, len(self._reaches)), pairs[:, 2] == 4
        with _LOCK:
            ladders = singular_rules(self._powers, self._touching_dtype)
        close[~close] = add_touching(
            *sides,
            ladders,
            nodes,
            weights,
            adjoint,
            _SINGULAR_SHARE * allowed,
            self._reaches,
            out,
            pairs[~close],
        )
        if close.any():
            scratch = CloseScratch.build(len(self._reaches))
            add_close(
                *sides,
                scratch,
                nodes,
                weights,
                adjoint,
                _CLOSE_SHARE * allowed,
                self._reaches,
                out,
                pairs[close],
            )
        return out[:, :, : len(nodes)]
