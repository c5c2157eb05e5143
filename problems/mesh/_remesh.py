"""New triangles for a surface: by bisection, which keeps the shape exactly, or by Netgen."""

from __future__ import annotations

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from paramsolve import Array, InputError, needs_extra

from . import _spatial as spatial
from . import _topology as topology
from ._errors import MeshError
from ._repair import MAX_TRIANGLES, repair
from ._soup import Soup

# Netgen's longest edges exceed the size that it is asked for by about this factor.
_OVERSHOOT = 1.45
_TIMEOUT_SECONDS = 600
# Remeshing may change the area or the volume by this part.
_MAX_DRIFT = 0.05


def remeshed(soup: Soup, bodies: Array, max_edge: float, anew: bool) -> Soup:
    """Return a repaired surface with edges up to ``max_edge``: bisected, and before that meshed ``anew``."""
    if not 0 < max_edge < np.inf:
        raise InputError(f"max_edge must be a positive length in metres, got {max_edge!r}")
    sizes, count, repairs = _area_and_volume(soup), len(soup.triangles), soup.repairs
    if (needed := 5 * sizes[0] / max_edge**2) > MAX_TRIANGLES:
        raise MeshError(
            f"edges of {max_edge:.3g} m need about {needed:.1e} triangles, over the limit of"
            f" {MAX_TRIANGLES:,}; check the unit"
        )
    how = "by bisection"
    if anew:
        soup = retriangulate(soup, bodies, max_edge)
        repair(soup)
        if (drift := abs(_area_and_volume(soup) / sizes - 1).max()) > _MAX_DRIFT:
            raise MeshError(
                f"edges of {max_edge:.3g} m change the area or volume by {drift:.0%}; ask for shorter ones"
            )
        how = f"with Netgen, which changed its area and volume by at most {drift:.2%}"
    bisect(soup, max_edge)
    soup.repairs = [*repairs, f"remeshed from {count:,} to {len(soup.triangles):,} triangles {how}"]
    return soup


def _area_and_volume(soup: Soup) -> Array:
    corners = soup.vertices[soup.triangles]
    return np.array([spatial.areas(corners).sum(), spatial.volume(corners)])


def bisect(soup: Soup, max_edge: float) -> None:
    """Halve edges until none is longer than ``max_edge``.

    A triangle is always cut at its longest side, which keeps its smallest angle from falling by more
    than half (Rivara's rule).
    """
    while True:
        lengths = spatial.side_lengths(soup.vertices[soup.triangles])
        if lengths.max() <= max_edge:
            return
        edge = topology.edges(soup.triangles)[0].reshape(-1, 3)
        # Rounding makes nearly equal sides equal, and the edge's number then breaks the tie for both
        # neighbours.
        longest = np.lexsort((edge, np.round(np.log(lengths), 9)))[:, -1]
        own = edge[np.arange(len(edge)), longest]
        wanted = np.zeros(edge.max() + 1, dtype=bool)
        wanted[edge[lengths > max_edge]] = True
        while not wanted[own[wanted[edge].any(axis=1)]].all():
            wanted[own[wanted[edge].any(axis=1)]] = True
        ready = wanted & (np.bincount(own, minlength=len(wanted)) == 2)
        split = np.flatnonzero(ready[own])
        corner, added = longest[split], len(edge) + np.arange(len(split))
        middle = len(soup.vertices) + (np.cumsum(ready) - 1)[own[split]]
        soup.vertices = np.vstack([soup.vertices, np.zeros((ready.sum(), 3))])
        soup.vertices[middle] = soup.vertices[topology.sides(soup.triangles)[3 * split + corner]].mean(axis=1)
        soup.select(np.append(np.arange(len(edge)), split))
        soup.triangles[split, corner] = soup.triangles[added, (corner + 1) % 3] = middle


def retriangulate(soup: Soup, bodies: Array, max_edge: float) -> Soup:
    """Mesh each body anew with Netgen, keeping its sharp edges. Regions go by the nearest old triangle."""
    with needs_extra("remesh", "Remeshing"):
        if importlib.util.find_spec("netgen") is None:
            raise ImportError("No module named 'netgen'")
    corners, vertices, triangles = soup.vertices[soup.triangles], [np.zeros((0, 3))], []
    for body in range(bodies.max() + 1):
        own = corners[bodies == body]
        center, size = own.mean(axis=(0, 1)), np.ptp(own, axis=(0, 1)).max()
        points, faces = _netgen((own - center) / size, max_edge / size / _OVERSHOOT)
        triangles.append(faces + sum(map(len, vertices)))
        vertices.append(points * size + center)
    fresh = Soup(np.vstack(vertices), np.vstack(triangles))
    if soup.regions:
        fine = Soup(soup.vertices, soup.triangles, soup.regions)
        bisect(fine, max_edge / 2)
        nearest = KDTree(_signatures(fine, max_edge)).query(_signatures(fresh, max_edge))[1]
        fresh.regions = {name: mask[nearest] for name, mask in fine.regions.items()}
    return fresh


def _signatures(soup: Soup, scale: float) -> Array:
    """Return centers and normals side by side, so that a near triangle on another face is not near."""
    corners = soup.vertices[soup.triangles]
    normals = spatial.doubled_normals(corners)
    return np.hstack([corners.mean(axis=1), scale * normals / np.linalg.norm(normals, axis=1, keepdims=True)])


def _netgen(corners: Array, size: float) -> tuple[Array, Array]:
    """Run Netgen in a process of its own: on a bad surface it may crash or never return."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "corners.npy", corners)
        command = [
            sys.executable,
            "-P",
            str(Path(__file__).with_name("_netgen_job.py")),
            name,
            repr(float(size)),
        ]
        try:
            failure = subprocess.run(
                command, capture_output=True, timeout=_TIMEOUT_SECONDS, check=False
            ).stderr.decode(errors="replace")
        except subprocess.TimeoutExpired:
            failure = f"no result after {_TIMEOUT_SECONDS} s"
        if not (folder / "mesh.npz").exists():
            reason = failure.strip().rpartition("\n")[2] or "it gave no reason"
            raise MeshError(
                f"Netgen could not remesh the surface ({reason}); mesh the CAD model itself, for example with"
                " Gmsh"
            )
        with np.load(folder / "mesh.npz") as result:
            return result["vertices"], result["triangles"]
