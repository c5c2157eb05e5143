"""Options that several commands share, as decorators."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]
UNITS = ["m", "cm", "mm", "um", "in", "ft"]


def _together(*options: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _vectors(flag: str, name: str, text: str) -> Decorator:
    return click.option(
        flag, name, type=float, nargs=3, multiple=True, metavar="X Y Z", help=f"{text} May be repeated."
    )


band = _together(
    click.option("--wavenumber", type=float, nargs=2, metavar="LO HI", help="The band in 1/m."),
    click.option(
        "--frequency",
        type=float,
        nargs=2,
        metavar="LO HI",
        help="The band in hertz; LO may be 0, or equal to HI.",
    ),
    click.option(
        "--unit",
        type=click.Choice(UNITS),
        default="m",
        help="The unit of the mesh and of the points given here.",
    ),
)

problem = _together(
    click.argument("mesh"),
    band,
    click.option("--sound-speed", type=float, default=343.0, help="In m/s."),
    click.option("--density", type=float, default=1.204, help="In kg/m^3; --velocity and --fluid need it."),
    click.option(
        "--loss",
        type=float,
        default=0.0,
        help="Of the medium: decibels for each wavelength, divided by 54.6.",
    ),
    click.option(
        "--symmetry",
        default="",
        metavar="AXES",
        help="Such as xy: the mesh is the part on one side of x = 0 and of y = 0.",
    ),
    click.option("--ground", type=float, metavar="Z", help="A rigid plane z = Z under everything."),
    click.option(
        "--soft-ground", is_flag=True, help="That plane releases the pressure, as a water surface does."
    ),
    click.option("--interior", is_flag=True, help="The medium is inside the surface."),
    click.option("--sheets", is_flag=True, help="Open surfaces are thin rigid sheets."),
    _vectors(
        "--direction",
        "directions",
        "A plane wave that travels this way; by default 0 0 1, or with --ground 0 0 -1.",
    ),
    click.option(
        "--azimuths",
        type=click.IntRange(1, 3600),
        help="So many plane waves, evenly around the z axis from +x.",
    ),
    _vectors("--source", "positions", "A point source."),
    click.option(
        "--velocity",
        "velocities",
        multiple=True,
        metavar="[REGION=]V",
        help="An outward velocity in m/s. Repeats make one source.",
    ),
    click.option(
        "--boundary",
        type=click.Choice(["soft", "hard"]),
        help=(
            "That of all that is not named. By default soft; hard with --impedance, --velocity, --soft,"
            " --fluid, --interior or --sheets."
        ),
    ),
    click.option(
        "--soft",
        "releases",
        multiple=True,
        metavar="REGION",
        help="A region of zero pressure. May be repeated.",
    ),
    click.option(
        "--fluid",
        "fluids",
        multiple=True,
        metavar="[REGION=]C,RHO[,LOSS]",
        help="A penetrable body, in m/s and kg/m^3. May be repeated; without a region, it is all the rest.",
    ),
    click.option(
        "--impedance",
        "impedances",
        multiple=True,
        metavar="[REGION=]Z",
        help=(
            "A number like 2-1j, in units of density times sound speed, or @FILE with a table of impedance,"
            " admittance, reflection factor or absorption by frequency. May be repeated."
        ),
    ),
    click.option(
        "--convention", type=click.Choice(["-iwt", "+iwt"]), default="-iwt", help="The time factor."
    ),
    click.option("--tol", type=float, default=1e-5, help="The bound on the relative residual."),
    click.option("--triangles", type=int, help="For a generated shape; by default enough for the band."),
    click.option(
        "--accuracy",
        type=float,
        help="The mesh is refined until the far field's estimated error is this small; by default 0.05.",
    ),
    click.option("--no-remesh", is_flag=True, help="Use the mesh as it is, even if coarse or with slivers."),
    click.option(
        "--memory",
        type=click.FloatRange(0, min_open=True),
        metavar="GB",
        help="The budget on each host; by default what is available.",
    ),
)

folder = _together(
    click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        required=True,
        metavar="DIR",
        help="The folder for the results.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace earlier results in that folder."),
)

outputs = _together(
    folder,
    click.option(
        "--points",
        type=click.IntRange(1, 1_000_000),
        default=500,
        help="The number of frequencies in the tables.",
    ),
    click.option(
        "--log", is_flag=True, help="Space them logarithmically; in a band from 0, over three decades."
    ),
    click.option("--cross-section", is_flag=True, help="Add the scattering cross-section to response.csv."),
    _vectors("--observe", "observers", "A direction for far_field.csv."),
    _vectors("--microphone", "microphones", "A point for pressure.csv."),
    click.option(
        "--at",
        "snapshots",
        type=float,
        multiple=True,
        help=(
            "A wavenumber, or with --frequency or no band a frequency, at which to write the surface as VTU"
            " and plot the directivity and a field slice. May be repeated."
        ),
    ),
    click.option(
        "--plane", type=click.Choice(["xy", "xz", "yz"]), default="xz", help="The plane of those plots."
    ),
)
