"""The experiments of the paper's section 6, on our shapes and at any size."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from common import WAVE, band, warm_up
from matplotlib.figure import Figure
from timing import header, row, timed

import paramsolve
from paramsolve.problems.bem import PointSource, Scattering, shapes

SETTINGS = {"left": {}, "right": {"method": "right"}}


def convergence(triangles: int, names: list[str], paper: bool) -> None:
    """The paper's table 1: iterations, solves and products to reach three levels in one run."""
    header("Shape", "Method", "1e-1", "1e-3", "1e-5", "Seconds")
    options = {"extraction": "gmres", "shifts": paramsolve.GreedyShifts("pencil")} if paper else {}
    for name in names:
        mesh = shapes.SHAPES[name](triangles)
        problem = Scattering(mesh, WAVE)
        operator = problem.assemble(band(mesh))
        for side, settings in SETTINGS.items():
            sweep = problem.sweep(band(mesh), operator=operator, **settings, **options)
            steps = [step for step in sweep.history if step.kind != "initial"]
            reached = [
                next(
                    f"{k} / {step.solves} / {step.products}"
                    for k, step in enumerate(steps, 1)
                    if step.residual <= level
                )
                for level in (1e-1, 1e-3, 1e-5)
            ]
            row(name, side, *reached, sweep.statistics.seconds)


def tensor_costs(triangles: int, bands: list[tuple[int, int]]) -> None:
    """The paper's table 2, on the indented cube with a point source."""
    header(
        "tol", "Band", "Memory (MB)", "d", "Build (s)", "Slice (ms)", "Product (ms)", "All coefficients (ms)"
    )
    mesh = shapes.indented_cube(triangles)
    problem, x = Scattering(mesh, PointSource((0.2, 0.1, 1.5))), np.ones((len(mesh.vertices), 1))
    for tol, limits in [(1e-3, bands[0]), *((1e-5, limits) for limits in bands), (1e-7, bands[0])]:
        warm_up(tol)
        seconds, operator = timed(lambda tol=tol, limits=limits: problem.assemble(band(mesh, *limits), tol))
        family, middle = problem.family(operator), float(np.mean(limits))
        slicing, matrix = timed(
            lambda operator=operator, middle=middle: operator.tensor.slice(middle, store_far=False), 3
        )
        product = timed(lambda matrix=matrix: matrix @ x, 5)[0]
        coefficients, products = timed(lambda family=family: family.apply_coefficients(x), 2)
        row(
            tol,
            list(limits),
            round(operator.tensor.nbytes / 1e6),
            len(products),
            seconds,
            *(round(1e3 * t) for t in (slicing, product, coefficients)),
        )


def break_even(triangles: int, out: Path) -> None:
    """The paper's last experiment: time by phase on the hull, and a sweep against single frequencies."""
    mesh = shapes.hull(triangles)
    problem, limits = Scattering(mesh, WAVE), band(mesh, 26, 65)
    build, operator = timed(lambda: problem.assemble(limits))
    header(
        "Method",
        "Build (s)",
        "Inner solves (s)",
        "Coefficients (s)",
        "Checks (s)",
        "The rest (s)",
        "Total (s)",
    )
    for side, settings in reversed(SETTINGS.items()):
        sweep = problem.sweep(limits, operator=operator, **settings)
        work, total = sweep.result.work, build + sweep.statistics.seconds
        phases = [build, work.solve_seconds, work.coefficient_seconds, work.product_seconds]
        row(side, *phases, total - sum(phases), total)
    kappa = float(np.mean(limits))
    single = timed(lambda: problem.solve(kappa))[0]
    sliced = timed(lambda: problem.solve(kappa, operator=operator))[0]
    each = timed(lambda: sweep.density(np.linspace(*limits, 100)))[0] / 100
    print(
        f"\nOne frequency takes {single:.3g} s by itself and {sliced:.3g} s on the tensor; a sweep pays from"
        f" {total / single:.2g} frequencies."
    )
    figure, counts = Figure(figsize=(6, 3.8), dpi=120, layout="constrained"), np.arange(0, 41)
    panel = figure.add_subplot(
        xlabel="frequencies wanted", ylabel="seconds", xlim=(0, 40), ylim=(0, 3 * total)
    )
    panel.set_title(
        f"Hull of {len(mesh.triangles):,} triangles, wavenumber times diameter 26 to 65", fontsize=10
    )
    panel.plot(counts, counts * single, label="an H-matrix for each")
    panel.plot(counts, build + counts * sliced, label="one tensor, a solve for each")
    panel.plot(counts, total + counts * each, label="sweep")
    panel.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "break-even.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triangles", type=int, default=5000, help="the paper has about 100,000 to 400,000")
    parser.add_argument(
        "--shapes", nargs="+", default=["sphere", "lathe", "hull", "indented-cube", "trefoil"]
    )
    parser.add_argument(
        "--paper-settings", action="store_true", help="the GMRES iterate, with shifts by the pencil residual"
    )
    parser.add_argument("--out", type=Path, default=Path("out/paper-bem"))
    given = parser.parse_args()
    warm_up()
    convergence(given.triangles, given.shapes, given.paper_settings)
    tensor_costs(given.triangles, [(20, 30), (10, 20), (10, 30)])
    break_even(2 * given.triangles, given.out)


if __name__ == "__main__":
    main()
