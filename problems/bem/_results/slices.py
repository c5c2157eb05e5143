"""The pressure on a plane, as a figure."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from paramsolve import Array, InputError

from ..._points import as_points, named, place
from .._physics.sources import as_directions
from .figures import Plane, caption, new_figure, plane_axes
from .sweep import Sweep


def plot_slice(
    sweep: Sweep,
    wavenumber: float,
    *,
    plane: Plane = "xz",
    source: int = 0,
    width: float | None = None,
    pixels: int = 140,
    title: str = "",
    center: ArrayLike | None = None,
    normal: ArrayLike | None = None,
) -> Figure:
    """Plot the total pressure on a square, parallel to a coordinate plane or else across ``normal``.

    By default its ``center`` is the mesh's, and it is two diameters wide, or as wide as a room.
    """
    mesh, frame = sweep.mesh, _frame(plane, normal)
    middle = mesh.center if center is None else as_points(center, "center")[0]
    if width is not None and not 0 <= width < np.inf:
        raise InputError(f"width must be a positive number of metres, got {width!r}")
    local, origin = mesh.vertices @ frame.T, frame @ middle
    room = 2.1 * abs(local - origin)[:, :2].max()
    half = (width or (room if sweep._surface.interior else 2 * mesh.diameter)) / 2
    steps = ((np.arange(pixels) + 0.5) / pixels * 2 - 1) * half
    # A flat sheet or piston that lies in the plane would hide the field.
    lift = 1e-3 * mesh.diameter * (abs(local[:, 2] - origin[2]).max() < 1e-9 * mesh.diameter)
    points = middle + lift * frame[2] + np.stack(np.meshgrid(steps, steps), axis=2).reshape(-1, 2) @ frame[:2]
    total = sweep._scattered(points, wavenumber)[0] + sweep.incident_field(points, wavenumber)
    pressure = total.reshape(pixels**2, -1)[:, source].real
    figure = new_figure(title, 6.6, 6.0)
    heard = abs(pressure[~np.isnan(pressure)])
    panel, limit = figure.add_subplot(facecolor="0.6"), float(np.quantile(heard, 0.995)) if len(heard) else 1
    image = panel.imshow(
        pressure.reshape(pixels, pixels),
        origin="lower",
        extent=(origin[0] - half, origin[0] + half, origin[1] - half, origin[1] + half),
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
    )
    outline = _outline(local[mesh.triangles], origin[2])
    panel.add_collection(LineCollection(list(outline), colors="k", linewidths=1.5), autolim=False)
    panel.locator_params(nbins=7)
    across, upward, depth = (named(axis).lstrip("+") for axis in frame)
    panel.set_xlabel(f"{across} (m)" if len(across) == 1 else f"along {across} (m)")
    panel.set_ylabel(f"{upward} (m)" if len(upward) == 1 else f"along {upward} (m)")
    level = float(origin[2] * (abs(origin[2]) > 1e-4 * mesh.diameter)) + 0.0
    where = f"{depth} = {level:.4g} m" if len(depth) == 1 else f"through {place(middle, 4)} m, across {depth}"
    panel.set_title(f"{caption(sweep, wavenumber, source)}\nin the plane {where}", fontsize=10)
    figure.colorbar(image, label="total pressure at time 0 (Pa)", shrink=0.85)
    return figure


def _frame(plane: Plane, normal: ArrayLike | None) -> Array:
    """Return the directions to the right, upward, and across the picture."""
    u, v = plane_axes(plane)
    if normal is None:
        return np.eye(3)[[u, v, 3 - u - v]]
    across = as_directions(normal, "normal")[0]
    if np.count_nonzero(across) == 1:
        return np.eye(3)[np.argsort(abs(across), kind="stable")]
    right = np.cross((0, 0, 1), across)
    right *= np.sign(right[abs(right).argmax()]) / np.linalg.norm(right)
    upward = np.cross(across, right)
    return np.array([right, upward * np.sign(upward[2]), across])


def _outline(start: Array, level: float) -> Array:
    """Return the segments in which a level of the third coordinate cuts triangles: (segments, 2, 2)."""
    stop = np.roll(start, -1, axis=1)
    a, b = start[:, :, 2] - level, stop[:, :, 2] - level
    cut = (a > 0) != (b > 0)
    along = (a[cut] / (a[cut] - b[cut]))[:, None]
    return np.asarray((1 - along) * start[cut] + along * stop[cut]).reshape(-1, 2, 3)[:, :, :2]
