"""What is said of any sweep, in the terminal and in summary.json."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

import paramsolve

from .. import bem
from ._terminal import terminal
from ._verdict import verdict

_UNDAMPED = 1e300
# The far field of a piston in a baffle follows from its velocity alone, and has no more error than this.
_NO_ERROR = 1e-12


def marked(title: str, sweep: bem.Sweep) -> str:
    """Return the title of a sweep's plots, which says if it has not converged."""
    return title if sweep.converged else f"TOLERANCE MISSED: {title}"


def report(sweep: bem.Sweep, title: str) -> dict[str, Any]:
    """Print the verdict, the mesh's error and the resonances, and return the content of summary.json."""
    result, mesh, resonances = sweep.result, sweep.mesh, sweep.resonances()
    terminal.say(verdict(result))
    worst = sweep.worst_mesh_error if sweep.converged else None
    if worst and worst[1] <= _NO_ERROR:
        terminal.say("The mesh adds no error to the far field, beyond that of its shape and its velocities.")
    elif worst:
        wavenumber, error = worst
        field = "room" if sweep.setup.interior else "far field"
        terminal.say(
            f"The mesh's estimated error in the {field} is at most {100 * error:.3g}%, at "
            f"{wavenumber * sweep.sound_speed / (2 * np.pi):.5g} Hz. That leaves out the faceting of a "
            "curved body."
        )
    for pole in resonances:
        damping = f"quality factor {pole.quality_factor:.3g}" if pole.quality_factor < np.inf else "undamped"
        terminal.say(f"Resonance at {pole.frequency:.6g} Hz, {damping}")
    return {
        "paramsolve": paramsolve.__version__,
        "title": title,
        "converged": result.converged,
        "status": result.status.value,
        "message": result.message,
        "tol": result.tol,
        "residual": result.residual,
        "mesh_error": sweep.worst_mesh_error and sweep.worst_mesh_error[1],
        "iterations": result.iterations,
        "solves": result.solves,
        "products": result.work.products,
        "wavenumbers": sweep.wavenumbers,
        "frequencies_hz": sweep.frequencies,
        "sound_speed": sweep.sound_speed,
        "convention": sweep.convention,
        "boundary": sweep.boundary,
        "back_directions": [
            vector.tolist() if np.isfinite(vector).all() else None for vector in sweep.back_directions + 0.0
        ],
        "mesh": {
            "triangles": len(mesh.triangles),
            "vertices": len(mesh.vertices),
            "diameter_m": mesh.diameter,
            "repairs": mesh.repairs,
        },
        "resonances": [
            # JSON has no infinity.
            {"frequency_hz": pole.frequency, "quality_factor": min(pole.quality_factor, _UNDAMPED)}
            for pole in resonances
        ],
        "singularities": [asdict(point) for point in result.singularities],
        "warnings": sweep.warnings,
        **asdict(sweep.statistics),
    }
