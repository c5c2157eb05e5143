"""Blocks of Galerkin matrices, to a tolerance."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from paramsolve import Array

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
_REGULAR_SHARE, _SERIES_SHARE, _SINGULAR_SHARE, _CLOSE_SHARE = 12.0, 1.5, 1.5, 0.5
# Keeps two threads from building the same rules.
_LOCK = threading.Lock()


class Galerkin:
    """Integrates a :class:`Combination` against the functions of a test space."""

    def __init__(self, test: Space, wavenumber: float, tol: float, dtype: Any) -> None:
        """Prepare for wavenumbers up to ``wavenumber``, in the working precision ``dtype``."""
        self.test, self.tol, self.dtype = test, tol, np.dtype(dtype)
        largest = float(test.mesh.radii.max())
        self.rules = rule_set(_REGULAR_SHARE * tol, wavenumber, largest)
        self._reach = series_reach(_SERIES_SHARE * tol) / wavenumber
        # Two points of touching triangles are nearly always within 3 radii of each other.
        self._powers = series_length(3 * wavenumber * largest, tol)
        self._reaches = series_reaches(series_length(6 * wavenumber * largest, tol), tol) / wavenumber

    def block(
        self, rows: Array, trial: Space, columns: Array, operator: Combination, kappa: Array, scale: float
    ) -> Array:
        """Return entries of shape (rows, columns, wavenumbers).

        Errors are measured against ``scale`` times the mass matrix.
        """
        mesh, nodes, adjoint = self.test.mesh, operator.at(kappa), operator.adjoint
        out = np.zeros((len(rows), len(columns), len(nodes)), dtype=np.result_type(self.dtype, np.complex64))
        sides = (mesh, *self.test.support(rows), *trial.support(columns))
        tests, trials = sides[1], sides[3]
        left = np.zeros((len(tests), len(trials)), dtype=np.int8)
        work = Scratch.build(self.rules, self._reach, kappa, len(rows), len(tests), self.dtype)
        add_separated(*sides, self.rules, work, operator, out, left)
        marked = np.flatnonzero(left)
        pairs = np.column_stack([*np.divmod(marked, len(trials)), left.ravel()[marked]])
        allowed = self.tol * scale * self.test.areas[mesh.vertices[tests]].min(axis=1) / 3
        weights, close = series(nodes, len(self._reaches)), pairs[:, 2] == 4
        with _LOCK:
            ladders = singular_rules(self._powers, self.dtype)
        close[~close] = add_touching(
            *sides, ladders, nodes, weights, adjoint, _SINGULAR_SHARE * allowed, out, pairs[~close]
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
        return out
