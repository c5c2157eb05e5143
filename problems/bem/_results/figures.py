"""What all plots share."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from paramsolve import Array, InputError

from ..._points import named, place
from .._assembly.excitation import PLANE, POINT
from .sweep import Sweep

Plane: TypeAlias = Literal["xy", "xz", "yz"]
SPL = "dB re 20 \N{MICRO SIGN}Pa"
MAX_CURVES = 8
"""More curves than this are shown as a map."""


def new_figure(title: str, width: float, height: float) -> Figure:
    """Return an empty figure with a title."""
    figure = Figure(figsize=(width, height), dpi=120, layout="constrained")
    # A name is plain text: no mathematics between dollar signs, and no control characters.
    plain = "".join(letter if letter.isprintable() else "?" for letter in title[:300])
    figure.suptitle(textwrap.fill(plain, int(10 * width), max_lines=2), parse_math=False, usetex=False)
    return figure


def plane_axes(plane: Plane) -> tuple[int, int]:
    """Return the two axes of a coordinate plane."""
    if plane not in ("xy", "xz", "yz"):
        raise InputError(f"plane must be 'xy', 'xz' or 'yz', got {plane!r}")
    return "xyz".index(plane[0]), "xyz".index(plane[1])


def audible(wavenumbers: ArrayLike) -> Array:
    """Return a grid without 0, where most bodies send out nothing, which has no level."""
    grid = np.array(wavenumbers, dtype=float, ndmin=1)
    return grid[grid != 0] if grid.any() else grid


def caption(sweep: Sweep, wavenumber: float, source: int) -> str:
    """Return the frequency and the source of a snapshot."""
    return (
        f"{sweep._hertz(wavenumber):.5g} Hz, wavenumber {wavenumber:.4g} 1/m; {source_names(sweep)[source]}"
    )


def source_names(sweep: Sweep) -> Sequence[str]:
    """Say what each source is."""
    sources, superposition, names = sweep._fields.excitation, sweep._fields.superposition, []
    for index, k in enumerate(superposition.firsts):
        regions = dict.fromkeys(each.region for each in superposition.channels[k:] if each.source == index)
        moved = ", ".join(filter(None, regions))[:40].replace("$", "")
        names.append(
            f"wave towards {named(sources.vectors[k])}"
            if sources.kinds[k] == PLANE
            else f"source at {place(sources.vectors[k], 4)} m"
            if sources.kinds[k] == POINT
            else "vibration" + (f" of {moved}" if moved else f" {index}" * sweep._several)
        )
    return names


def frequency_axis(panel: Any, log: bool = True) -> None:
    """Label the horizontal axis in hertz."""
    panel.set(xlabel="frequency (Hz)", xscale="log" if log else "linear")
    low, high = panel.get_xlim()
    if log and high < 1e4 * low:
        marks = ticker.LogLocator(subs=(1, 2, 5)) if high > 5 * low else ticker.MaxNLocator(7)
        panel.xaxis.set(major_locator=marks, major_formatter=ticker.EngFormatter(sep=""))
        panel.xaxis.set_minor_formatter(ticker.NullFormatter())
