"""The experiment of the paper's section 4.3, and a sweep and an output model beside sparse LU."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import scipy.sparse
from timing import header, row, timed

import paramsolve
from paramsolve import comparison
from paramsolve.backends import BiCGStab, IterativeSolver, LUSolver, SplitFamily, fixed_preconditioner
from paramsolve.problems import fem


def experiment(family: SplitFamily, out: Path) -> None:
    """Run left and right CORK with the paper's shifts and iterate, by LU and by inexact BiCGStab."""
    paper = {
        "extraction": "gmres",
        "shifts": paramsolve.FixedShifts([0.25, 1.25, 2.25]),
        "initial_shift": 1.25,
        "max_iterations": 30,
    }
    inexact = {
        "solver": IterativeSolver(family, BiCGStab(), fixed_preconditioner(family.matrices[0])),
        "inner_tolerance": paramsolve.RelaxedTolerance(epsilon=1e-9),
    }
    methods: dict[str, comparison.Method] = {
        f"{side}, {name}": comparison.Cork(method=side, **paper, **options)
        for name, options in [("LU", {}), ("BiCGStab", inexact)]
        for side in ("left", "right")
    }
    methods["infinite GMRES, LU"] = comparison.InfiniteGMRES(center=0.0)
    table = comparison.compare(family, fem.RANGE, 1e-10, methods, points=50, memory=False)
    table.write(out)
    header(
        "Method",
        "Iterations to 1e-10",
        "Products",
        "Seconds",
        "Window at the singular point",
        "Residual outside it",
    )
    for name, entry in table.entries.items():
        (point,) = entry.singularities
        outside = float(entry.residuals[abs(entry.points - point.mu) > point.radius].max())
        iterations = sum(step.kind != "initial" for step in entry.history)
        row(name, iterations, entry.work and entry.work.products, entry.seconds, point.radius, outside)


def against_lu(cells: int) -> None:
    """Time 1,000 solutions, and 10,000 outputs, beside sparse LU at a sample of mu."""
    family, points = fem.helmholtz(cells).family, np.linspace(*fem.RANGE, 1000)
    b = family.rhs(0)[:, None]
    lu = float(
        np.mean(
            [timed(lambda mu=mu: LUSolver(family.matrix).solve(mu, b, 1e-10))[0] for mu in (0.4, 1.3, 2.2)]
        )
    )
    seconds, result = timed(lambda: paramsolve.solve(family, fem.RANGE, 1e-10))
    seconds += timed(lambda: result.model(points))[0]
    output = paramsolve.OutputModel.build(
        result.model, scipy.sparse.eye_array(len(b), format="csr")[:: len(b) // 4]
    )
    each = timed(lambda: output(np.linspace(*fem.RANGE, 10_000)), 3)[0] / 10_000
    row(cells, f"{len(b):,}", lu, seconds, round(1000 * lu / seconds), 1e6 * each, each / lu)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=400)
    parser.add_argument("--out", type=Path, default=Path("out/paper-fem"))
    given = parser.parse_args()
    experiment(fem.helmholtz(given.cells).family, given.out)
    header(
        "Cells",
        "n",
        "One LU solve (s)",
        "Sweep and 1,000 solutions (s)",
        "Speed-up",
        "Output per mu (microseconds)",
        "Output over LU",
    )
    for cells in (given.cells * 3 // 8, given.cells):
        against_lu(cells)


if __name__ == "__main__":
    main()
