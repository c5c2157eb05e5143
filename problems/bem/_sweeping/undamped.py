"""The resonances of a room without loss, at which there is no solution."""

from __future__ import annotations

import math
from dataclasses import replace

from paramsolve import Result, Singularity

# The discrete pole strays from the real axis by a part of its error. Within so many times that, the mesh
# alone sets the size of the answer.
_WINDOW = 10.0
_LISTED = 3


def with_singularities(result: Result, sound_speed: float) -> Result:
    """Return a result that has its poles as singular points, as the solver has those on its range."""
    low, high = result.model.pieces[0].start, result.model.pieces[-1].stop
    poles = [pole for pole in result.model.poles().tolist() if low <= pole.real <= high] if low < high else []
    found = [Singularity(pole.real, _WINDOW * abs(pole.imag)) for pole in poles]
    if not found:
        return result
    listed = ", ".join(f"{point.mu * sound_speed / math.tau:.6g}" for point in found[:_LISTED])
    more = f" and {len(found) - _LISTED} more" * (len(found) > _LISTED)
    text = f" The room has no loss, so it is singular at its resonances: {listed} Hz{more}."
    return replace(result, singularities=tuple(found), message=result.message + text)
