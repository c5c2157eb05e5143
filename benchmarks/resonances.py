"""The general solver on problems with many resonances, beside LU at 1,000 points and other rivals.

    python resonances.py [membranes] [small] [plate] [--data FOLDER]

FOLDER holds iss.mat, CDplayer.mat, building.mat and peec.mat of the SLICOT collection.
"""

from __future__ import annotations

import argparse
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import structures
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from structures import Case
from timing import header, isolated, peak_bytes, row, timed

import paramsolve
from paramsolve import Array, OutputModel, Result
from paramsolve.backends import LUSolver
from paramsolve.comparison import ModalSuperposition, Task

TOL, POINTS = 1e-6, 1000
CHECKS = "Peaks", "Residual", "Error"


def grid(case: Case, count: int = POINTS) -> Array:
    return case.span.at((np.arange(count) + 0.5) / count)


def sweep(case: Case, named: bool = False) -> tuple[Result, Array]:
    """Solve, and evaluate the outputs. If they are ``named``, the run also makes sure of their accuracy."""
    case.family.reset()
    result = paramsolve.solve(case.family, case.span, TOL, outputs=case.outputs if named else None)
    return result, (result.outputs if named else OutputModel.build(result.model, case.outputs))(grid(case))


def by_lu(case: Case, points: Array) -> Array:
    """A plain loop over SciPy's LU."""
    b = case.family.rhs(0) + 0j
    matrices = (scipy.sparse.csc_array(case.family.matrix(mu), dtype=complex) for mu in points.tolist())
    return np.array([case.outputs @ splu(matrix).solve(b) for matrix in matrices])


def error(found: Array, truth: Array) -> float:
    """The largest error of an entry, over its own size or 1e-6 of its peak."""
    return float((abs(found - truth) / np.maximum(abs(truth), 1e-6 * abs(truth).max(axis=0))).max())


def pardiso(matrix: Any) -> Callable[[Array], Array]:
    solver = LUSolver(lambda _: matrix, method="pardiso")
    return lambda x: solver.solve(0.0, x.reshape(len(x), -1), 1.0).x


def natural(case: Case, count: int) -> Array:
    """Return the lowest natural frequencies of K and M, from ARPACK."""
    K, M = case.family.matrices
    inverse = LinearOperator(K.shape, pardiso(K), dtype=float)
    return np.sqrt(eigsh(K, count, M, 0, OPinv=inverse, tol=1e-8, return_eigenvectors=False))


def confirmed(case: Case, result: Result, peaks: Array) -> tuple[int, float]:
    """Return the number of peaks, and the largest residual there and at random points, from full products."""
    peaks, b = peaks[case.span.contains(peaks)], case.family.rhs(0)
    points = np.append(peaks, case.span.at(np.random.default_rng(0).random(100))).tolist()
    rests = (np.linalg.norm(b - case.family.apply(mu, result.model(mu)), axis=0) for mu in points)
    return len(peaks), float(max((rest / np.linalg.norm(b, axis=0)).max() for rest in rests))


def modal(case: Case, points: Array, **options: Any) -> Array:
    """Return the outputs at some points. The others would add a few per cent to its time."""
    task = Task(case.family, None, case.span, TOL, points, 100, False)
    return case.outputs @ ModalSuperposition(**options).run(task).solutions


def footprint(make: Callable[[], Case]) -> float:
    """Return the megabytes of a whole process that assembles and sweeps."""
    sweep(make())
    return peak_bytes() / 1e6


def membranes() -> None:
    titles = "Resonances, Loads, LU (s), Sweep, Named, Modal, Its error, MB, Solves, LUs, Pieces"
    header(*titles.split(", "), *CHECKS)
    for resonances, loads in ((10, 1), (40, 1), (100, 1), (300, 1), (40, 8)):
        make = partial(structures.membrane, resonances, loads)
        megabytes, case = isolated(footprint, make), make()
        lu, truth = timed(partial(by_lu, case, grid(case)[::20]), 2)
        own, (result, y) = timed(partial(sweep, case), 2)
        named, _ = timed(partial(sweep, case, True))
        rival, guess = timed(partial(modal, case, grid(case)[::20]))
        shares = (seconds / (20 * lu) for seconds in (own, named, rival))
        work = result.solves, result.work.factorizations, len(result.model.pieces)
        checks = *confirmed(case, result, natural(case, resonances)), error(y[::20], truth)
        row(resonances, loads, 20 * lu, *shares, error(guess, truth), round(megabytes), *work, *checks)


def balanced(case: Case) -> Array:
    """pyMOR's balanced truncation, to an error bound of TOL times the largest Hankel singular value."""
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    E, A = case.family.matrices
    unit = not (E - scipy.sparse.eye_array(E.shape[0])).count_nonzero()
    model = LTIModel.from_matrices(A.tocsc(), case.family.rhs(0), case.outputs, E=None if unit else E.tocsc())
    tails = 2 * np.cumsum(model.hsv()[::-1])
    order = int(np.sum(tails > TOL * model.hsv()[0]))
    return BTReductor(model).reduce(min(order, model.order - 1)).transfer_function.freq_resp(grid(case))


def small(data: Path) -> None:
    logging.disable(logging.WARNING)
    titles = "Model, Unknowns, LU (s), Sweep, Named, Its error, Balanced, Its error, Solves, Pieces"
    header(*titles.split(", "), *CHECKS)
    for name in ("building", "CDplayer", "iss", "peec", "table"):
        case = structures.table() if name == "table" else structures.slicot(data / f"{name}.mat")
        # In turns, so that a slow spell of the machine meets both.
        rounds = [(timed(partial(by_lu, case, grid(case))), timed(partial(sweep, case))) for _ in range(5)]
        (lu, truth), (own, (result, y)) = (
            min(each, key=lambda run: run[0]) for each in zip(*rounds, strict=True)
        )
        named, (_, careful) = timed(partial(sweep, case, True), 3)
        rival: tuple[Any, Any] = "cannot", ""
        if name not in ("peec", "table"):
            seconds, guess = timed(partial(balanced, case), 3)
            rival = seconds / lu, error(guess, truth)
        shares = own / lu, named / lu, error(careful, truth), *rival
        if name == "table":
            poles = np.asarray(result.model.poles())
        else:
            poles = scipy.linalg.eigvals(*(matrix.toarray() for matrix in case.family.matrices[::-1]))
            poles = poles[np.isfinite(poles)] / 1j
        checks = *confirmed(case, result, poles.real), error(y, truth)
        row(name, len(case.outputs.T), lu, *shares, result.solves, len(result.model.pieces), *checks)


def plate() -> None:
    case = structures.plate()
    solver, b = LUSolver(case.family.matrix, 1, method="pardiso"), case.family.rhs(0)
    points = grid(case)[100::200]
    runs = [timed(partial(solver.solve, mu, b, TOL)) for mu in points.tolist()]
    unit, truth = min(seconds for seconds, _ in runs), np.array([case.outputs @ found.x for _, found in runs])
    solver.reset()

    peaks = natural(case, 52)
    print(f"{len(b):,} unknowns, {unit:.1f} s for a factorization")
    header("Method", "Seconds", "Factorization times", "Solves", "LUs", *CHECKS)
    for named in (False, True):
        seconds, (result, y) = timed(partial(sweep, case, named))
        work = result.solves, result.work.factorizations
        row(
            "named" if named else "sweep",
            seconds,
            seconds / unit,
            *work,
            *confirmed(case, result, peaks),
            error(y[100::200], truth),
        )
    seconds, guess = timed(partial(modal, case, points, factorize=pardiso))
    row("modal superposition", seconds, seconds / unit, "", 1, "", "", error(guess, truth))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["membranes", "small", "plate"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data/matrices")
    arguments = parser.parse_args()
    for part in arguments.parts:
        {"membranes": membranes, "small": partial(small, arguments.data), "plate": plate}[part]()
