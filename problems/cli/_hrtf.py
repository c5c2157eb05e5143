"""The command ``hrtf``. The acoustic code is imported inside it, so that ``--help`` answers at once."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from . import _options as options
from ._folder import Folder
from ._help import Grouped


@click.command(cls=Grouped)
@click.argument("mesh")
@options.unit
@click.option(
    "--left",
    metavar="REGION",
    help="The left ear. By default a region called so, or else where the y axis leaves the head.",
)
@click.option("--right", metavar="REGION", help="The right ear, likewise.")
@options.ends("--frequency", "The band in hertz; by default 100 20000.")
@options.path(
    "--grid",
    "FILE.sofa",
    "Take the sources' positions from this file. By default they are 5 degrees by 10 apart.",
)
@click.option(
    "--distance",
    type=click.FloatRange(0, 1e4, min_open=True),
    default=1.2,
    help="That of the default sources, in metres.",
)
@click.option(
    "--step",
    type=click.FloatRange(0, min_open=True),
    default=100.0,
    help="Between the frequencies of hrtf.sofa, in hertz.",
)
@options.rate
@options.sound_speed
@options.convention
@options.tol(1e-3)
@options.refining
@options.folder
@options.running
def hrtf(out: Path, overwrite: bool, **given: Any) -> int:
    """Write the transfer functions and impulse responses of a head as SOFA files.

    MESH is a rigid head that looks along +x, with +y to its left and the origin between its ears. In its
    place may be the folder of an earlier run, for other positions or frequencies with no new solve.

    \b
    paramsolve hrtf head.ply --unit mm --out head
    """
    from ._head import Head
    from ._inputs import Inputs
    from ._running import Running

    head = options.pick(Head, given, folder=Folder(out, overwrite))
    return head.run(options.pick(Inputs, given), options.pick(Running, given))
