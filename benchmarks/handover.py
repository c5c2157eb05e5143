"""Outputs beside their rivals, branch points, black boxes, state-space systems and many loads.

    python handover.py [outputs] [cutoff] [boxes] [systems] [loads] [--data FOLDER]

FOLDER holds gun.mat of the NLEVP collection, and iss.mat and CDplayer.mat of the SLICOT collection.
"""

from __future__ import annotations

import argparse
import logging
import runpy
import tempfile
from collections.abc import Callable
from contextlib import chdir
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import structures
from timing import header, row, timed

import paramsolve
from paramsolve import Array, OutputModel, Result
from paramsolve.backends import BlackBoxFamily, SplitFamily
from paramsolve.comparison import Task, compare, default_methods

EXAMPLES, ERROR = Path(__file__).parents[1] / "examples", 1e-4


def beta(f: complex) -> complex:
    return -1j * np.sqrt((np.pi / 22.86) ** 2 - (2 * np.pi * f / 299.792458) ** 2 + 0j)


@cache
def iris(scattering: bool) -> tuple[SplitFamily, Array]:
    """The filter of the manual, with the ports' modes as its loads, or with those that give S + I."""
    names = runpy.run_path(str(EXAMPLES / "iris_filter.py"))
    B, functions = names["B"], [1, lambda f: -((2 * np.pi * f / 299.792458) ** 2), lambda f: 1j * beta(f)]
    loads = (lambda f: 2j * beta(f) * B) if scattering else B
    return SplitFamily([names[name] for name in "KMW"], functions, loads), B.T


def gun(data: Path) -> tuple[SplitFamily, Array]:
    file = scipy.io.loadmat(data / "gun.mat")
    functions = [1, lambda z: -z, lambda z: 1j * np.sqrt(z), lambda z: 1j * np.sqrt(z - 108.8774**2)]
    ones = np.ones(file["K"].shape[0])
    return SplitFamily([file[name] for name in ("K", "M", "W1", "W2")], functions, ones), ones


def bracket() -> tuple[SplitFamily, Array]:
    """The NGSolve example, on a finer mesh."""
    names: dict[str, Any] = {}
    source = (EXAMPLES / "ngsolve_model.py").read_text(encoding="utf-8").partition("class Cholesky")[0]
    exec(source.replace("maxh=0.025", "maxh=0.012"), names)
    return names["family"], names["load"]


def swept(family: Any, *arguments: Any, **options: Any) -> Result:
    family.reset()
    return paramsolve.solve(family, *arguments, **options)


def outputs(data: Path) -> None:
    """``compare`` finds the tolerance that each method needs. Those runs are then timed in turns."""
    header(
        "Problem", "Unknowns", "Method", "At tol", "Error", "Solves", "LUs", "Seconds", "Over the best rival"
    )
    cases = {
        "filter": (*iris(False), (7, 13)),
        "gun": (*gun(data), (150**2, 250**2)),
        "bracket": (*bracket(), (10, 5000)),
    }
    methods = {
        name: each for name, each in default_methods(outputs=True).items() if name != "solve per point"
    }
    for name, (family, C, span) in cases.items():
        entries = compare(family, span, ERROR, methods, points=100, memory=False, outputs=C).entries
        seconds = {method: entry.seconds for method, entry in entries.items() if entry.output_error <= ERROR}
        for method in [each for each in seconds if seconds[each] < 3 * min(seconds.values())] * 7:
            entry = entries[method]
            task = Task(family, None, paramsolve.Interval(*span), entry.tol, entry.points, 100, False, C)
            family.reset()
            seconds[method] = min(seconds[method], timed(partial(methods[method].run, task))[0])
        best = min(value for method, value in seconds.items() if method not in list(methods)[:2])
        for method, entry in entries.items():
            time = seconds.get(method, np.nan)
            work = (entry.work.solves, entry.work.factorizations) if entry.work else ("", "")
            row(name, np.shape(C)[-1], method, entry.tol, entry.output_error, *work, time, time / best)


def cutoff() -> None:
    header("Problem", "tol", "Above (s)", "Across (s)", "Ratio", "Solves", "Singular points", "Error")
    cases = [("guide", structures.guide(), np.eye(100)[[0, -1]], (1.2, 2.4), (0.8, 2.0), 1e-6, None)]
    cases += [
        ("filter", *iris(True), (8, 12), (5, 12), tol, how)
        for tol, how in [(0.1, "galerkin"), (0.01, None), (1e-6, None)]
    ]
    for name, family, C, above, across, tol, extraction in cases:
        rounds = [
            [timed(partial(swept, family, span, tol, extraction=extraction)) for span in (above, across)]
            for _ in range(3)
        ]
        (smooth, _), (seconds, result) = (
            min(each, key=lambda run: run[0]) for each in zip(*rounds, strict=True)
        )
        point = result.model.pieces[-1].start
        mu = np.append(np.linspace(*across, 15), point * (1 + np.array([-1e-3, -1e-6, 1e-6, 1e-3])))
        truth = np.array(
            [
                C @ family.solve(each, family.rhs(each).reshape(C.shape[1], -1), 1e-13).x
                for each in mu.tolist()
            ]
        )
        error = (
            abs(OutputModel.build(result.model, C)(mu).reshape(truth.shape) - truth).max() / abs(truth).max()
        )
        row(name, tol, smooth, seconds, seconds / smooth, result.solves, len(result.singularities), error)


def boxes() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        cylinder = runpy.run_path(str(EXAMPLES / "floating_cylinder.py"))
    cases = {
        f"scatterers, noise {noise:g}": (structures.scatterers(noise), np.ones(300), (1, 10))
        for noise in (0, 4e-5)
    }
    cases["floating cylinder"] = cylinder["matrix"], cylinder["family"].rhs(1), (0.5, 4)
    header("Problem", "costly", "Assemblies", "Stated residual", "True residual")
    for name, (matrix, b, span) in cases.items():
        for costly in (True, False):
            result = paramsolve.solve(BlackBoxFamily(matrix, b, costly=costly), span, 1e-3)
            true = max(
                np.linalg.norm(b - matrix(mu) @ result.model(mu)) for mu in np.linspace(*span, 100).tolist()
            )
            row(name, costly, result.work.assemblies, result.residual, true / np.linalg.norm(b))


def modal(A: Array, B: Array, C: Array, D: Any, kernel: Callable[[Array], Array]) -> Array:
    """Return the sum of kernel(pole) times each pole's residue, and D."""
    poles, vectors = np.linalg.eig(A)
    return (
        np.einsum("mk,qk,kp->mqp", kernel(poles), C @ vectors, np.linalg.solve(vectors, B), optimize=True) + D
    )


def systems(data: Path) -> None:
    header("Model", "Order", "Error", "Seconds", "Balanced truncation", "Error of the step response")
    for name in ("iss", "CDplayer"):
        row(name, *_beside_truncation(structures.slicot(data / f"{name}.mat")))
    family, C = iris(True)
    S = OutputModel.build(
        swept(family, (7, 13), 1e-4, extraction="galerkin").model, C, feedthrough=-np.eye(2)
    )
    seconds, system = timed(partial(paramsolve.realize, S, ERROR))
    f = np.linspace(7, 13, 61)
    truth = np.array([C @ family.solve(each, family.rhs(each), 1e-13).x - np.eye(2) for each in f.tolist()])
    row(
        "filter", system.order, abs(system(f) - truth).max() / abs(truth).max(), seconds, "does not apply", ""
    )


def _beside_truncation(case: structures.Case) -> tuple[Any, ...]:
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    full = case.family.matrices[1].toarray(), case.family.rhs(0), case.outputs, 0.0
    poles = np.linalg.eigvals(full[0])
    mu = np.append(case.span.grid(2000), poles.imag[:, None] + poles.real[:, None] * np.linspace(-2, 2, 9))
    mu, t = mu[(mu > 0) & case.span.contains(abs(mu))], np.linspace(0, 5 / abs(poles.real).min(), 4000)

    def error(
        system: tuple[Any, ...], kernel: Callable[[Array], Array] = lambda s: 1 / (1j * mu[:, None] - s)
    ) -> float:
        truth = modal(*full, kernel)
        return float(abs(modal(*system, kernel) - truth).max() / abs(truth).max())

    result = swept(case.family, case.span, 1e-6, outputs=case.outputs)
    seconds, own = timed(partial(paramsolve.realize, result.outputs, ERROR))
    reductor = BTReductor(LTIModel.from_matrices(*full[:3]))
    order = next(
        k
        for k in count(2, 2)
        if error((*reductor.reduce(k, projection="sr").to_matrices()[:3], 0.0)) <= ERROR
    )
    matrices = own.A, own.B, own.C, own.D
    return own.order, error(matrices), seconds, order, error(matrices, lambda s: np.expm1(t[:, None] * s) / s)


def loads() -> None:
    matrices = [
        scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(400, 400)),
        scipy.sparse.eye_array(400),
    ]

    def sweep(number: int) -> Result:
        B = np.eye(400)[:, 3 :: 400 // number]
        return paramsolve.solve(
            SplitFamily(matrices, [1 + 0.02j, lambda w: -w * w], B), (0.01, 0.1), 1e-6, outputs=B.T
        )

    few, many = np.min([[timed(partial(sweep, number))[0] for number in (4, 40)] for _ in range(5)], axis=0)
    header("4 loads (s)", "40 loads (s)", "Ratio")
    row(few, many, many / few)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["outputs", "cutoff", "boxes", "systems", "loads"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data/matrices")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with_data = {"outputs": partial(outputs, arguments.data), "systems": partial(systems, arguments.data)}
    for part in arguments.parts:
        (with_data | {"cutoff": cutoff, "boxes": boxes, "loads": loads})[part]()
