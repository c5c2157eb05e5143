"""The loops of a repair that arrays cannot do fast. Import this on use, since it loads numba."""

from __future__ import annotations

import math

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import jit


@jit
def label_rows(rows: Array, table: Array, label: Array, first: Array) -> int:
    """Number the sets of equal rows in order of appearance, and return how many there are.

    ``table`` is a hash table that holds -1, with a power of two as its size. ``first`` gets the first
    row of each set.
    """
    count, mask = 0, len(table) - 1
    for i in range(len(rows)):
        mixed = 0
        for k in range(rows.shape[1]):
            mixed = (mixed ^ rows[i, k]) * 0x2545F4914F6CDD1D
            mixed ^= mixed >> 32
        # Rows that start alike are tried close together first, which suits the cache.
        slot = (16 * rows[i, 0] + (mixed & 15)) & mask if 0 < rows[i, 0] <= mask else mixed & mask
        while table[slot] >= 0:
            other, same = table[slot], True
            for k in range(rows.shape[1]):
                same &= rows[other, k] == rows[i, k]
            if same:
                break
            slot = (slot + (mixed >> 4 | 1)) & mask
        if table[slot] < 0:
            table[slot], label[i], first[count] = i, count, i
            count += 1
        else:
            label[i] = label[table[slot]]
    return count


@jit
def measure(vertices: Array, triangles: Array, normals: Array, lengths: Array) -> None:
    """Write each triangle's normal, with twice its area as length, and the lengths of its sides."""
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        for k in range(3):
            i, j, start, stop = (k + 1) % 3, (k + 2) % 3, triangles[t, k], triangles[t, (k + 1) % 3]
            normals[t, k] = (vertices[b, i] - vertices[a, i]) * (vertices[c, j] - vertices[a, j]) - (
                vertices[b, j] - vertices[a, j]
            ) * (vertices[c, i] - vertices[a, i])
            square = 0.0
            for axis in range(3):
                square += (vertices[stop, axis] - vertices[start, axis]) ** 2
            lengths[t, k] = math.sqrt(square)


@jit
def orient(corners: Array, twin: Array, bodies: Array, flip: Array, queue: Array) -> bool:
    """Number the bodies, which hold -1, and mark the triangles that disagree with the first of their body.

    A body ends where a side has no twin. ``corners`` is the flat list of triangles. Returns whether the
    surface has two sides.
    """
    count = done = filled = 0
    for seed in range(len(bodies)):
        if bodies[seed] >= 0:
            continue
        bodies[seed], flip[seed], queue[filled] = count, False, seed
        filled += 1
        while done < filled:
            t = queue[done]
            done += 1
            for side in range(3 * t, 3 * t + 3):
                if twin[side] < 0:
                    continue
                other, turned = twin[side] // 3, flip[t] != (corners[side] == corners[twin[side]])
                if bodies[other] < 0:
                    bodies[other], flip[other], queue[filled] = count, turned, other
                    filled += 1
                elif flip[other] != turned:
                    return False
        count += 1
    return True


@jit
def pinched_vertex(corners: Array, twin: Array, seen: Array, met: Array) -> int:
    """Return a vertex of an oriented surface that has two fans of triangles, or -1. The masks are False."""
    for start in range(len(corners)):
        if seen[start]:
            continue
        if met[corners[start]]:
            return int(corners[start])
        met[corners[start]], side = True, start
        while not seen[side]:
            seen[side] = True
            side = twin[side] - twin[side] % 3 + (twin[side] + 1) % 3
    return -1


@jit
def _turn(x: Array, a: int, b: int, c: int) -> float:
    return (x[b, 0] - x[a, 0]) * (x[c, 1] - x[a, 1]) - (x[b, 1] - x[a, 1]) * (x[c, 0] - x[a, 0])


@jit
def _rate_ear(x: Array, links: Array, by_x: Array, ranks: Array, tiny: float, b: int, tree: Array) -> None:
    """Enter a corner's worth in a tree of maxima: its shape, and less than 0 if it is no ear."""
    a, c, size = links[b, 0], links[b, 1], 1e-300
    for k in range(2):
        size += (x[a, k] - x[b, k]) ** 2 + (x[b, k] - x[c, k]) ** 2 + (x[c, k] - x[a, k]) ** 2
    worth = _turn(x, a, b, c) / size if _turn(x, a, b, c) > tiny else -1.0
    if worth > 0:
        for at in range(
            min(ranks[a, 0], ranks[b, 0], ranks[c, 0]), max(ranks[a, 1], ranks[b, 1], ranks[c, 1])
        ):
            p = by_x[at]
            own = (p == a) | (p == b) | (p == c) | (links[p, 0] < 0)
            if not own and min(_turn(x, a, b, p), _turn(x, b, c, p), _turn(x, c, a, p)) >= -tiny:
                worth -= 1
                break
    _enter(tree, b, worth)


@jit
def _enter(tree: Array, index: int, value: float) -> None:
    node = len(tree) // 2 + index
    tree[node] = value
    while node > 1:
        node //= 2
        tree[node] = max(tree[2 * node], tree[2 * node + 1])


@jit
def clip_ears(
    x: Array, by_x: Array, ranks: Array, tiny: float, links: Array, tree: Array, out: Array
) -> None:
    """Triangulate a counterclockwise polygon by cutting off, each time, its best-shaped empty corner.

    ``by_x`` lists the corners that are not convex by their first coordinate, and ``ranks`` has for each
    corner its first and last place in that list. ``tree`` has twice a power of two entries, all -inf.
    """
    count = len(x)
    for b in range(count):
        links[b, 0], links[b, 1] = (b - 1) % count, (b + 1) % count
    for b in range(count):
        _rate_ear(x, links, by_x, ranks, tiny, b, tree)
    for cut in range(count - 2):
        node = 1
        while node < len(tree) // 2:
            node = 2 * node + (tree[2 * node + 1] > tree[2 * node])
        b = node - len(tree) // 2
        a, c = links[b, 0], links[b, 1]
        out[cut, 0], out[cut, 1], out[cut, 2] = a, b, c
        links[a, 1], links[c, 0], links[b, 0] = c, a, -1
        _enter(tree, b, -np.inf)
        _rate_ear(x, links, by_x, ranks, tiny, a, tree)
        _rate_ear(x, links, by_x, ranks, tiny, c, tree)


@jit
def _cotangent(vertices: Array, apex: int, a: int, b: int) -> float:
    uu = uv = vv = 0.0
    for k in range(3):
        u, v = vertices[a, k] - vertices[apex, k], vertices[b, k] - vertices[apex, k]
        uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
    return uv / math.sqrt(max(uu * vv - uv * uv, 1e-30 * uu * vv))


@jit
def _next(side: int) -> int:
    return side - side % 3 + (side + 1) % 3


@jit
def _has_neighbour(corners: Array, twin: Array, corner: int, vertex: int) -> bool:
    """Return whether a vertex lies in the fan of triangles around a corner, which may end on either side."""
    for way in range(2):
        around = corner
        while around >= 0:
            last = around - around % 3 + (around + 2) % 3
            if corners[_next(around)] == vertex or corners[last] == vertex:
                return True
            around = twin[last] if way else twin[around]
            if around >= 0 and not way:
                around = around - around % 3 + (around + 1) % 3
            if around == corner:
                return False
    return False


@jit
def flip_edges(
    vertices: Array, corners: Array, twin: Array, free: Array, marked: Array, stack: Array, waiting: Array
) -> int:
    """Flip the ``free`` sides of ``marked`` triangles until all meet Delaunay's condition. Returns how many.

    The mark spreads to each triangle that changes. ``stack`` and ``waiting``, which is False, are as long
    as ``twin``.
    """
    size = flips = 0
    for side in range(len(twin)):
        if free[side] and marked[side // 3]:
            stack[size], waiting[side] = side, True
            size += 1
    while size:
        size -= 1
        s = stack[size]
        waiting[s], o = False, max(twin[s], 0)
        s1, o1 = _next(s), _next(o)
        s2, o2 = _next(s1), _next(o1)
        a, b, c, d = corners[s], corners[o], corners[s2], corners[o2]
        if not free[s] or _cotangent(vertices, c, a, b) + _cotangent(vertices, d, a, b) > -1e-4:
            continue
        if _has_neighbour(corners, twin, s2, d):
            continue  # The other diagonal is an edge already.
        corners[s1], corners[o1] = d, c
        twin[s], twin[o], free[s], free[o] = twin[o1], twin[s1], free[o1], free[s1]
        twin[s1], twin[o1] = o1, s1
        for side in (s, o):
            if twin[side] >= 0:
                twin[twin[side]] = side
        free[s1] = free[o1] = marked[s // 3] = marked[o // 3] = True
        flips += 1
        for side in (s, s2, o, o2):
            if not waiting[side]:
                stack[size], waiting[side] = side, True
                size += 1
    return flips
