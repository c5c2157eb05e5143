"""A head's responses in SOFA files (AES69), through sofar. Every write is atomic."""

from __future__ import annotations

import contextlib
import io
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import paramsolve
from paramsolve import Array, InputError, needs_extra, storage

from ..._points import as_points, place
from ...mesh import Mesh
from .._errors import warn
from . import heads, waveform
from .sweep import Sweep
from .waveform import Waveform

_NORMALIZATION = (
    "The mean pressure on each ear from a point source, over the pressure that this source gives at the"
    " origin without the head."
)
# The most bytes that libmysofa reads in one chunk, and the most samples in a file.
_CHUNK, _MOST = 8_000_000, 2**25


def _library() -> Any:
    """Return sofar, or say how to install it."""
    with needs_extra("sofa", "A SOFA file"), warnings.catch_warnings():
        # netCDF4 may say that it was built for another NumPy, which NumPy itself passes over.
        warnings.filterwarnings("ignore", "numpy.* size changed")
        import sofar
    return sofar


def _cartesian(spherical: Array) -> Array:
    """Return the points of some rows of azimuth and elevation in degrees, and of distance."""
    azimuth, elevation = np.radians(spherical[:, :2].T)
    ring = np.cos(elevation)
    return spherical[:, 2:] * np.column_stack(
        [ring * np.cos(azimuth), ring * np.sin(azimuth), np.sin(elevation)]
    )


def read_sofa_grid(path: storage.Location) -> Array:
    """Return the positions of the sources in a SOFA file, as points in metres."""
    sofar = _library()
    if not Path(path).is_file():
        raise InputError(f"there is no such file as {path}")
    try:
        with contextlib.redirect_stdout(io.StringIO()), sofar.SofaStream(str(path)) as file:
            rows = np.ma.filled(file.SourcePosition[:].astype(float), np.nan).reshape(-1, 3)
            kind, units = str(file.SourcePosition_Type).lower(), str(file.SourcePosition_Units).lower()
    except Exception as error:
        # A damaged file shows through whichever exception its parsing happens to meet.
        raise InputError(f"{path} is no SOFA file with positions of sources ({error})") from error
    words = [word[:3] for word in units.replace(",", " ").split()]
    if kind == "spherical" and words == ["deg", "deg", "met"]:
        rows = _cartesian(rows)
    elif kind != "cartesian" or set(words) != {"met"}:
        raise InputError(f"{path} has {kind} positions in {units!r}; SOFA asks for degrees and metres")
    return as_points(rows, f"the positions in {path}")


def write_hrtf(path: storage.Location, sweep: Sweep, points: ArrayLike, wavenumbers: ArrayLike) -> None:
    """Write :meth:`Sweep.hrtf` of the left and the right ear, as SimpleFreeFieldHRTF.

    Phases are in the sweep's time convention. The default is that of Mesh2HRTF; that of an FFT is "+iwt".
    """
    sofa, grid = _new("SimpleFreeFieldHRTF", sweep, points), sweep._wavenumbers(wavenumbers, None)
    values = sweep.hrtf(points, grid).transpose(1, 2, 0)
    sofa.Data_Real, sofa.Data_Imag = values.real, values.imag
    sofa.N = sweep._hertz(grid).round(9)
    sofa.GLOBAL_Comment += f" The time factor is exp({sweep.convention})"
    sofa.GLOBAL_Comment += (
        ", as in Mesh2HRTF: conjugate before an inverse FFT" * (sweep.convention == "-iwt") + "."
    )
    _save(path, sofa)


def check_hrir(mesh: Mesh, count: int, highest: float, sound_speed: float, rate: int | None = None) -> None:
    """Refuse, before the sweep of a head, a :func:`write_hrir` of so many points that would be too large."""
    arrivals = -mesh.diameter / 2 / sound_speed, 1.5 * mesh.diameter / sound_speed
    waveform.first_period((0, highest), waveform.checked_rate(rate, highest), arrivals, 2 * count)


def write_hrir(
    path: storage.Location,
    sweep: Sweep,
    points: ArrayLike,
    *,
    rate: int | None = None,
    highest: float | None = None,
) -> Waveform:
    """Write the causal impulse responses of both ears, as SimpleFreeFieldHRIR, and return them.

    They reach from 0 Hz to the frequency ``highest``, by default the sweep's, and fade out over its last
    tenth. All are delayed by the waveform's ``lead``.
    """
    sofa = _new("SimpleFreeFieldHRIR", sweep, points)
    top = sweep._hertz(sweep._wavenumbers(None, highest or sweep.frequencies[1])[0])
    found = heads.impulses(sweep._fields, sweep._in_medium(points), rate, float(top))
    sofa.Data_IR, sofa.Data_SamplingRate = found.samples.transpose(1, 2, 0), float(found.rate)
    if found.samples.size > _MOST:
        warn(
            f"libmysofa, and so ffmpeg, opens no file of over {_MOST:,} samples; take a lower rate or fewer"
            " sources."
        )
    sofa.Data_Delay = np.zeros((1, 2))
    # libmysofa, and so ffmpeg, takes only a symmetric pair on the y axis.
    left, right = sofa.ReceiverPosition[..., 0]
    sofa.ReceiverPosition = np.outer([1, -1], [0, (left[1] - right[1]) / 2, 0])[:, :, None] + 0.0
    sofa.GLOBAL_Comment += f" The ears lie at {place(left)} and {place(right)} m."
    sofa.GLOBAL_Comment += f" Without the head, the sound would reach the origin at time 0. {found}."
    _save(path, sofa)
    return found


def _new(convention: str, sweep: Sweep, points: ArrayLike) -> Any:
    sofa, (x, y, z) = _library().Sofa(convention), as_points(points, "points").T
    ring = np.hypot(x, y)
    azimuth = np.degrees(np.arctan2(y, x)).round(9) % 360 * (ring > 1e-12 * abs(z))
    sofa.SourcePosition = np.column_stack(
        [azimuth, np.degrees(np.arctan2(z, ring)), np.hypot(ring, z)]
    ).round(9)
    sofa.ReceiverPosition = sweep.ears[:, :, None]
    sofa.GLOBAL_ApplicationName, sofa.GLOBAL_ApplicationVersion = "paramsolve", paramsolve.__version__
    sofa.GLOBAL_History = (
        f"Simulated by boundary elements on {len(sweep.mesh.triangles):,} triangles, at"
        f" {sweep.sound_speed:g} m/s. {sweep.result.message}".encode("ascii", "replace").decode()
    )
    sofa.GLOBAL_Comment = _NORMALIZATION
    return sofa


def _save(path: storage.Location, sofa: Any) -> None:
    if Path(path).suffix != ".sofa":
        raise InputError(f"the name of a SOFA file must end in .sofa, got {path}")
    with storage.atomic(path) as temporary, tempfile.TemporaryDirectory(dir=temporary.parent) as folder:
        _library().write_sofa(draft := f"{folder}/draft.sofa", sofa, compression=0)
        _repack(draft, temporary)


def _repack(source: str, target: Path) -> None:
    """Copy a file into compressed chunks that libmysofa reads. sofar leaves their size to netCDF."""
    import netCDF4

    with netCDF4.Dataset(source) as old, netCDF4.Dataset(target, "w", format="NETCDF4") as new:
        new.setncatts(old.__dict__)
        for name, dimension in old.dimensions.items():
            new.createDimension(name, len(dimension))
        for name, given in old.variables.items():
            # libmysofa wants a row for each source, even if there is only one.
            axes = ("M", "C") if name == "SourcePosition" else given.dimensions
            rows = int(np.clip(_CHUNK * len(given) // (8 * given.size), 1, len(given)))
            own = new.createVariable(
                name, given.dtype, axes, "zlib", complevel=1, chunksizes=(rows, *given.shape[1:])
            )
            own.setncatts(given.__dict__)
            own[:] = given[:]
