"""The command ``sweep``."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import paramsolve
from paramsolve import InputError, OutputModel, Range, Result

from . import _options as options
from . import _response as response
from ._folder import Folder
from ._handover import RESULTS, Handover
from ._help import Grouped
from ._terminal import terminal
from ._verdict import verdict

if TYPE_CHECKING:
    from ._system import System

_RESULTS = ("response.csv", "bode.png", "poles.csv", "model.h5", "outputs.h5", "unknowns.csv")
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
@options.ends("--frequency", "The band in hertz.")
@options.ends("--omega", "The band in rad/s.")
@click.option(
    "--loss-factor",
    type=click.FloatRange(0, 1e3),
    default=0.0,
    metavar="ETA",
    help="K becomes (1 + i ETA) K.",
)
@options.repeated(
    "--force",
    "forces",
    "NODE:DIRECTION",
    "A unit load, in place of B: along x, y, z for 1 to 3, and about them for 4 to 6. Where the files"
    " name no nodes, a row. May be repeated.",
)
@options.repeated("--response", "responses", "NODE:DIRECTION", "An output, in place of L. May be repeated.")
@click.option(
    "--mirror/--no-mirror",
    default=None,
    help="Make a matrix that holds one triangle symmetric, or take it as it is. By default it is refused.",
)
@click.option(
    "--time-step",
    type=click.FloatRange(0, 1e300),
    metavar="SECONDS",
    help="That of a system E, A in discrete time, or 0 for continuous time. By default the files' Ts.",
)
@options.tol(1e-6)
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
@click.option(
    "--galerkin", is_flag=True, help="Project on a real basis, which keeps reciprocity and passivity."
)
@click.option("--modes", is_flag=True, help="Also write each pole's residues and mode shape.")
@click.option(
    "--state-space",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="TOL",
    help="Also write a small, real and stable system A, B, C, D, within TOL of the response's peak.",
)
@click.option(
    "--touchstone",
    type=click.Choice(["S", "Y", "Z"], case_sensitive=False),
    help="Also write a Touchstone file, taking y for a scattering matrix, an admittance or an impedance."
    " With --state-space, check that for passivity.",
)
@options.folder
def sweep(
    frequency: Any,
    omega: Any,
    tol: float,
    output_tol: float,
    points: int,
    log: bool | None,
    galerkin: bool,
    modes: bool,
    state_space: float | None,
    touchstone: Any,
    out: Path,
    overwrite: bool,
    **described: Any,
) -> int:
    """Sweep matrices from CalculiX, Abaqus, Ansys, Nastran, Matrix Market, MATLAB or NumPy files.

    \b
    With K, M, loads B and optionally damping C, structural damping S and outputs L:
        (K + i S + i omega C - omega^2 M) x = B,  y = L x
    With A, B and optionally E, C and D:
        (i omega E - A) x = B,  y = C x + D

    A matrix is known by its variable's name, or else by its file's, such as beam_K.mtx. To name it yourself,
    write K=FILE or K=FILE:VARIABLE. Without outputs, y = B^T x.

    \b
    paramsolve sweep job.sti job.mas --force 315:3 --loss-factor 0.02 --frequency 20 600 --out job
    """
    from ._system import Description

    span, folder = _span(frequency, omega, log), Folder(out, overwrite)
    folder.claim((*_RESULTS, *RESULTS))
    system = Description(**described).read()
    handover = Handover(modes, state_space, touchstone)
    folder.reserve([*(_RESULTS if system.numbering else _RESULTS[:-1]), *handover.files(system)])
    if system.responses * (rows := points if span.start < span.stop else 1) > response.MAX_VALUES:
        raise InputError(
            f"{system.responses:,} responses at {rows:,} frequencies are over the limit of"
            f" {response.MAX_VALUES:,} values; lower --points, or take fewer loads or outputs"
        )
    if system.time_step * span.stop.real > np.pi * (1 + 1e-6):
        terminal.warn(
            "Warning: the response repeats itself above half the sampling rate,"
            f" {0.5 / system.time_step:.6g} Hz."
        )
    try:
        result = paramsolve.solve(
            system.family,
            span,
            tol,
            extraction="galerkin" if galerkin else None,
            outputs=system.outputs,
            output_tol=output_tol,
            throw=False,
            progress=True,
        )
    except KeyboardInterrupt as interrupt:
        if (partial := getattr(interrupt, "result", None)) is not None:
            partial.model.save(folder.path("partial.h5"))
            terminal.warn(
                f"Kept the unfinished model as {folder.show('partial.h5')}; its residual says where it holds."
            )
        raise
    (terminal.say if result.converged else terminal.warn)(re.sub(r"\bmu\b", "omega", verdict(result)))
    met = _write(folder, system, result, span, points, frequency is not None, handover)
    return int(not (result.converged and met))


def _write(
    folder: Folder, system: System, result: Result, span: Range, points: int, hertz: bool, handover: Handover
) -> bool:
    """Write all results, and return whether those of the handover have met their tolerance."""
    result.model.save(folder.path("model.h5"))
    outputs = result.outputs
    if (D := system.feedthrough) is not None:
        outputs = OutputModel.build(result.model, system.outputs, feedthrough=D)
    outputs.save(folder.path("outputs.h5"))
    near = outputs.coordinates.poles() if span.start < span.stop else paramsolve.Poles([], [])
    omega, y = response.resolved(outputs, span, points, np.asarray(near), result.singularities)
    inside = (span.start <= near.real) & (near.real <= span.stop)
    poles = near[inside]
    response.write_response(folder.path("response.csv"), omega, y, result.model.residual(omega).max(axis=1))
    response.write_poles(folder.path("poles.csv"), np.asarray(poles), poles.residuals)
    if system.numbering:
        response.write_unknowns(folder.path("unknowns.csv"), system.numbering.labels)
    count = system.responses
    notes = [f"the first {response.CURVES} of {count} responses"] * (count > response.CURVES)
    title = ", ".join(["Frequency response", *notes, *["TOLERANCE MISSED"] * (not result.converged)])
    folder.figure(response.plot_bode(span, omega, y, hertz, title), "bode.png")
    terminal.say(f"The response has {len(omega):,} frequencies, and {len(poles)} poles lie in the band.")
    if handover.modes:
        handover.write_modes(folder, system, result.model, outputs.modes(), inside)
    met = handover.write_systems(folder, outputs, omega, y)
    folder.finish()
    return met
