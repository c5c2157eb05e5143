"""The response over a band, and the directivity and the field at one frequency, as figures."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from paramsolve import Array, InputError

from .sweep import Sweep

Plane: TypeAlias = Literal["xy", "xz", "yz"]
# More curves than this are shown as a map by source and frequency.
_MAX_CURVES = 8
# Nothing is heard along a soft ground, so the directivity is taken so many degrees above it.
_ELEVATION = 10


def _figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), dpi=120, layout="constrained")
    # A name is plain text: no mathematics between dollar signs, and no control characters.
    figure.suptitle(
        "".join(letter if letter.isprintable() else "?" for letter in title[:100]),
        parse_math=False,
        usetex=False,
    )
    return figure


def _axes(plane: Plane) -> tuple[int, int]:
    if plane not in ("xy", "xz", "yz"):
        raise InputError(f"plane must be 'xy', 'xz' or 'yz', got {plane!r}")
    return "xyz".index(plane[0]), "xyz".index(plane[1])


def _caption(sweep: Sweep, wavenumber: float) -> str:
    return f"{wavenumber * sweep.sound_speed / (2 * np.pi):.5g} Hz, wavenumber {wavenumber:.4g} 1/m"


def plot_response(
    sweep: Sweep,
    wavenumbers: ArrayLike,
    *,
    directions: ArrayLike | None = None,
    log: bool = False,
    title: str = "",
    points: ArrayLike | None = None,
) -> Figure:
    """Plot the target strength over the residual and the mesh error.

    In its place may be the far field in ``directions``, or the total pressure at ``points``.
    """
    grid, hertz = np.array(wavenumbers, dtype=float, ndmin=1), sweep.sound_speed / (2 * np.pi)
    # At 0 Hz most bodies send out nothing, which has no level.
    grid = grid[grid != 0] if grid.any() else grid
    if points is not None:
        levels = 20 * np.log10(abs(sweep.total_field(points, grid)) + 1e-300)
        label, curve = "total pressure, peak (dB re 1 Pa)", "curve"
    elif directions is None:
        levels, label, curve = sweep.target_strength(grid), "target strength (dB re 1 m)", "source"
    else:
        levels, label, curve = (
            20 * np.log10(abs(sweep.far_field(directions, grid)) + 1e-300),
            "far field, 20 log10 |f| (dB)",
            "curve",
        )
    levels, marker = levels.reshape(len(grid), -1), "o" * (len(grid) == 1)
    figure = _figure(title, 7.5, 5.6)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2.2, 1])
    if levels.shape[1] > _MAX_CURVES:
        figure.colorbar(
            top.pcolormesh(grid * hertz, np.arange(levels.shape[1]), levels.T, shading="nearest"), label=label
        )
        top.set_ylabel(curve)
    else:
        top.plot(grid * hertz, levels, marker=marker)
        top.set_ylabel(label)
        top.grid(alpha=0.25)
        if levels.shape[1] > 1:
            top.legend([f"{curve} {index}" for index in range(levels.shape[1])])
    if sweep._errors:
        bottom.semilogy(grid * hertz, sweep.mesh_error(grid), color="C3", marker=marker, label="mesh error")
    residuals = sweep.residual(grid).reshape(len(grid), -1).max(axis=1)
    bottom.semilogy(grid * hertz, residuals, color="C1", marker=marker, label="true residual")
    bottom.axhline(sweep.result.tol, color="0.4", linestyle="--", linewidth=1, label="tolerance")
    bottom.set(xlabel="frequency (Hz)", ylabel="relative size", xscale="log" if log else "linear")
    bottom.legend(loc="lower right", fontsize=8, ncols=3)
    bottom.grid(alpha=0.25)
    top.secondary_xaxis("top", functions=(lambda f: f / hertz, lambda k: k * hertz)).set_xlabel(
        "wavenumber (1/m)"
    )
    return figure


def plot_directivity(
    sweep: Sweep, wavenumber: float, *, plane: Plane = "xz", source: int = 0, title: str = ""
) -> Figure:
    """Plot the far field's level around a coordinate plane, or just above it if that is a soft ground."""
    angles, directions = np.linspace(0, 2 * np.pi, 721), np.zeros((721, 3))
    directions[:, _axes(plane)] = np.column_stack([np.cos(angles), np.sin(angles)])
    raised = plane == "xy" and sweep._surface.ground < 0
    directions[:, 2] += raised * np.tan(np.radians(_ELEVATION))
    levels, open_ = np.full(721, np.nan), ~sweep._directions(directions)[1]
    levels[open_] = 20 * np.log10(
        abs(sweep.far_field(directions[open_], wavenumber).reshape(open_.sum(), -1)[:, source]) + 1e-300
    )
    figure = _figure(title, 5.6, 5.8)
    panel: Any = figure.add_subplot(projection="polar")
    top = 5 * np.ceil(np.nanmax(levels) / 5 + 0.1)
    panel.plot(angles, np.maximum(levels, top - 40))
    panel.set_ylim(top - 40, top)
    panel.set_yticks(top - np.arange(0, 40, 10))
    panel.set_xticks(np.arange(4) * np.pi / 2, [sign + axis for sign in "+-" for axis in plane])
    above = f",\n{_ELEVATION} degrees above the ground" * raised
    panel.set_title(f"20 log10 |f| (dB) at {_caption(sweep, wavenumber)}{above}", fontsize=10)
    return figure


def plot_slice(
    sweep: Sweep,
    wavenumber: float,
    *,
    plane: Plane = "xz",
    source: int = 0,
    width: float | None = None,
    pixels: int = 140,
    title: str = "",
) -> Figure:
    """Plot the total pressure on a square through the mesh's center, by default two diameters wide.

    That of an interior is as wide as the room.
    """
    mesh, (u, v) = sweep.mesh, _axes(plane)
    interior = sweep._surface.interior
    half = (
        width or (1.05 * np.ptp(mesh.vertices, axis=0)[[u, v]].max() if interior else 2 * mesh.diameter)
    ) / 2
    steps = ((np.arange(pixels) + 0.5) / pixels * 2 - 1) * half
    points = np.tile(mesh.center, (pixels**2, 1))
    # A flat sheet or piston that lies in the plane would hide the field.
    points[:, 3 - u - v] += (
        1e-3 * mesh.diameter * (np.ptp(mesh.vertices[:, 3 - u - v]) < 1e-9 * mesh.diameter)
    )
    points[:, [u, v]] += np.stack(np.meshgrid(steps, steps), axis=2).reshape(-1, 2)
    total = sweep._scattered(points, wavenumber)[0] + sweep.incident_field(points, wavenumber)
    pressure = total.reshape(pixels**2, -1)[:, source].real
    figure = _figure(title, 6.6, 5.8)
    panel, limit = figure.add_subplot(facecolor="0.6"), float(np.nanquantile(abs(pressure), 0.995))
    extent = (mesh.center[u] - half, mesh.center[u] + half, mesh.center[v] - half, mesh.center[v] + half)
    image = panel.imshow(
        pressure.reshape(pixels, pixels),
        origin="lower",
        extent=extent,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
    )
    panel.add_collection(
        LineCollection(list(_outline(sweep, 3 - u - v)[:, :, [u, v]]), colors="k", linewidths=1.5),
        autolim=False,
    )
    panel.set(xlabel=f"{plane[0]} (m)", ylabel=f"{plane[1]} (m)")
    panel.set_title(_caption(sweep, wavenumber), fontsize=10)
    figure.colorbar(image, label="total pressure, real part (Pa)", shrink=0.85)
    return figure


def _outline(sweep: Sweep, axis: int) -> Array:
    """Return the segments in which the plane through the center cuts the surface: (segments, 2, 3)."""
    start = sweep.mesh.vertices[sweep.mesh.triangles]
    stop = np.roll(start, -1, axis=1)
    a, b = (ends[:, :, axis] - sweep.mesh.center[axis] for ends in (start, stop))
    cut = (a > 0) != (b > 0)
    along = (a[cut] / (a[cut] - b[cut]))[:, None]
    return np.asarray((1 - along) * start[cut] + along * stop[cut]).reshape(-1, 2, 3)
