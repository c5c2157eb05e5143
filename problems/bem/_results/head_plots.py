"""The ears of a head, and its transfer functions, as figures."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..._points import named, place
from ...mesh import Mesh
from .._physics.ears import SIDES, center_of, triangles_of
from .figures import audible, frequency_axis, new_figure
from .radiation import decibels
from .sweep import Sweep

# The close view is so many metres wide.
_CLOSE = 0.08


def plot_ears(mesh: Mesh, *, title: str = "") -> Figure:
    """Show each side of a head from :func:`find_ears`, whole and close up, with its ear in red."""
    figure = new_figure(title, 8.4, 8.4)
    corners = 1000 * mesh.vertices[mesh.triangles]
    for panels, (side, sign) in zip(figure.subplots(2, 2).T, SIDES.items(), strict=True):
        own = triangles_of(mesh, f"{side} ear")
        center, light = center_of(mesh, own), np.array([0.35, 0.85 * sign, 0.4])
        seen = np.flatnonzero(sign * mesh.normals[:, 1] > 0)
        seen = seen[np.argsort(sign * mesh.centroids[seen, 1])]
        shades = np.outer(0.3 + 0.65 * (mesh.normals[seen] @ light).clip(0, 1), np.ones(3))
        for panel, middle, half in zip(
            panels,
            (mesh.center, center),
            (0.55 * np.ptp(mesh.vertices, axis=0).max(), _CLOSE / 2),
            strict=True,
        ):
            edges = shades if middle is not center else 0.85 * shades
            panel.add_collection(
                PolyCollection(
                    list(corners[seen][..., ::2]), facecolors=shades, edgecolors=edges, linewidths=0.3
                )
            )
            panel.add_collection(PolyCollection(list(corners[own][..., ::2]), color="r"))
            panel.plot(*1000 * center[::2], "o", markersize=16, markerfacecolor="none", color="r")
            panel.set(
                xlim=1000 * (middle[0] + sign * half * np.array([1, -1])),
                ylim=1000 * (middle[2] + half * np.array([-1, 1])),
                xlabel="x, to the front (mm)",
                ylabel="z, upward (mm)",
                aspect="equal",
            )
        panels[0].set_title(f"seen from {named((0, sign, 0))}, the {side}", fontsize=10)
        panels[1].set_title(f"{side} ear at {place(1000 * center, 3)} mm", fontsize=10)
    return figure


def plot_hrtf(sweep: Sweep, wavenumbers: ArrayLike, *, distance: float = 1.2, title: str = "") -> Figure:
    """Plot the level at both ears from a source in front, and from all round the horizontal plane."""
    _ = sweep.ears  # It refuses a sweep that is no head's.
    grid, degrees = audible(wavenumbers), np.arange(-180, 181, 5)
    hertz, turn = sweep._hertz(grid), np.radians(degrees)
    ring = distance * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    levels = decibels(sweep.hrtf(ring, grid))
    figure, label = new_figure(title, 7.5, 8.4), "HRTF (dB re the free field at the origin)"
    top, *maps = figure.subplots(3, sharex=True)
    for own, style in zip(levels[:, degrees == 0][:, 0].T, ("-", "--"), strict=True):
        top.plot(hertz, own, style, marker="o" * (len(grid) == 1))
    top.legend([f"{side} ear" for side in SIDES], fontsize=8)
    top.set_title(f"source in front, towards +x at {distance:g} m", fontsize=10)
    top.set_ylabel("HRTF (dB re free field)")
    top.grid(alpha=0.25)
    for panel, side, own in zip(maps, SIDES, levels.T, strict=True):
        image = panel.pcolormesh(hertz, degrees, own, shading="nearest", cmap="RdBu_r", vmin=-25, vmax=25)
        panel.set(ylabel="azimuth from +x towards +y\n(degrees; 90 is left)", yticks=np.arange(-180, 181, 90))
        panel.set_title(f"{side} ear, source in the horizontal plane at {distance:g} m", fontsize=10)
    figure.colorbar(image, ax=maps, label=label, extend="both")
    frequency_axis(maps[-1], False)
    return figure
