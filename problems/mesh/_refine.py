"""Smaller and rounder triangles on the very same surface."""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from . import _topology as topology
from ._features import POOR, SLIVER, Features
from ._soup import Soup

# Mending ends after this many rounds, should a shape keep it from ending by itself.
_MENDING_ROUNDS = 400


def refine(soup: Soup, max_edge: float) -> None:
    """Halve edges until none is longer than ``max_edge``, and mend the slivers that lie in flat faces.

    A triangle is cut at its longest side, which keeps its smallest angle from falling by more than half
    (Rivara's rule). Slivers, and the triangles that come of them, are also flipped to Delaunay's condition
    and cut until they are round. One that spans a narrow face cannot become so, and is cut along that face.
    Nor are its pieces rounded, which would spread from strip to strip of a fillet.
    """
    (mending, hemmed), rounds = np.zeros((2, len(soup.triangles)), dtype=bool), 0
    while True:
        look, rounds = Features(soup), rounds + 1
        mending |= look.sines < SLIVER
        if mending.any() and look.flip(~look.creases, mending):
            look = Features(soup)
        poor = mending & (look.sines < POOR)
        banks = look.banks & poor[:, None] if poor.any() else np.zeros(soup.triangles.shape, dtype=bool)
        hemmed |= banks.any(axis=1)
        unfit = (look.longest > max_edge) | (
            poor & ~hemmed & (look.longest > 10 * look.rounding) & (rounds < _MENDING_ROUNDS)
        )
        if not unfit.any():
            return
        added = split(soup, sides_to_cut(look, unfit, banks), look.twin)
        mending, hemmed = np.append(mending, mending[added]), np.append(hemmed, hemmed[added])


def sides_to_cut(look: Features, unfit: Array, banks: Array) -> Array:
    """Return one side of each edge that is halved now. No triangle has two of them."""
    twin, sides = look.twin, np.arange(len(look.twin))
    edge, narrow = np.minimum(sides, twin), np.asarray(banks.any(axis=1))
    # Rounding makes nearly equal sides equal, and the edge's number then breaks the tie for both neighbours.
    steps = np.rint(np.log(look.lengths.ravel() / look.lengths.min()) * 1e9).astype(np.int64)
    order = (steps * len(twin) + edge).reshape(-1, 3)
    own = sides[::3] + np.where(banks | ~narrow[:, None], order, -1).argmax(axis=1)
    wanted, fresh = np.zeros(len(twin), dtype=bool), own[unfit]
    while len(fresh):
        wanted[fresh] = wanted[twin[fresh]] = True
        beyond = twin[fresh] // 3
        fresh = own[beyond[~narrow[beyond]]]
        fresh = np.unique(fresh[~wanted[fresh]])
    chosen = np.zeros(len(twin), dtype=bool)
    chosen[sides[::3] + np.where(wanted.reshape(-1, 3), order, -1).argmax(axis=1)] = True
    return np.flatnonzero(wanted & chosen & chosen[twin] & (sides == edge))


def split(soup: Soup, sides: Array, twin: Array) -> Array:
    """Halve the edges of some sides, and return the triangle that each added one came from."""
    corners, count = soup.triangles.ravel(), len(soup.triangles)
    middle = np.tile(len(soup.vertices) + np.arange(len(sides)), 2)
    ends = soup.vertices[corners[sides]] + soup.vertices[corners[topology.following(sides)]]
    soup.vertices = np.vstack([soup.vertices, ends / 2])
    cut, corner = np.divmod(np.append(sides, twin[sides]), 3)
    soup.select(np.append(np.arange(count), cut))
    soup.triangles[cut, corner] = soup.triangles[count + np.arange(len(cut)), (corner + 1) % 3] = middle
    return cut
