"""Plan a sweep before any long work: its sub-bands, its batches of sources, and its memory."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from paramsolve.backends.hierarchical import Layout, estimate
from paramsolve.backends.threads import get_threads

from .._physics.description import table
from .._physics.scene import Band
from .memory import BASELINE, PER_TRIANGLE, gigabytes, over_budget, require_room
from .operator import discretize
from .request import Request

# A band whose near field needs more samples than this is cheaper as two tensors.
_MAX_NODES = 22
_SPLITS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
# More sources in one batch make products no faster for each.
_BATCHES = (48, 12, 3, 1)


@dataclass(frozen=True)
class Plan:
    """How a sweep will be split, and the memory that it will take. ``str(plan)`` is a summary for people."""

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


class Planner:
    """Lays out the tensor of a request, and splits the work so that each process stays within a budget."""

    def __init__(self, request: Request, budget: int, processes: int) -> None:
        self._request, self._budget, self._processes = request, budget, processes
        if not request.operator:
            require_room(len(request.scene.mesh.triangles), budget, processes)
        self.layout = Layout.build(discretize(request.formulation, request.band, request.tol))

    def _peak(self, band: Band, tol: float, batch: int) -> tuple[int, float]:
        """Return the peak of one process on a sub-band, and the near field's number of samples."""
        request, formulation = self._request, self._request.formulation
        n, margins, media = formulation.size, formulation.margins, len(formulation.ratios)
        matrix, length = discretize(formulation, band, tol), formulation.unit.length
        sizes = estimate(matrix, self.layout, matrix.band, tol, matrix.dtype)
        width, digits = min(band[1] * length - band[0] * length, 20.0), -np.log10(tol)
        # The degree and the number of solves, as measured on spheres; other shapes take fewer solves.
        d = 1 if width == 0 else digits + 1.6 * np.sqrt(width) + 1
        m = 1 if width == 0 else d + 2
        products = d * media * sizes.vector * (1 + get_threads() / 4)
        solver = batch * (16 * n * (d * m + 4 * d + 2 * m + 32) + products) + margins.preconditioner_bytes * n
        pieces = max((request.band[1] - request.band[0]) * length / max(width, 1e-9), 1)
        results = 16 * n * m * len(request.scene.sources) * pieces
        tensor = 0 if request.operator else sizes.tensor * margins.tensor_size
        shared = (tensor + media * sizes.slice) / self._processes
        mesh = PER_TRIANGLE * len(request.scene.mesh.triangles)
        return int(BASELINE + mesh + shared + solver + results), sizes.nodes

    def fits(self, band: Band, tol: float, batch: int) -> bool:
        """Return whether a sub-band fits the budget with a tensor of some accuracy."""
        return self._peak(band, tol, batch)[0] <= self._budget

    def plan(self, whole: bool = False) -> Plan:
        """Return the fewest sub-bands and the largest batch that fit. ``whole`` forbids sub-bands."""
        scene, band, tol, least = self._request.scene, self._request.band, self._request.tol, np.inf
        counts = (1,) if whole or self._request.operator or band[0] == band[1] else _SPLITS
        for count in counts:
            bands = tuple(pairwise(np.linspace(*band, count + 1).tolist()))
            for batch in sorted({min(size, len(scene.sources)) for size in _BATCHES}, reverse=True):
                memory, nodes = max(self._peak(part, tol, batch) for part in {bands[0], bands[-1]})
                least = min(least, memory)
                if memory <= self._budget and (nodes <= _MAX_NODES or count == counts[-1]):
                    facts, warnings = scene.facts(band), scene.warnings(band[1])
                    return Plan(band, bands, batch, memory, self._budget, facts, warnings)
        split = ", even in sub-bands" if len(counts) > 1 else ""
        job = f"{len(scene.mesh.triangles):,} triangles, tol {tol:g}"
        raise over_budget(f"about {gigabytes(least)} of memory{split}", self._budget, job)
