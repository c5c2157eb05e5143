"""The response over a band and in time, and the directivity at one frequency, as figures."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from paramsolve import Array

from ..._points import as_points, named, place
from .._physics.sources import as_directions
from .figures import (
    MAX_CURVES,
    SPL,
    Plane,
    audible,
    caption,
    frequency_axis,
    new_figure,
    plane_axes,
    source_names,
)
from .radiation import ELEVATION, decibels, level, vibrates
from .sweep import Sweep
from .waveform import Waveform

# About one for each pixel of a plot's width.
_STRETCHES = 1000


def _far_level(sweep: Sweep, f: Array) -> tuple[Array, str]:
    """Return the level of a far field, and its label."""
    if vibrates(sweep._fields):
        return level(f), f"SPL at 1 m ({SPL})"
    return decibels(f), "far field |f| (dB re 1 Pa m)"


def plot_response(
    sweep: Sweep,
    wavenumbers: ArrayLike,
    *,
    directions: ArrayLike | None = None,
    log: bool = False,
    title: str = "",
    points: ArrayLike | None = None,
) -> Figure:
    """Plot the target strength, or a vibration's level on its axis, over the residual and the mesh error.

    In its place may be the far field in ``directions``, or the sound pressure level at ``points``.
    """
    grid, hertz, sources = audible(wavenumbers), sweep.sound_speed / (2 * np.pi), source_names(sweep)
    ways, meaning, targets = None, "", [""]
    if points is not None:
        levels, label = sweep.sound_pressure_level(points, grid), f"SPL ({SPL})"
        targets = [f"at {place(point, 4)} m" for point in as_points(points, "points")]
    elif directions is None and not vibrates(sweep._fields):
        levels, label = sweep.target_strength(grid), "target strength (dB re 1 m)"
        ways, meaning = sweep.back_directions, "direction of the source"
        sources = [f"echo back towards {named(way)}" for way in ways]
    else:
        units = as_directions(sweep.axis if directions is None else directions)
        levels, label = _far_level(sweep, sweep.far_field(units, grid))
        targets = [f"far field towards {named(way)}" for way in units]
        ways, meaning = units if len(sources) == 1 else None, "direction of the listener"
    names = ["; ".join(filter(None, pair)) for pair in product(targets, sources)]
    levels, marker = levels.reshape(len(grid), -1), "o" * (len(grid) == 1)
    figure = new_figure(title, 7.5, 5.6)
    across = len(names) > MAX_CURVES and len(grid) == 1
    top, bottom = figure.subplots(2, sharex=not across, height_ratios=[2.2, 1])
    if across:
        rows, order = _rows(top.xaxis, names, ways, meaning)
        top.plot(rows, levels[0, order], marker=".")
        top.set_ylabel(label)
        top.set_title(f"at {grid[0] * hertz:.5g} Hz", fontsize=10)
        top.grid(alpha=0.25)
    elif len(names) > MAX_CURVES:
        rows, order = _rows(top.yaxis, names, ways, meaning)
        shown = levels.T[order]
        floor = max(np.nanmin(shown), np.nanmax(shown) - 60)
        figure.colorbar(top.pcolormesh(grid * hertz, rows, shown, shading="nearest", vmin=floor), label=label)
    else:
        top.plot(grid * hertz, levels, marker=marker)
        top.set_ylabel(label)
        top.grid(alpha=0.25)
        top.legend(names, fontsize=8)
    if sweep._errors and sweep._errors.matters:
        errors = np.maximum(sweep.mesh_error(grid), 1e-12)
        bottom.semilogy(grid * hertz, errors, color="C3", marker=marker, label="mesh error")
    residuals = sweep.residual(grid).reshape(len(grid), -1).max(axis=1)
    bottom.semilogy(grid * hertz, residuals, color="C1", marker=marker, label="true residual")
    bottom.axhline(sweep.result.tol, color="0.4", linestyle="--", linewidth=1, label="tolerance")
    bottom.set_ylabel("relative size")
    frequency_axis(bottom, log)
    bottom.legend(loc="lower right", bbox_to_anchor=(1, 1), fontsize=8, ncols=3, frameon=False, borderpad=0)
    bottom.grid(alpha=0.25)
    if not across:
        above = top.secondary_xaxis("top", functions=(lambda f: f / hertz, lambda k: k * hertz))
        above.set_xlabel("wavenumber (1/m)")
    return figure


def _rows(axis: Any, names: Sequence[str], ways: Array | None, meaning: str) -> tuple[Array, Array]:
    """Label many curves on an axis, by their angle if they have one. Returns their places and their order."""
    for u, v in [(0, 1), (0, 2), (1, 2)]:
        if ways is not None and abs(ways[:, 3 - u - v]).max() < 1e-9:
            degrees = np.degrees(np.arctan2(ways[:, v], ways[:, u])).round(6) % 360
            known = np.unique(degrees)
            gaps = np.diff(known, append=known[0] + 360)
            # An arc across 0 degrees stays in one piece.
            degrees = degrees - 360 * (degrees > known[gaps.argmax()]) * (gaps.max() > 1.5 * gaps[-1])
            axis.set_label_text(f"{meaning}\n(degrees from +{'xyz'[u]} towards +{'xyz'[v]})")
            return np.unique(degrees, return_index=True)
    marks = np.unique(np.linspace(0, len(names) - 1, 10).round().astype(int))
    axis.set_ticks(marks, [names[k] for k in marks], fontsize=6, rotation=20 * (axis.axis_name == "x"))
    return np.arange(len(names)), np.arange(len(names))


def plot_directivity(
    sweep: Sweep, wavenumber: float, *, plane: Plane = "xz", source: int = 0, title: str = ""
) -> Figure:
    """Plot the far field's level around a coordinate plane, or just above it if that is a soft ground."""
    angles, directions = np.linspace(0, 2 * np.pi, 721), np.zeros((721, 3))
    directions[:, plane_axes(plane)] = np.column_stack([np.cos(angles), np.sin(angles)])
    raised = plane == "xy" and sweep._surface.ground < 0
    directions[:, 2] += raised * np.tan(np.radians(ELEVATION))
    levels, open_ = np.full(721, np.nan), ~sweep._directions(directions)[1]
    f = sweep.far_field(directions[open_], wavenumber).reshape(open_.sum(), -1)[:, source]
    levels[open_], label = _far_level(sweep, f)
    figure = new_figure(title, 5.6, 6.0)
    panel: Any = figure.add_subplot(projection="polar")
    top = 5 * np.ceil(np.nanmax(levels) / 5 + 0.1)
    panel.plot(angles, np.maximum(levels, top - 40))
    panel.set_ylim(top - 40, top)
    panel.set_yticks(top - np.arange(0, 40, 10))
    panel.set_xticks(np.arange(4) * np.pi / 2, [sign + axis for sign in "+-" for axis in plane])
    where = f"{ELEVATION} degrees above the ground" if raised else f"in the {plane} plane"
    panel.set_title(f"{label}, {where}\n{caption(sweep, wavenumber, source)}", fontsize=10)
    return figure


def _draw(panel: Any, times: Array, samples: Array) -> None:
    """Draw a long signal as the band between its least and its largest sample in each short stretch."""
    if len(times) <= 8 * _STRETCHES:
        panel.plot(times, samples, linewidth=1)
        return
    starts = np.linspace(0, len(times), _STRETCHES, endpoint=False).astype(int)
    for k, channel in enumerate(samples.T):
        ends = (extreme.reduceat(channel, starts) for extreme in (np.minimum, np.maximum))
        panel.fill_between(times[starts], *ends, color=f"C{k}", linewidth=0.5)


def plot_waveform(waveform: Waveform, points: ArrayLike, *, source: int = 0, title: str = "") -> Figure:
    """Plot the pressure in time at the first few of its points, while it is not silent."""
    places = as_points(points, "points")
    samples = waveform.samples.reshape(len(waveform.samples), len(places), -1)[:, :MAX_CURVES, source]
    sizes = abs(samples).max(axis=1)
    first, last = np.flatnonzero(sizes >= 0.005 * sizes.max())[[0, -1]]
    margin = (last - first) // 8 + 4
    shown = slice(max(first - margin, 0), last + margin)
    figure = new_figure(title, 7.5, 4.2)
    # Finding the margins would take a second drawing.
    figure.set_layout_engine(None)
    figure.subplots_adjust(0.135, 0.12, 0.97, 0.92 - 0.05 * len(figure.get_suptitle().splitlines()))
    panel = figure.add_subplot(xlabel="time (ms)", ylabel="total pressure (Pa)")
    _draw(panel, 1000 * waveform.times[shown], samples[shown])
    panel.legend([f"at {place(point, 4)} m" for point in places[:MAX_CURVES]], fontsize=8, loc="upper right")
    panel.set_title(
        "faded out below {:.5g} and above {:.5g} Hz; {:,} samples a second".format(
            *waveform.band, waveform.rate
        ),
        fontsize=10,
    )
    panel.grid(alpha=0.25)
    return figure
