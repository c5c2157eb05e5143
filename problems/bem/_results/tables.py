"""Write the results of a sweep as CSV tables. Every write is atomic."""

from __future__ import annotations

import csv
import tempfile
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, storage

from ..._points import as_points
from .._physics.sources import as_directions
from .fields import in_parts
from .radiation import decibels, level, power_level
from .sweep import Sweep

# So many rows are computed at once, and so many turned into text.
_ROWS, _LINES = 1_000_000, 20_000

Columns = Mapping[str, Array]
"""Each broadcasts to (wavenumbers, targets, sources). A complex one becomes two."""


def _records(
    sweep: Sweep, wavenumbers: Array, columns: Columns, by_source: bool = True, later: Columns | None = None
) -> Array:
    """Return the rows of a table as records, of shape (sources, targets, wavenumbers).

    The column of the sources keeps its place in released tables, so ``later`` ones come after it.
    """
    # The last digit is dropped, so that 200 Hz does not come back as 199.99999999999997.
    frequencies = np.array([float(f"{value:.14g}") for value in sweep._hertz(wavenumbers)])
    table = {"wavenumber": wavenumbers[:, None, None], "frequency_hz": frequencies[:, None, None]}
    for name, values in columns.items():
        table |= (
            {f"{name}_re": values.real, f"{name}_im": values.imag}
            if np.iscomplexobj(values)
            else {name: values}
        )
    if by_source and (sources := len(sweep.back_directions)) > 1:
        table["source"] = np.arange(sources)
    table |= later or {}
    return np.rec.fromarrays(
        [column.T for column in np.broadcast_arrays(*table.values())],
        [(name, column.dtype) for name, column in table.items()],
    )


def _write_table(path: storage.Location, blocks: Iterable[Array]) -> None:
    """Write the :func:`_records` of some targets at a time. Rows go by source, so they wait in a file."""
    with (
        storage.atomic(path) as temporary,
        open(temporary, "w", newline="", encoding="utf-8") as file,
        tempfile.TemporaryFile(dir=temporary.parent) as spool,
    ):
        places = []
        for block in blocks:
            for source, rows in enumerate(block.reshape(len(block), -1)):
                for start in range(0, len(rows), _LINES):
                    places.append((source, spool.tell(), spool.write(rows[start : start + _LINES].tobytes())))
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(block.dtype.names or ())
        for _, start, size in sorted(places):
            spool.seek(start)
            writer.writerows(np.frombuffer(spool.read(size), block.dtype).tolist())


def _in_parts(sweep: Sweep, targets: Array, wavenumbers: Array) -> list[Array]:
    """Split points or directions into parts whose rows take little memory."""
    return in_parts(targets, len(wavenumbers) * len(sweep.back_directions), _ROWS)


def _grid(wavenumbers: ArrayLike) -> Array:
    return np.array(wavenumbers, dtype=float, ndmin=1)


def _cube(sweep: Sweep, values: Array) -> Array:
    """Give an output the axes (wavenumbers, targets, sources)."""
    return values.reshape(len(values), -1, len(sweep.back_directions))


def write_response(
    path: storage.Location, sweep: Sweep, wavenumbers: ArrayLike, *, cross_section: bool = False
) -> None:
    """Write backscatter, target strength and residual; with several sources, their numbers and directions."""
    grid = _grid(wavenumbers)
    columns = {
        "backscatter": sweep.backscatter(grid),
        "target_strength_db": sweep.target_strength(grid),
        "residual": sweep.residual(grid),
    }
    if cross_section:
        columns["cross_section_m2"] = sweep.cross_section(grid)
    ways = dict(zip(("back_x", "back_y", "back_z"), sweep.back_directions.T + 0.0, strict=True))
    cubes = {name: _cube(sweep, values) for name, values in columns.items()}
    _write_table(path, [_records(sweep, grid, cubes, later=ways if len(sweep.back_directions) > 1 else None)])


def write_far_field(
    path: storage.Location, sweep: Sweep, directions: ArrayLike, wavenumbers: ArrayLike
) -> None:
    """Write the far field in some directions, with 20 log10 |f|, the residual, and the level at 1 m."""
    grid = _grid(wavenumbers)
    residuals = _cube(sweep, sweep.residual(grid))

    def rows(units: Array) -> Array:
        f = _cube(sweep, sweep.far_field(units, grid))
        columns = {f"direction_{axis}": column[:, None] for axis, column in zip("xyz", units.T, strict=True)}
        columns |= {"far_field": f, "level_db": decibels(f), "residual": residuals}
        return _records(sweep, grid, columns, later={"spl_1m_db": level(f)})

    _write_table(path, map(rows, _in_parts(sweep, as_directions(directions), grid)))


def write_radiation(
    path: storage.Location, sweep: Sweep, wavenumbers: ArrayLike, *, axis: ArrayLike | None = None
) -> None:
    """Write a vibration's power, efficiency and impedance; in the open also its level and its index."""
    grid = _grid(wavenumbers)
    columns = {"sound_power_w": (power := sweep.sound_power(grid)), "sound_power_db": power_level(power)}
    columns |= {"efficiency": sweep.radiation_efficiency(grid), "impedance": sweep.radiation_impedance(grid)}
    if not sweep._surface.interior:
        way = sweep._axis(axis)
        columns["spl_1m_db"] = level(sweep.far_field(way, grid))
        columns["directivity_index_db"] = sweep.directivity_index(grid, axis=way)
        columns |= {f"axis_{name}": np.full(power.shape, x) for name, x in zip("xyz", way, strict=True)}
    _write_table(
        path, [_records(sweep, grid, {name: _cube(sweep, values) for name, values in columns.items()})]
    )


def write_mesh_error(path: storage.Location, sweep: Sweep, wavenumbers: ArrayLike) -> None:
    """Write :meth:`Sweep.mesh_error`, which is that of the worst source."""
    grid = _grid(wavenumbers)
    _write_table(path, [_records(sweep, grid, {"mesh_error": sweep.mesh_error(grid)[:, None, None]}, False)])


def write_pressure(path: storage.Location, sweep: Sweep, points: ArrayLike, wavenumbers: ArrayLike) -> Array:
    """Write the scattered and the total pressure at points, and its level.

    Returns which points lie in no medium. They are flagged, and get NaN.
    """
    grid, flags = _grid(wavenumbers), []

    def rows(places: Array) -> Array:
        columns = {f"{axis}_m": column[:, None] for axis, column in zip("xyz", places.T, strict=True)}
        scattered, inside = sweep._scattered(places, grid)
        flags.append(inside)
        total = _cube(sweep, scattered + sweep.incident_field(places, grid))
        columns |= {"scattered": _cube(sweep, scattered), "total": total, "inside": inside[:, None] * 1}
        return _records(sweep, grid, columns, later={"spl_db": level(total)})

    _write_table(path, map(rows, _in_parts(sweep, as_points(points, "points"), grid)))
    return np.concatenate(flags)
