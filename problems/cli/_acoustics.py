"""The commands ``scatter``, ``inspect`` and ``evaluate``.

The acoustic code is imported inside each command, so that ``--help`` and ``--version`` answer at once.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from paramsolve import InputError

from . import _options as options
from ._folder import SWEEP_FILE, Folder
from ._help import Grouped, was_given
from ._terminal import terminal

if TYPE_CHECKING:
    from ..bem import Scattering, Sweep
    from ._inputs import Inputs
    from ._outputs import Outputs


def _inputs(given: dict[str, Any]) -> Inputs:
    from ._inputs import Inputs

    medium = zip(("sound_speed", "density"), options.MEDIA[given["medium"] or "air"], strict=True)
    return options.pick(Inputs, given | {name: value for name, value in medium if not was_given(name)})


def _outputs(given: dict[str, Any], sound_speed: float) -> Outputs:
    from ._microphones import Microphones
    from ._outputs import Outputs

    return options.pick(
        Outputs,
        given,
        folder=Folder(given["out"], given["overwrite"]),
        factor=1.0 if given["wavenumber"] else 2 * np.pi / (sound_speed or 1),
        listening=options.pick(Microphones, given),
    )


@click.command(cls=Grouped)
@options.problem
@options.outputs
@options.running
def scatter(**given: Any) -> int:
    """Sweep a mesh over a frequency band: its echo, or the sound that it radiates.

    MESH is an STL, OBJ, PLY, Gmsh, VTK or Nastran file, or one of the shapes sphere, torus, trefoil,
    indented-cube, lathe, hull and box.

    \b
    paramsolve scatter part.stl --unit mm --frequency 200 4000 --boundary hard --out part
    paramsolve scatter box.msh --unit mm --frequency 20 5000 --drive cone=10m/s2 --out box
    """
    from ._running import Running

    inputs, running = _inputs(given), options.pick(Running, given)
    outputs = _outputs(given, inputs.sound_speed)

    def prepare(processes: int) -> tuple[Scattering, dict[str, Any], tuple[float, float]]:
        if (band := inputs.band) is None:
            raise InputError("give the band, by --wavenumber LO HI or --frequency LO HI")
        outputs.claim(band, inputs.mesh, running.checkpoint is not None)
        problem = inputs.problem(inputs.load_mesh(processes, running.checkpoint))
        outputs.check(band, problem.setup)
        outputs.folder.reserve([SWEEP_FILE, *outputs.names(problem.setup)])
        if outputs.listening.names and problem.undamped(band):
            terminal.warn("Without --loss or a lining, a resonance in the band leaves no response in time.")
        return problem, inputs.job, band

    def write(sweep: Sweep, band: tuple[float, float]) -> None:
        outputs.write(sweep, band, Path(inputs.mesh).name)

    return running.run(outputs.folder, prepare, write)


@click.command(cls=Grouped)
@options.problem
def inspect(**given: Any) -> None:
    """Print the size, regions, resolution and memory of a job, and do nothing else.

    Without a band, it describes the mesh alone.
    """
    inputs = _inputs(given)
    problem = inputs.problem(inputs.load_mesh())
    terminal.say(problem.describe() if inputs.band is None else str(problem.plan(**inputs.job)))


@click.command(cls=Grouped)
@click.argument("stored", type=click.Path(path_type=Path), metavar="SWEEP")
@options.band
@options.outputs
def evaluate(stored: Path, **given: Any) -> int:
    """Give other outputs from a stored sweep, with no new solve.

    SWEEP is the sweep.h5 that scatter wrote, or its folder. The band is by default the whole of the sweep's.
    Points are in metres unless --unit is given again.
    """
    from ..bem import Sweep
    from ._inputs import wavenumbers

    if (stored / "model.h5").exists() and not (stored / SWEEP_FILE).exists():
        raise InputError(
            f"{stored} holds a sweep of matrices; open its model.h5 with ReducedModel.load in Python"
        )
    sweep = Sweep.load(stored / SWEEP_FILE if stored.is_dir() else stored)
    outputs = _outputs(given, sweep.sound_speed)
    band = wavenumbers(given["wavenumber"], given["frequency"], sweep.sound_speed) or sweep.wavenumbers
    sweep.residual(**{"frequencies": given["frequency"]} if given["frequency"] else {"wavenumbers": band})
    # A response in time takes the whole band, whatever the tables do.
    needed = sweep.wavenumbers if given["impulse"] or given["signal"] else band
    outputs.claim(band)
    outputs.check(needed, sweep.setup)
    outputs.folder.reserve(outputs.names(sweep.setup))
    for text in sweep.warnings:
        terminal.warn(text)
    outputs.listening.doubt_unit(sweep.mesh)
    outputs.write(sweep, band, stored.resolve().name)
    return int(not sweep.converged)
