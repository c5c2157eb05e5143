"""Plan a sweep before any long work: its sub-bands, its batches of sources, and its memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil

from paramsolve import InputError
from paramsolve.backends.hierarchical import Layout, Team, estimate
from paramsolve.backends.threads import get_threads

from ._errors import MemoryBudgetError
from ._operator import discretize
from ._surface import Surface

# The interpreter with NumPy, SciPy and numba loaded, and the mesh and its spaces for each triangle.
_BASELINE, _PER_TRIANGLE = 330e6, 1100
# The Burton-Miller operator needs more terms and larger skeletons than the soft one, by about this.
_HARD_TERMS = 1.4
# A band whose near field needs more samples than this is cheaper as two tensors.
_MAX_NODES = 22
_SPLITS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
# More sources in one batch make products no faster for each.
_BATCHES = (48, 12, 3, 1)


@dataclass(frozen=True)
class Plan:
    """What a sweep will do. ``str(plan)`` is a summary for people."""

    wavenumbers: tuple[float, float]
    bands: tuple[tuple[float, float], ...]
    """The sub-bands, each with a tensor of its own, built one after the other."""
    batch: int
    """How many sources are solved together."""
    memory: int
    """The expected peak of one process, in bytes."""
    budget: int
    facts: tuple[tuple[str, str], ...]
    """The model's size, resolution and boundary conditions, as (title, text)."""
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        split = f", in {len(self.bands)} sub-bands" if len(self.bands) > 1 else ""
        rows = [
            *self.facts,
            (
                "Memory",
                f"about {gigabytes(self.memory)} expected, of {gigabytes(self.budget)} allowed{split}",
            ),
        ]
        rows += [("Warning", text) for text in self.warnings]
        return table(rows)


def table(rows: Sequence[tuple[str, str]]) -> str:
    """Format (title, text) in two columns."""
    return "\n".join(f"{title:<11} {text}" for title, text in rows)


def gigabytes(size: float) -> str:
    """Format a number of bytes."""
    return f"{size / 1e9:.3g} GB" if size < 1e12 else f"{size / 1e9:,.0f} GB"


def memory_budget(given: float | None, processes: int) -> int:
    """Return the bytes for each of the processes on this host.

    By default that is its share of the free memory, within the limits of its control group, and what
    its interpreter already holds.
    """
    if given is not None:
        if not given > 0:
            raise InputError(f"memory must be a positive number of bytes, got {given!r}")
        return int(min(given, 1e18) / processes)
    free = min([psutil.virtual_memory().available, *(limit - used for limit, used in _cgroup_limits())])
    return int(max(free, 0) / processes + min(psutil.Process().memory_info().rss, _BASELINE))


def _cgroup_limits() -> list[tuple[int, int]]:
    """Return (limit, use without the page cache) of the control groups that containers and Slurm set up."""
    found = []
    try:
        entries = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return []
    for _, controllers, name in entries:
        if controllers not in ("", "memory"):
            continue
        file, key = ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
        own = Path(name.lstrip("/"))
        for folder in (Path("/sys/fs/cgroup", controllers, part) for part in (own, *own.parents)):
            try:
                statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                found.append((int((folder / file).read_text()), int(statistics[key])))
            except (OSError, ValueError, KeyError):
                continue  # No such group here, or its limit is "max".
    return found


@dataclass(frozen=True)
class Planner:
    """Finds the fewest sub-bands and the largest batch that fit a budget."""

    surface: Surface
    layout: Layout
    tol: float
    sources: int
    team: Team

    def memory(
        self, band: tuple[float, float], batch: int, whole: tuple[float, float], built: bool = False
    ) -> tuple[int, float]:
        """Return the peak of one process while it sweeps a band, and the near field's number of samples."""
        surface, n = self.surface, self.layout.shape[0]
        discretization, scaled, dtype = discretize(surface, band, self.tol)
        sizes = estimate(discretization, self.layout, scaled, self.tol, dtype)
        width, digits = min(scaled[1] - scaled[0], 20.0), -np.log10(self.tol)
        # The degree and the number of solves, as measured on spheres; other shapes take fewer solves.
        d = 1 if width == 0 else digits + 1.6 * np.sqrt(width) + 1
        m = 1 if width == 0 else d + 2
        solver = batch * (16 * n * (d * m + 4 * d + 2 * m + 32) + d * sizes.vector * (1 + get_threads() / 4))
        results = (
            16 * n * m * self.sources * max((whole[1] - whole[0]) * surface.length / max(width, 1e-9), 1)
        )
        factors = 0 if surface.equation.soft else 4000 * n
        shared = (
            (not built) * sizes.tensor * (1 if surface.equation.soft else _HARD_TERMS) + sizes.slice
        ) / self.team.size
        return (
            int(
                _BASELINE + _PER_TRIANGLE * len(surface.mesh.triangles) + shared + solver + results + factors
            ),
            sizes.nodes,
        )

    def choose(
        self, band: tuple[float, float], budget: int, whole: bool, built: bool
    ) -> tuple[tuple[tuple[float, float], ...], int, int]:
        """Return the sub-bands, the batch size and the expected memory.

        ``whole`` forbids sub-bands, and ``built`` says that the tensor is in memory already.
        """
        least = np.inf
        counts = (1,) if whole or band[0] == band[1] else _SPLITS
        for count in counts:
            bands = tuple(pairwise(np.linspace(*band, count + 1).tolist()))
            for batch in sorted({min(size, self.sources) for size in _BATCHES}, reverse=True):
                memory, nodes = max(self.memory(part, batch, band, built) for part in {bands[0], bands[-1]})
                least = min(least, memory)
                if memory <= budget and (nodes <= _MAX_NODES or count == counts[-1]):
                    return bands, batch, memory
        split = ", even in sub-bands" if len(counts) > 1 else ""
        raise MemoryBudgetError(
            f"the job needs about {gigabytes(least)} of memory{split}, and the budget is {gigabytes(budget)}"
            f" ({len(self.surface.mesh.triangles):,} triangles, tol {self.tol:g}). Use a coarser mesh, a"
            " looser tolerance, more MPI ranks or a larger budget"
        )
