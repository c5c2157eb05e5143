"""From the result of some modes to that of all sources, with the residual of each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from paramsolve import Array, Interval, Result, Status

from .modes import Modes

# A combination passes at this part of the tolerance: its residual comes from a sketch, on a grid.
_PASS = 0.92


def combined(modes: Modes, solved: Result, poles: Array, tol: float) -> Result:
    """Return the result for all sources on one piece."""
    model = modes.combine(solved.model)
    start, stop = model.pieces[0].start, model.pieces[-1].stop
    size = max(len(patch.basis) for patch in solved.model.patches)
    grid = np.array([start]) if start == stop else Interval(start, stop).grid(33 + 8 * size)
    peaks = (poles.real[:, None] + abs(poles.imag[:, None]) * [-3, -1, -0.4, 0, 0.4, 1, 3]).ravel()
    points = np.unique(np.clip([*grid, *peaks, (solved.worst or start).real], start, stop))
    residuals = model.residual(points).max(axis=1)
    residual, worst = float(residuals.max()), float(points[residuals.argmax()])
    result = replace(solved, model=model, tol=tol, residual=residual, worst=worst)
    # A run that ended early has not found all peaks.
    if residual <= _PASS * tol and solved.residual <= tol:
        message = f"Converged: the residual is at most {residual:.1e} after {solved.solves} solves."
        return replace(result, status=Status.CONVERGED, message=message)
    if not solved.converged:
        return replace(result, residual=max(residual, solved.residual))
    message = (
        f"Missed tol = {tol:.1e}: the residual of a combined source is {residual:.1e} at the wavenumber "
        f"{worst:.6g}. Loosen tol, or sweep fewer sources at a time."
    )
    return replace(result, status=Status.STALLED, message=message)
