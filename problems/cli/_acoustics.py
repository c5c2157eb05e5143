"""The commands ``scatter``, ``inspect`` and ``evaluate``.

The acoustic code is imported inside each command, so that ``--help`` and ``--version`` answer at once.
"""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from paramsolve import InputError

from . import _options as options
from ._terminal import terminal

if TYPE_CHECKING:
    from ..bem import Sweep


def _pick(kind: Any, given: dict[str, Any]) -> Any:
    return kind(**{item.name: given[item.name] for item in fields(kind)})


def _report(sweep: Sweep, folder: Path, names: list[str], given: dict[str, Any]) -> None:
    from ..bem import UNITS

    terminal.say(sweep.result.message)
    for pole in sweep.resonances():
        terminal.say(f"Resonance at {pole.frequency:.6g} Hz, quality factor {pole.quality_factor:.3g}")
    for point in UNITS[given["unit"]] * np.reshape(given["microphones"], (-1, 3)):
        place = ", ".join(f"{value:g}" for value in point)
        if sweep.mesh.contains(point[None])[0]:
            terminal.warn(f"The microphone at ({place}) m is inside a body; pressure.csv flags it.")
        else:
            terminal.say(f"Microphone at ({place}) m")
    terminal.say(f"Wrote {', '.join(names)} to {folder}")


@click.command()
@options.problem
@options.outputs
@click.option(
    "--checkpoint",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Keep the work here, and resume from it.",
)
@click.option(
    "--max-iterations",
    type=click.IntRange(1),
    default=100,
    help="The limit on steps for each piece of the band.",
)
@click.option("--threads", type=click.IntRange(1), help="By default PARAMSOLVE_THREADS, or all cores.")
@click.option("--mpi", is_flag=True, help="Share the tensor among the ranks of mpiexec.")
def scatter(
    checkpoint: Path | None, max_iterations: int, threads: int | None, mpi: bool, **given: Any
) -> int:
    """Sweep a mesh over a frequency band.

    MESH is an STL, OBJ, PLY, Gmsh, VTK or Nastran file, or one of the shapes sphere, torus, trefoil,
    indented-cube, lathe, hull and box.
    """
    from paramsolve.backends.hierarchical import Alone, Team
    from paramsolve.backends.threads import set_threads

    from ._outputs import Outputs
    from ._problem import Request

    request, outputs = _pick(Request, given), _pick(Outputs, given)
    with ExitStack() as stack:
        team: Team = Alone()
        if mpi:
            from paramsolve.backends.mpi import MPITeam

            team = MPITeam()
            terminal.silent = team.rank > 0
            stack.enter_context(team.guard())
        elif any(os.environ.get(name, "1") != "1" for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")):
            terminal.warn("Each MPI rank is doing the whole job; pass --mpi to share it.")
        comm = getattr(team, "comm", None)
        set_threads(threads)
        factor = 1.0 if request.wavenumber else 2 * np.pi / (request.sound_speed or 1)

        def prepare() -> tuple[Any, ...]:
            if (band := request.band) is None:
                raise InputError("give the band, by --wavenumber LO HI or --frequency LO HI")
            return (
                band,
                outputs.check(band, factor, not request.velocities, True, checkpoint is not None),
                request.load_mesh(),
            )

        band, earlier, mesh = team.first(prepare)
        problem = team.each(lambda: request.problem(mesh))
        terminal.say(str(problem.plan(band, request.tol, memory=request.budget, comm=comm)))
        with terminal.progress() as progress:
            settings = {
                "checkpoint": checkpoint,
                "comm": comm,
                "progress": progress,
                "max_iterations": max_iterations,
            }
            sweep = problem.sweep(band, request.tol, memory=request.budget, throw=False, **settings)
        title = f"{Path(request.mesh).name}: {sweep.boundary}"
        team.first(
            lambda: _report(
                sweep,
                outputs.out,
                outputs.write(sweep, band, factor, request.unit, title, earlier, True),
                given,
            )
        )
    return int(not sweep.converged)


@click.command()
@options.problem
def inspect(**given: Any) -> None:
    """Print the size, resolution, boundary conditions and memory of a job, and do nothing else.

    Without a band, it describes the mesh alone.
    """
    from ._problem import Request

    request = _pick(Request, given)
    mesh = request.load_mesh()
    problem = request.problem(mesh)
    terminal.say(
        problem.describe()
        if request.band is None
        else str(problem.plan(request.band, request.tol, memory=request.budget))
    )


@click.command()
@click.argument("stored", type=click.Path(path_type=Path), metavar="SWEEP")
@options.band
@options.outputs
def evaluate(stored: Path, **given: Any) -> int:
    """Give new frequencies, directions and points from a stored sweep.

    SWEEP is the sweep.h5 that scatter wrote, or its folder. The band is by default the whole of the sweep's.
    Points are in metres unless --unit is given again.
    """
    from ..bem import Sweep
    from ._outputs import SWEEP_FILE, Outputs, has_backscatter
    from ._problem import wavenumbers

    outputs, sweep = _pick(Outputs, given), Sweep.load(stored / SWEEP_FILE if stored.is_dir() else stored)
    band = wavenumbers(given["wavenumber"], given["frequency"], sweep.sound_speed) or sweep.wavenumbers
    sweep.residual(**{"frequencies": given["frequency"]} if given["frequency"] else {"wavenumbers": band})
    factor = 1.0 if given["wavenumber"] else 2 * np.pi / sweep.sound_speed
    earlier = outputs.check(band, factor, has_backscatter(sweep), False)
    for text in sweep.warnings:
        terminal.warn(text)
    names = outputs.write(
        sweep, band, factor, given["unit"], f"{stored.name}: {sweep.boundary}", earlier, False
    )
    _report(sweep, outputs.out, names, given)
    return int(not sweep.converged)
