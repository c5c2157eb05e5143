"""A sweep on one thread, phase by phase: its share of the time, and its arithmetic beside that of BLAS.

Operations are counted in the source, with a fused multiply-add as two. The counts leave out what is small or
irregular, so each rate is a lower bound.
"""

from __future__ import annotations

import argparse
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from common import WAVE, band, load, warm_up
from timing import header, row, timed

from paramsolve.backends import threads
from paramsolve.backends.hierarchical import HMatrix, HTensor, _build, _far, _sampling, _selection
from paramsolve.problems.bem import Scattering
from paramsolve.problems.bem._assembly import galerkin, kernel
from paramsolve.problems.bem._sweeping import plan

# For a pair of skeleton points: its geometry, its four entries at one wavenumber, and using each twice.
GEOMETRY, ENTRIES, USE = 36, 54, 64
seconds: Counter[str] = Counter()
operations: Counter[str] = Counter()
under_way: list[str] = []


def time_phase(owner: Any, name: str, phase: str) -> None:
    """Add the time of a function to a phase, which is under way meanwhile."""
    function = getattr(owner, name)

    def timed_call(*arguments: Any, **named: Any) -> Any:
        if under_way:
            return function(*arguments, **named)
        under_way.append(phase)
        start = time.perf_counter()
        try:
            return function(*arguments, **named)
        finally:
            seconds[under_way.pop()] += time.perf_counter() - start

    setattr(owner, name, timed_call)


def count(owner: Any, name: str, amount: Callable[..., float]) -> None:
    """After each call of a function, add ``amount`` of its arguments to the phase under way."""
    function = getattr(owner, name)

    def counted_call(*arguments: Any) -> Any:
        result = function(*arguments)
        operations[under_way[0] if under_way else ""] += amount(*arguments)
        return result

    setattr(owner, name, counted_call)


def separated(mesh: Any, tests: Any, slots: Any, *rest: Any) -> float:
    """Count each pair of triangles as the usual one: 6 points on each, and 8 moments."""
    work, left, functions = rest[3], rest[-1], (slots >= 0).sum() / len(slots)
    return float((left == 0).sum() * (36 * (24 + 8 * 8) + 102 * 8 + len(work.powers) * (72 * functions + 28)))


def selected(selection: Any, goal: float) -> float:
    """Count the Gram matrices and the pursuit."""
    (n, m), targets, k = selection.A.shape, len(selection.B), len(selection.chosen)
    return float(n * m * (n + 2 * targets) + n * k * (k + 4 * targets))


def cores(far: Any, mu: Any, table: Any, charges: Any, potentials: Any) -> float:
    """Count the far blocks, and the passes up and down the bases."""
    pairs, numbers = table[:, 1] @ table[:, 3] / 4, sum(basis.data.size for basis in far.bases)
    return float(pairs * (GEOMETRY + len(mu) * (ENTRIES + USE)) + 6 * len(mu) * numbers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?", default="icosphere:20480")
    mesh = load(parser.parse_args().mesh)
    warm_up()
    Scattering(mesh, WAVE).sweep(band(mesh))
    threads.set_threads(1)
    time_phase(_sampling.Sampler, "panel", "near field")
    time_phase(_build, "skeletonize", "skeletons")
    time_phase(HMatrix, "__matmul__", "products in solves")
    time_phase(HTensor, "apply", "coefficients")
    # The kernels are loaded by now, and the counting stand-ins could not be compiled.
    plan.compile_for = lambda *given: None
    count(galerkin, "add_separated", separated)
    count(_selection.Selection, "reach", selected)
    count(
        _selection.Selection,
        "coordinates",
        lambda own, rows: 2 * len(own.chosen) * (rows.size + len(rows) * len(own.chosen)),
    )
    count(kernel.HelmholtzKernel, "__call__", lambda _, mu, x, y: (GEOMETRY + ENTRIES) * len(x) * len(y))
    count(_far.FarField, "apply", cores)
    total = timed(lambda: Scattering(mesh, WAVE).sweep(band(mesh)))[0]
    with threads.serial_blas():
        squares = [np.ones((700, 700), dtype) for dtype in (np.float32, np.float64)]
        single, double = (2 * 700**3 / 1e9 / timed(lambda a=a: a @ a, 40)[0] for a in squares)
    header("Phase", "Share (%)", "GFLOP", "GFLOP/s", "Of BLAS gemm (%)")
    for phase, spent in seconds.items():
        rate, limit = operations[phase] / 1e9 / spent, double if phase == "skeletons" else single
        row(phase, round(100 * spent / total), operations[phase] / 1e9, rate, round(100 * rate / limit))
    row("the rest", round(100 - 100 * seconds.total() / total), "", "", "")


if __name__ == "__main__":
    main()
