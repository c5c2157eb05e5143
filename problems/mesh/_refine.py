"""Smaller and rounder triangles on the very same surface."""

from __future__ import annotations

import numpy as np
import scipy.sparse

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
        added = split(soup, *sides_to_cut(look, unfit, banks))
        mending, hemmed = np.append(mending, mending[added]), np.append(hemmed, hemmed[added])


def sides_to_cut(look: Features, unfit: Array, banks: Array) -> tuple[Array, Array]:
    """Return the sides that are halved now, and the number of each one's edge. No triangle has two."""
    (first, label), sides = topology.edges(look.soup.triangles), np.arange(len(look.twin))
    edge, narrow = first[label], np.asarray(banks.any(axis=1))
    # Rounding makes nearly equal sides equal, and the edge's number then breaks the tie for all neighbours.
    steps = np.rint(np.log(look.lengths.ravel() / look.lengths.min()) * 1e9).astype(np.int64)
    order, edges = (steps * len(sides) + edge).reshape(-1, 3), label.reshape(-1, 3)
    own = label[sides[::3] + np.where(banks | ~narrow[:, None], order, -1).argmax(axis=1)]
    at_edge = scipy.sparse.csr_array((np.ones(len(sides), dtype=bool), (label, sides // 3)))
    wanted, fresh = np.zeros(len(first), dtype=bool), own[unfit]
    while len(fresh):
        wanted[fresh] = True
        beyond = at_edge[fresh].indices
        fresh = own[beyond[~narrow[beyond]]]
        fresh = np.unique(fresh[~wanted[fresh]])
    chosen = label[sides[::3] + np.where(wanted[edges], order, -1).argmax(axis=1)]
    wanted &= np.bincount(chosen, minlength=len(first)) == np.bincount(label)
    cut = np.flatnonzero(wanted[label])
    cut = cut[np.lexsort([edge[cut], cut != edge[cut]])]
    return cut, np.unique(edge[cut], return_inverse=True)[1]


def split(soup: Soup, sides: Array, edges: Array) -> Array:
    """Halve some sides, and return the triangle that each added one came from. See :func:`sides_to_cut`."""
    middles = len(soup.vertices) + edges
    firsts = sides[: edges.max(initial=-1) + 1]
    ends = soup.triangles.ravel()[[firsts, topology.following(firsts)]]
    soup.vertices = np.vstack([soup.vertices, soup.vertices[ends].sum(axis=0) / 2])
    return soup.split(sides, middles)
