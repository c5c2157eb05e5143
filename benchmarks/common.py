"""What the benchmarks share: their meshes, a fresh process for each measurement, and tables."""

from __future__ import annotations

import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import numpy as np
from irregular import IRREGULAR

from paramsolve.problems.bem import AcousticsWarning, Mesh, PlaneWave, Scattering, shapes

T = TypeVar("T")
WAVE = PlaneWave((0, 0, 1))

warnings.simplefilter("ignore", AcousticsWarning)


def load(name: str) -> Mesh:
    """Return "icosphere:TRIANGLES", "SHAPE:TRIANGLES" or a mesh file."""
    shape, _, count = name.partition(":")
    if shape == "icosphere":
        import trimesh

        sphere = trimesh.creation.icosphere((int(count) // 20).bit_length() // 2)
        return Mesh(sphere.vertices, sphere.faces)
    makers = shapes.SHAPES | IRREGULAR
    return makers[shape](int(count)) if shape in makers else Mesh.read(name)


def band(mesh: Mesh, low: float = 20, high: float = 30) -> tuple[float, float]:
    """Return the wavenumbers for a band in wavenumber times diameter."""
    return low / mesh.diameter, high / mesh.diameter


def warm_up(tol: float = 1e-5, boundary: str = "soft", sources: int = 1) -> None:
    """Compile or load the kernels of a sweep at this tolerance. Two bodies make sure of a far field."""
    body = shapes.hull(1500)
    mesh = Mesh(
        np.vstack([body.vertices, body.vertices + 2 * body.diameter]),
        np.vstack([body.triangles, body.triangles + len(body.vertices)]),
    )
    for count in {1, sources}:
        Scattering(mesh, [WAVE] * count, boundary).sweep((0.5, 0.6), tol).backscatter(0.5)


def timed(function: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """Return the least time of some calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_bytes() -> int:
    """Return the largest resident size of this process so far (Linux)."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def isolated(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function in a fresh process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def row(*cells: Any) -> None:
    """Print a row of a Markdown table."""
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


def header(*titles: str) -> None:
    """Start a Markdown table."""
    print()
    row(*titles)
    row(*["---"] * len(titles))
