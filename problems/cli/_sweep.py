"""The command ``sweep``."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import paramsolve
from paramsolve import InputError, OutputModel, Range, Result

from . import _options as options
from ._folder import Folder
from ._help import Grouped
from ._terminal import terminal

if TYPE_CHECKING:
    from ._system import System

_RESULTS = ("response.csv", "bode.png", "poles.csv", "model.h5", "outputs.h5")
# A band whose ends differ by this factor is treated logarithmically.
_WIDE = 100


def _span(frequency: Any, omega: Any, log: bool | None) -> Range:
    if (frequency is None) == (omega is None):
        raise InputError("give the band, by either --frequency LO HI or --omega LO HI")
    low, high = omega or (2 * np.pi * value for value in frequency)
    if not 0 <= low <= high < np.inf:
        raise InputError("the band needs finite numbers with 0 <= LO <= HI")
    if low == high:
        return paramsolve.Points([low])
    wide = high >= _WIDE * low > 0 if log is None else log
    return (paramsolve.LogInterval if wide else paramsolve.Interval)(low, high)


@click.command(cls=Grouped)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--frequency", type=float, nargs=2, metavar="LO HI", help="The band in hertz.")
@click.option("--omega", type=float, nargs=2, metavar="LO HI", help="The band in rad/s.")
@click.option(
    "--loss-factor",
    type=click.FloatRange(0, 1e3),
    default=0.0,
    metavar="ETA",
    help="K becomes (1 + i ETA) K.",
)
@click.option("--tol", type=float, default=1e-6, help="The bound on the relative residual.")
@click.option("--output-tol", type=float, default=1e-3, help="That on the relative error of each output.")
@click.option(
    "--points",
    type=click.IntRange(2, 1_000_000),
    default=500,
    help="Even points in the table, to which those at peaks and dips are added.",
)
@click.option(
    "--log/--linear", default=None, help="Their spacing; by default logarithmic from two decades on."
)
@options.folder
def sweep(
    files: tuple[str, ...],
    frequency: Any,
    omega: Any,
    loss_factor: float,
    tol: float,
    output_tol: float,
    points: int,
    log: bool | None,
    out: Path,
    overwrite: bool,
) -> int:
    """Sweep matrices from Matrix Market, MATLAB or NumPy files.

    \b
    With K, M, loads B and optionally damping C and outputs L:
        (K + i omega C - omega^2 M) x = B,  y = L x
    With A, B and optionally E, C and D:
        (i omega E - A) x = B,  y = C x + D

    A matrix is known by its variable's name, or else by its file's, such as beam_K.mtx. To name it yourself,
    write K=FILE or K=FILE:VARIABLE. Without outputs, y = B^T x.
    """
    from ._system import read_system

    span = _span(frequency, omega, log)
    Folder(out, _RESULTS, overwrite)
    system = read_system(files, loss_factor)
    terminal.say(system.account)
    # The verdict is printed below.
    logger, quiet = logging.getLogger("paramsolve"), lambda record: record.module != "piecewise"
    logger.addFilter(quiet)
    try:
        result = paramsolve.solve(
            system.family,
            span,
            tol,
            outputs=system.outputs,
            output_tol=output_tol,
            throw=False,
            progress=True,
        )
    except KeyboardInterrupt as interrupt:
        if (partial := getattr(interrupt, "result", None)) is not None:
            out.mkdir(parents=True, exist_ok=True)
            partial.model.save(out / "partial.h5")
            terminal.warn(
                f"Kept the unfinished model as {out / 'partial.h5'}; its residual says where it holds."
            )
        raise
    finally:
        logger.removeFilter(quiet)
    (terminal.say if result.converged else terminal.warn)(result.message)
    _write(out, system, result, span, points, frequency is not None)
    return int(not result.converged)


def _write(out: Path, system: System, result: Result, span: Range, points: int, hertz: bool) -> None:
    from . import _response as response

    out.mkdir(parents=True, exist_ok=True)
    result.model.save(out / "model.h5")
    outputs = result.outputs
    if (D := system.feedthrough) is not None:
        outputs = OutputModel.from_images(
            result.model,
            lambda mu, vectors: np.array([system.outputs @ vectors] * len(mu)),
            offset=lambda mu: np.array([D] * len(mu)),
        )
    outputs.save(out / "outputs.h5")
    near = result.model.poles() if span.start < span.stop else paramsolve.Poles([], [])
    omega, y = response.resolved(outputs, span, points, np.asarray(near), result.singularities)
    poles = near[(span.start <= near.real) & (near.real <= span.stop)]
    response.write_response(out / "response.csv", omega, y, result.model.residual(omega).max(axis=1))
    response.write_poles(out / "poles.csv", np.asarray(poles), poles.residuals)
    count = y.shape[1] * y.shape[2]
    notes = [f"the first {response.CURVES} of {count} responses"] * (count > response.CURVES)
    title = ", ".join(["Frequency response", *notes, *["TOLERANCE MISSED"] * (not result.converged)])
    response.plot_bode(out / "bode.png", span, omega, y, hertz, title)
    terminal.say(
        f"Wrote the response at {len(omega):,} frequencies, {len(poles)} poles and the model to {out}"
    )
