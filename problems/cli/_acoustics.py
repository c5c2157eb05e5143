"""The commands ``scatter``, ``inspect`` and ``evaluate``.

The acoustic code is imported inside each command, so that ``--help`` and ``--version`` answer at once.
"""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

import click
import numpy as np

from paramsolve import InputError

from . import _options as options
from ._terminal import terminal


def _pick(kind: Any, given: dict[str, Any]) -> Any:
    return kind(**{item.name: given[item.name] for item in fields(kind)})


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
    from paramsolve.backends.threads import set_threads

    from ..bem import SweepConvergenceError
    from ..bem._sweeping.ranks import launch
    from ._inputs import Inputs
    from ._outputs import Outputs

    inputs, outputs = _pick(Inputs, given), _pick(Outputs, given)
    factor = 1.0 if inputs.wavenumber else 2 * np.pi / (inputs.sound_speed or 1)

    def prepare() -> tuple[Any, ...]:
        if (band := inputs.band) is None:
            raise InputError("give the band, by --wavenumber LO HI or --frequency LO HI")
        outputs.check_setting(inputs.interior, inputs.ground is not None)
        earlier = outputs.check(band, factor, not inputs.velocities, True, checkpoint is not None)
        return band, earlier, inputs.problem(inputs.load_mesh(processes.size, checkpoint))

    with launch(mpi) as processes:
        terminal.silent = not processes.speaks
        if processes.repeated:
            terminal.warn("Each MPI rank is doing the whole job; pass --mpi to share it.")
        set_threads(threads)
        band, earlier, problem = processes.once(prepare)
        job = inputs.job | {"comm": processes.comm}
        terminal.say(str(problem.plan(**job)))
        with terminal.progress() as progress:
            try:
                sweep = problem.sweep(
                    **job, checkpoint=checkpoint, progress=progress, max_iterations=max_iterations
                )
            except SweepConvergenceError as missed:
                sweep = missed.sweep
        first = len(problem._scene.surface.shown.triangles)
        if (count := len(sweep.mesh.triangles)) > first:
            terminal.say(f"Refined the mesh from {first:,} to at most {count:,} triangles.")
        title = f"{Path(inputs.mesh).name}: {sweep.boundary}"
        processes.once(lambda: outputs.write(sweep, band, factor, inputs.unit, title, earlier, True))
    return int(not sweep.converged)


@click.command()
@options.problem
def inspect(**given: Any) -> None:
    """Print the size, resolution, boundary conditions and memory of a job, and do nothing else.

    Without a band, it describes the mesh alone.
    """
    from ._inputs import Inputs

    inputs = _pick(Inputs, given)
    mesh = inputs.load_mesh()
    problem = inputs.problem(mesh)
    terminal.say(problem.describe() if inputs.band is None else str(problem.plan(**inputs.job)))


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
    from ._inputs import wavenumbers
    from ._outputs import SWEEP_FILE, Outputs, has_backscatter

    outputs, sweep = _pick(Outputs, given), Sweep.load(stored / SWEEP_FILE if stored.is_dir() else stored)
    band = wavenumbers(given["wavenumber"], given["frequency"], sweep.sound_speed) or sweep.wavenumbers
    sweep.residual(**{"frequencies": given["frequency"]} if given["frequency"] else {"wavenumbers": band})
    factor = 1.0 if given["wavenumber"] else 2 * np.pi / sweep.sound_speed
    outputs.check_setting(sweep._surface.interior, bool(sweep._surface.ground))
    earlier = outputs.check(band, factor, has_backscatter(sweep), False)
    for text in sweep.warnings:
        terminal.warn(text)
    outputs.doubt_unit(sweep.mesh, given["unit"])
    outputs.write(sweep, band, factor, given["unit"], f"{stored.name}: {sweep.boundary}", earlier, False)
    return int(not sweep.converged)
