"""Remove vertices, each by drawing it into a neighbour. Sharp edges, rims and regions' borders stay exact."""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from . import _spatial as spatial
from . import _topology as topology
from ._features import POOR, SLIVER, Features, smallest_sines
from ._soup import Soup

# No good triangle may turn by more than the angle with this cosine.
_TURN = np.cos(np.radians(20.0))
# The work ends when this many rounds in a row have removed next to nothing.
_PATIENCE = 8


def collapse(soup: Soup, removable: Array, max_edge: float, drift: float, mending: bool) -> None:
    """Remove those of the ``removable`` vertices that can go.

    No new edge may exceed ``max_edge``, and the surface may move by ``drift`` times the edges near by. When
    ``mending``, each removal must do away with a sliver; else it must only make no poor triangle.
    """
    rng, moved, idle = np.random.default_rng(0), np.zeros(len(soup.vertices)), 0
    while idle < _PATIENCE:
        look, (corners, stops) = Features(soup), topology.sides(soup.triangles).T
        target, lengths = _targets(look, removable, rng)
        fit, shift = _judged(look, target, max_edge, drift, moved, mending)
        # Of any two candidates that are at most two edges apart, the one with the shorter edge goes.
        own = best = np.where(fit, lengths * (1 + 1e-6 * rng.random(len(fit))), np.inf)
        for _ in range(2):
            best, ahead, behind = best.copy(), best[stops], best[corners]
            np.minimum.at(best, corners, ahead)
            np.minimum.at(best, stops, behind)
        gone = np.flatnonzero(fit & (own == best))
        idle = idle + 1 if len(gone) <= (not mending) * len(soup.triangles) / 1000 else 0
        moved[target[gone]] = np.maximum(moved[target[gone]], moved[gone] + shift[gone])
        place = np.arange(len(soup.vertices))
        place[gone] = target[gone]
        soup.triangles = place[soup.triangles]
        soup.select((soup.triangles != soup.triangles[:, [1, 2, 0]]).all(axis=1))


def _targets(look: Features, removable: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return for each vertex a near neighbour to draw it into, or -1, and the distance to that."""
    points, (start, stop), count = look.soup.vertices, topology.sides(look.soup.triangles).T, len(removable)
    kept, removable = look.kept, removable & (np.bincount(start[look.twin < 0], minlength=count) == 0)
    # A vertex on a line that is kept can go only where that is straight, and only along it.
    bend, lines = np.zeros((count, 3)), np.bincount(start[kept], minlength=count)
    np.add.at(
        bend, start[kept], (points[stop[kept]] - points[start[kept]]) / look.lengths.reshape(-1, 1)[kept]
    )
    straight = (
        (lines == 2)[start] & kept & (spatial.sizes(bend)[start] * look.lengths.ravel() < look.rounding)
    )
    sides = np.flatnonzero(removable[start] & ((lines == 0)[start] | straight))
    # Chance gives the longer edges their turn in later rounds.
    keys, least = look.lengths.ravel()[sides] * rng.uniform(1, 3, len(sides)), np.full(count, np.inf)
    np.minimum.at(least, start[sides], keys)
    sides = sides[keys == least[start[sides]]]
    target, lengths = np.full(count, -1), np.zeros(count)
    target[start[sides]], lengths[start[sides]] = stop[sides], look.lengths.ravel()[sides]
    return target, lengths


def _judged(
    look: Features, target: Array, max_edge: float, drift: float, moved: Array, mending: bool
) -> tuple[Array, Array]:
    """Return which vertices may be drawn into their targets, and how far the surface would move there."""
    points, (corners, stops), count = look.soup.vertices, topology.sides(look.soup.triangles).T, len(target)

    def extreme(function: np.ufunc, vertices: Array, values: Array, start: float) -> Array:
        found = np.full(count, start)
        function.at(found, vertices, values)
        return found

    sides = np.flatnonzero(target[corners] >= 0)
    u = corners[sides]
    second = stops[sides]
    third = corners[topology.following(topology.following(sides))]
    before = extreme(np.minimum, u, look.sines[sides // 3], 1.0)
    # The surface stays a manifold if the two ends of the edge share no more than two neighbours.
    edges = np.sort(np.append(corners * count + stops, (stops * count + corners)[look.twin < 0]))
    asked = target[u] * count + second
    shared = np.bincount(u, edges[np.minimum(np.searchsorted(edges, asked), len(edges) - 1)] == asked, count)
    stays = (second != target[u]) & (third != target[u])
    u, old, new = u[stays], sides[stays] // 3, np.column_stack([target[u], second, third])[stays]
    doubled, lengths = spatial.normals_and_sides(points, new)
    normals = doubled / (spatial.sizes(doubled)[:, None] + 1e-300)
    upright = np.einsum("ti,ti->t", normals, look.normals[old]) > np.where(look.sines[old] < SLIVER, 0, _TURN)
    shift = extreme(np.maximum, u, abs(np.einsum("ti,ti->t", normals, points[u] - points[target[u]])), 0.0)
    longest = extreme(np.maximum, u, spatial.largest(lengths), 0.0)
    after = extreme(np.minimum, u, smallest_sines(doubled, lengths) * upright, 1.0)
    rounder = (before < SLIVER) & (after > SLIVER) if mending else after >= np.minimum(before, POOR)
    return (shared == 2) & rounder & (longest <= max_edge) & (moved + shift <= drift * longest), shift
