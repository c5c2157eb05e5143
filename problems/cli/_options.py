"""Options that several commands share, as decorators."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

import click

Decorator = Callable[[Any], Any]
T = TypeVar("T")
UNITS = ["m", "cm", "mm", "um", "in", "ft"]
# Sound speeds and densities: at 20 degrees Celsius, and for the sea at 10 with a salinity of 35.
MEDIA = {"air": (343.0, 1.204), "water": (1482.0, 998.0), "seawater": (1490.0, 1027.0)}


def pick(kind: type[T], given: dict[str, Any], **others: Any) -> T:
    """Return a dataclass with those of the options that are its fields, and some other fields."""
    return kind(**{item.name: given[item.name] for item in fields(kind) if item.name in given}, **others)  # type: ignore[arg-type]


def _together(*options: Decorator) -> Decorator:
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


def repeated(flag: str, name: str, metavar: str, text: str) -> Decorator:
    """Return an option that takes a text, any number of times."""
    return click.option(flag, name, multiple=True, metavar=metavar, help=text)


def ends(flag: str, text: str) -> Decorator:
    """Return an option for the two ends of a range."""
    return click.option(flag, type=float, nargs=2, metavar="LO HI", help=text)


def path(flag: str, metavar: str, text: str, required: bool = False) -> Decorator:
    """Return an option for a file, or with the ``metavar`` DIR for a folder."""
    kind = click.Path(file_okay=metavar != "DIR", path_type=Path)
    return click.option(flag, type=kind, metavar=metavar, required=required, help=text)


def _vectors(flag: str, name: str, text: str) -> Decorator:
    return click.option(
        flag, name, type=float, nargs=3, multiple=True, metavar="X Y Z", help=f"{text} May be repeated."
    )


def _vector(flag: str, text: str) -> Decorator:
    return click.option(flag, type=float, nargs=3, metavar="X Y Z", help=text)


def tol(default: float, more: str = "") -> Decorator:
    """Return the option --tol."""
    return click.option(
        "--tol", type=float, default=default, help=f"The bound on the relative residual.{more}"
    )


unit = click.option(
    "--unit", type=click.Choice(UNITS), default="m", help="The unit of the mesh and of the points given here."
)
sound_speed = click.option("--sound-speed", type=float, default=343.0, help="In m/s.")
convention = click.option(
    "--convention", type=click.Choice(["-iwt", "+iwt"]), default="-iwt", help="The time factor."
)
rate = click.option(
    "--rate",
    type=click.IntRange(1, 2**30),
    metavar="HZ",
    help="That of the impulse responses; by default 48000, or more if the band needs it.",
)

refining = _together(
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

running = _together(
    path("--checkpoint", "DIR", "Keep the work here, and resume from it."),
    click.option(
        "--max-iterations",
        type=click.IntRange(1),
        default=100,
        help="The limit on steps for each piece of the band.",
    ),
    click.option("--threads", type=click.IntRange(1), help="By default PARAMSOLVE_THREADS, or all cores."),
    click.option("--mpi", is_flag=True, help="Share the tensor among the ranks of mpiexec."),
)

band = _together(
    ends("--wavenumber", "The band in 1/m."),
    ends("--frequency", "The band in hertz; LO may be 0, or equal to HI."),
    unit,
)

problem = _together(
    click.argument("mesh"),
    band,
    click.option(
        "--medium",
        type=click.Choice(list(MEDIA)),
        help="Sets the next two: "
        + "; ".join(f"{name} {c:g}, {rho:g}" for name, (c, rho) in MEDIA.items())
        + ".",
    ),
    sound_speed,
    click.option("--density", type=float, default=1.204, help="In kg/m^3; a vibration and --fluid need it."),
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
    repeated(
        "--velocity",
        "velocities",
        "[REGION=]V",
        "An outward velocity in m/s. Repeats are solved as one, so their regions take no --spectrum.",
    ),
    repeated(
        "--drive",
        "drives",
        "[REGION=]VALUE",
        "A peak velocity like 1mm/s, acceleration like 10m/s2 or displacement like 0.5mm; or @FILE.vtu"
        " with a structure's vibration. Repeats make one source, and each region can take a --spectrum"
        " later.",
    ),
    _vector("--along", "The direction of that motion, as of a rigid cone; by default the normal."),
    click.option(
        "--boundary",
        type=click.Choice(["soft", "hard"]),
        help=(
            "That of all that is not named. By default soft; hard with a vibration, --impedance, --soft,"
            " --fluid, --interior or --sheets."
        ),
    ),
    repeated("--soft", "releases", "REGION", "A region of zero pressure. May be repeated."),
    repeated(
        "--fluid",
        "fluids",
        "[REGION=]C,RHO[,LOSS]",
        "A penetrable body, in m/s and kg/m^3. May be repeated; without a region, it is all the rest.",
    ),
    repeated(
        "--impedance",
        "impedances",
        "[REGION=]Z",
        "A number like 2-1j, in units of density times sound speed, or @FILE with a table of impedance,"
        " admittance, reflection factor or absorption by frequency. May be repeated.",
    ),
    convention,
    tol(1e-5, " With --drive, the default is a fiftieth of --accuracy."),
    click.option("--triangles", type=int, help="For a generated shape; by default enough for the band."),
    refining,
)

folder = _together(
    path("--out", "DIR", "The folder for the results.", required=True),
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
    path("--microphone-file", "FILE", "More, in a table of x, y and z."),
    click.option("--impulse", is_flag=True, help="Write the microphones' impulse responses as impulse.wav."),
    path("--signal", "FILE.wav", "Write signal.wav, with what they hear if the source plays this."),
    rate,
    repeated(
        "--spectrum",
        "spectra",
        "[REGION=]FILE",
        "A gain on a drive, such as a crossover's: an FRD file, a table or a number. May be repeated.",
    ),
    _vector("--axis", "That of the levels and polars; by default the way that the drive faces."),
    _vector("--up", "With --axis, it fixes the vertical plane; by default +z, or +y if the axis is upright."),
    click.option("--angle-step", type=float, default=5.0, help="That of the polars, in degrees."),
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
        "--plane",
        type=click.Choice(["xy", "xz", "yz"]),
        default="xz",
        help="The plane of those plots; xy if a drive faces y.",
    ),
    _vector("--slice-center", "By default the mesh's."),
    _vector("--slice-normal", "For a slice in any plane."),
    click.option("--slice-width", type=click.FloatRange(0, min_open=True), help="By default two diameters."),
)
