"""What a loudspeaker's designer looks at, as figures."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..._points import named
from .figures import SPL, audible, frequency_axis, new_figure
from .polars import Polars
from .radiation import level, power_level
from .sweep import Sweep

_LEVELS, _BEAM = np.arange(-30, 6.1, 3), -6


def plot_radiation(
    sweep: Sweep, wavenumbers: ArrayLike, *, axis: ArrayLike | None = None, source: int = 0, title: str = ""
) -> Figure:
    """Plot a vibration's level on its axis and its power, its directivity index, and its impedance."""
    grid, way = audible(wavenumbers), sweep._axis(axis)
    hertz, marker = sweep._hertz(grid), "o" * (len(grid) == 1)
    pressure, power, index, impedance = (
        values.reshape(len(grid), -1)[:, source]
        for values in (
            sweep.far_field(way, grid),
            sweep.sound_power(grid),
            sweep.directivity_index(grid, axis=way),
            sweep.radiation_impedance(grid),
        )
    )
    figure = new_figure(title, 7.5, 7.6)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[1.7, 1, 1.3])
    top.plot(hertz, level(pressure), marker=marker, label=f"SPL at 1 m towards {named(way)} ({SPL})")
    top.plot(hertz, power_level(power), "--", marker=marker, label="sound power (dB re 1 pW)")
    top.set_ylabel("level (dB)")
    top.set_ylim(bottom=max(top.get_ylim()[0], top.get_ylim()[1] - 120))
    middle.plot(hertz, index, marker=marker, label=f"towards {named(way)}, re the mean on a sphere")
    middle.set_ylabel("directivity index (dB)")
    mass = impedance.imag * (1 if sweep.convention == "+iwt" else -1)
    bottom.plot(hertz, impedance.real, marker=marker, label="resistance")
    bottom.plot(hertz, mass, "--", marker=marker, label="reactance; that of a mass is positive")
    bottom.set_ylabel("radiation impedance (\N{GREEK SMALL LETTER RHO}c)")
    frequency_axis(bottom)
    for panel in (top, middle, bottom):
        panel.grid(alpha=0.25)
        panel.legend(fontsize=8)
    return figure


def plot_directivity_map(
    polars: Polars, plane: str = "horizontal", *, source: int = 0, title: str = ""
) -> Figure:
    """Plot the level by frequency and angle in the horizontal or vertical plane, over that on the axis."""
    values, ahead = polars._plane(plane, source)
    rows = polars._rows
    levels = level(values[rows])
    levels = (levels - levels[:, polars.angles == 0]).T
    figure = new_figure(title, 7.5, 4.8)
    panel, hertz = figure.add_subplot(facecolor="0.6"), polars.frequencies[rows]
    turn = f"angle from {named(polars.axis)} towards {named(ahead)} (degrees)"
    label = f"far field (dB re that towards {named(polars.axis)})"
    if len(rows) == 1:
        panel.plot(polars.angles, levels.clip(-60))
        panel.set(xlabel=turn, ylabel=label, xticks=np.arange(-180, 181, 45), facecolor="w")
        panel.set_title(f"{plane} directivity at {hertz[0]:.5g} Hz", fontsize=10)
        panel.grid(alpha=0.25)
        return figure
    filled = panel.contourf(hertz, polars.angles, levels, _LEVELS + 1.5, cmap="turbo", extend="both")
    if np.nanmin(levels) < _BEAM:
        panel.contour(hertz, polars.angles, levels, [_BEAM], colors="k", linewidths=0.9, linestyles="solid")
    figure.colorbar(filled, label=label, ticks=_LEVELS[2::2])
    panel.set(ylabel=turn, yticks=np.arange(-180, 181, 30))
    panel.set_title(f"{plane} directivity; the line is at {_BEAM} dB", fontsize=10)
    frequency_axis(panel)
    panel.grid(alpha=0.25)
    return figure
