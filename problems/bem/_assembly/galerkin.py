"""Blocks of Galerkin matrices, to a tolerance."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from paramsolve import Array
from paramsolve.backends.hierarchical import precision
from paramsolve.backends.simd import Call, padded

from .. import _budget as budget
from .close import CloseScratch, add_close
from .geometry import Triangles
from .lanes import PairScratch, series_reach
from .regular import add_separated
from .rules import rule_set
from .series import Series, series_length, series_reaches
from .singular import TouchingScratch, add_touching
from .singular_rules import SingularRules, singular_rules
from .space import Space
from .traces import Combination

# Up to this kappa times radius, the power series of touching triangles lose under a digit.
_SINGLE_REACH = 1.2
# The series of two triangles lose this many digits for each unit of kappa times radius above the second.
_SERIES_LOSS, _SERIES_FREE = 0.5, 2.5
# Triangles whose area over their squared radius is above this are seldom close to one that they do not touch.
_SHAPELY = 0.6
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
        self.rules = rule_set(
            budget.REGULAR_PAIRS * tol, wavenumber, largest, budget.WAVES_IN_PAIRS * wave_tol
        )
        self._reach = series_reach(budget.PAIR_SERIES * wave_tol) / wavenumber
        self._wavenumber, self._wave_tol = wavenumber, wave_tol
        powers = series_length(6 * wavenumber * largest, wave_tol)
        self._reaches = series_reaches(powers, wave_tol) / wavenumber
        self._largest = largest

    def _ladders(self, dtype: Any) -> SingularRules:
        """Return the rules for touching triangles. Two of their points are nearly always within 3 radii."""
        reach = min(self._wavenumber * self._largest, _SINGLE_REACH if dtype == np.float32 else np.inf)
        with _LOCK:
            return singular_rules(series_length(3 * reach, self._wave_tol), np.dtype(dtype))

    def block(
        self, rows: Array, trial: Space, columns: Array, operator: Combination, kappa: Array, scale: float
    ) -> Array:
        """Return entries of shape (rows, columns, wavenumbers).

        Errors are measured against ``scale`` times the mass matrix.
        """
        mesh = self.test.mesh
        (tests, row_slots), (trials, column_slots) = self.test.support(rows), trial.support(columns)
        excess = self._wavenumber * max(mesh.radii[tests].max(), mesh.radii[trials].max()) - _SERIES_FREE
        dtype = (
            np.result_type(self.dtype, precision(self._wave_tol / 10 ** min(_SERIES_LOSS * excess, 30)))
            if excess > 0
            else self.dtype
        )
        out = np.zeros((len(rows), len(columns), padded(2 * len(kappa))), dtype=dtype)
        # The triangles in a register share a rule and a number of terms, so those of one size stay together.
        terms = np.searchsorted(self._reach, mesh.radii[trials] + np.median(mesh.radii[tests]))
        order = np.lexsort(
            [(terms + 1) // 2, (mesh.radii[trials, None] <= self.rules.max_radius).argmax(axis=1)]
        )
        trials = trials[order]
        sides = mesh, tests, row_slots, trials, column_slots[order]
        left = np.zeros((len(tests), len(trials)), dtype=np.int8)
        work = PairScratch.build(self.rules, self._reach, kappa, len(rows), len(tests), dtype)
        add_separated(*sides, self.rules, work, operator, out, left)
        marked = np.flatnonzero(left)
        pairs = np.column_stack([*np.divmod(marked, len(trials)), left.ravel()[marked]])
        functions = self.test.dofs[tests]
        allowed = (
            self.tol * scale * np.where(functions < 0, np.inf, self.test.areas[functions]).min(axis=1) / 3
        )
        series = Series.build(operator, kappa, self._reaches)
        sizes = mesh.radii[[tests[pairs[:, 0]], trials[pairs[:, 1]]]]
        single = (self._wavenumber * sizes.max(axis=0) <= _SINGLE_REACH) & (dtype == np.float32)
        for kind, own in [(np.float32, single), (np.float64, ~single)]:
            if len(touching := pairs[(own := own & (pairs[:, 2] < 4))]):
                rules = self._ladders(kind)
                scratch = TouchingScratch.build(rules, series)
                add_touching(*sides, rules, scratch, series, budget.TOUCHING_PAIRS * allowed, out, touching)
                pairs[own] = touching
        if len(close := pairs[pairs[:, 2] == 4]):
            room = CloseScratch.build(len(self._reaches))
            add_close(*sides, room, series, budget.CLOSE_PAIRS * allowed, out, close)
        entries = out.astype(self.dtype, copy=False).view(np.result_type(self.dtype, np.complex64))
        return entries[:, :, : len(kappa)]


def kernel_calls(mesh: Triangles, wavenumber: float, dtype: Any) -> list[Call]:
    """Return the kernels that the blocks of a mesh will most likely call; see :func:`compile_ahead`."""
    rules, operator, one = rule_set(1e-3, 1.0), Combination(), np.ones(1)
    indices, pairs, out = np.zeros(2, np.int64), np.zeros((2, 3), np.int64), np.zeros((2, 2, 2), dtype)
    sides, series = (mesh, indices, pairs, indices, pairs), Series.build(operator, one, one)
    work, small = PairScratch.build(rules, one, one, 1, 1, dtype), wavenumber * mesh.radii <= _SINGLE_REACH
    calls: list[Call] = [(add_separated, *sides, rules, work, operator, out, pairs.astype(np.int8))]
    for kind in {np.dtype(dtype if own else float) for own in np.unique(small)}:
        ladders = SingularRules(np.zeros(2, kind), np.ones((2, 2, 2), np.int64), 1)
        calls.append(
            (add_touching, *sides, ladders, TouchingScratch.build(ladders, series), series, one, out, pairs)
        )
    if (mesh.areas < _SHAPELY * mesh.radii**2).any():
        calls.insert(1, (add_close, *sides, CloseScratch.build(1), series, one, out, pairs))
    return calls
