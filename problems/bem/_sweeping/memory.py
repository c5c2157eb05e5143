"""How much memory a process may take."""

from __future__ import annotations

import ctypes
import math
from contextlib import suppress
from typing import NamedTuple

import psutil

from paramsolve import InputError
from paramsolve.backends.limits import free_addresses, free_memory
from paramsolve.backends.threads import get_threads

from ...mesh import Mesh
from .._errors import MemoryBudgetError

BASELINE = 262e6
"""The bytes of the interpreter with NumPy, SciPy and numba loaded."""
PER_TRIANGLE = 1100
"""The bytes of the mesh and its spaces."""
# The bytes of an operator for each triangle are more than this, even on a needle at one frequency.
_LEAST_TENSOR = 5000
# Equilateral triangles with edges of one wavelength; and the bytes of dense blocks and skeletons on them.
_TRIANGLES_PER_WAVE, _PER_WAVE = 4 / 3**0.5, 1e5
# Each thread takes addresses that it never fills: a stack, an arena of malloc and the buffers of BLAS.
_RESERVED = 200e6


class Resources(NamedTuple):
    """What a job may use."""

    budget: int
    """The bytes of each process."""
    processes: int


def gigabytes(size: float) -> str:
    """Format a number of bytes."""
    return f"{size / 1e9:.3g} GB" if size < 1e12 else f"{size / 1e9:,.0f} GB"


def memory_budget(given: float | None, processes: int) -> int:
    """Return the bytes for each of the processes on this host.

    By default that is its share of the free memory, and what its interpreter already holds. A limit on
    its addresses holds whatever is given.
    """
    if given is not None and not given > 0:
        raise InputError(f"memory must be a positive number of bytes, got {given!r}")
    held = min(psutil.Process().memory_info().rss, BASELINE)
    wanted = free_memory() / processes + held if given is None else min(given, 1e18) / processes
    return int(min(wanted, max(_usable_addresses(), 0) + held))


def return_free_pages() -> None:
    """Have glibc give back what was freed. Each thread has a heap, which the next phase would not reuse."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _usable_addresses() -> float:
    return free_addresses() - _RESERVED * get_threads()


def require_room(triangles: int, resources: Resources, waves: float = 0.0) -> None:
    """Refuse a mesh that no layout and no tolerance would let fit, before any work on it.

    ``waves`` is its area in square wavelengths, which sets a least number of triangles too.
    """
    budget, processes = resources
    triangles = max(triangles, int(_TRIANGLES_PER_WAVE * waves))
    tensor = max(_LEAST_TENSOR * triangles, _PER_WAVE * waves)
    if (least := BASELINE + PER_TRIANGLE * triangles + tensor / processes) > budget:
        raise over_budget(f"at least {gigabytes(least)} of memory", budget, f"{triangles:,} triangles")


def square_waves(mesh: Mesh, highest: float) -> float:
    """Return the area of a surface in square wavelengths."""
    return float(mesh.areas.sum() * (highest / math.tau) ** 2)


def check_memory(
    mesh: Mesh | int, wavenumber: float = 0.0, *, memory: float | None = None, processes: int = 1
) -> None:
    """Refuse at once a job that could not fit at any tolerance. :meth:`Scattering.plan` estimates closely.

    Args:
        mesh: The mesh, or the number of triangles of one that is yet to be made.
        wavenumber: The highest, in 1/m, for which a mesh would have to be refined.
        memory: The bytes for each process. By default, what is available.
        processes: The number of MPI ranks.

    Raises:
        MemoryBudgetError: It does not fit.
    """
    if not processes >= 1:
        raise InputError(f"processes must be at least 1, got {processes!r}")
    count, waves = (
        (len(mesh.triangles), square_waves(mesh, wavenumber)) if isinstance(mesh, Mesh) else (mesh, 0)
    )
    require_room(count, Resources(memory_budget(memory, 1), processes), waves)


def over_budget(need: str, budget: int, job: str) -> MemoryBudgetError:
    """Return the refusal of a job."""
    cause = " under ulimit" if budget > _usable_addresses() else ""
    return MemoryBudgetError(
        f"the job needs {need}, and the budget is {gigabytes(budget)}{cause} ({job}). Use a coarser mesh, a "
        "lower top frequency, a looser tolerance, more MPI ranks or a larger budget"
    )
