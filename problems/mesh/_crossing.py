"""Find where a surface crosses itself, by a tree of boxes. Import this on use, since it loads numba."""

from __future__ import annotations

import math

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import jit

Vector = tuple[float, float, float]
_LEAF, _BITS = 8, 21
# The tree has a level for each bit of a code, and one for each halving of a run of equal codes.
_DEPTH = 128


def first_crossing(vertices: Array, triangles: Array) -> tuple[int, int] | None:
    """Return two triangles that cross or touch without sharing a vertex, if there are any."""
    local, count = vertices - vertices[0], len(triangles)
    codes, low = np.empty(count, dtype=np.int64), np.array([axis.min() for axis in local.T])
    _encode(local, triangles, low, (2**_BITS - 1) / (3 * (local.max() - low.min())), codes)
    order = np.argsort(codes)
    triangles, nodes = triangles.take(order, axis=0), np.empty((2 * count, 3), dtype=np.int64)
    nodes = nodes[: _split(codes[order], nodes)]
    leaves, boxes = np.empty((count, 6)), np.empty((len(nodes), 6))
    _bound(local, triangles, nodes, leaves, boxes)
    a, b = _search(local, triangles, nodes, leaves, boxes, np.empty((4 * _DEPTH, 2), dtype=np.int64))
    return None if a < 0 else (int(order[a]), int(order[b]))


@jit
def _encode(vertices: Array, triangles: Array, low: Array, scale: float, codes: Array) -> None:
    """Write the Morton code of each triangle's center."""
    for t in range(len(triangles)):
        codes[t] = 0
        for axis in range(3):
            center = (
                vertices[triangles[t, 0], axis]
                + vertices[triangles[t, 1], axis]
                + vertices[triangles[t, 2], axis]
            )
            bits = max(int((center - 3 * low[axis]) * scale), 0)
            bits = (bits | bits << 32) & 0x1F00000000FFFF
            bits = (bits | bits << 16) & 0x1F0000FF0000FF
            bits = (bits | bits << 8) & 0x100F00F00F00F00F
            bits = (bits | bits << 4) & 0x10C30C30C30C30C3
            codes[t] |= ((bits | bits << 2) & 0x1249249249249249) << axis


@jit
def _split(codes: Array, nodes: Array) -> int:
    """Write nodes (start, stop, first child or 0), cut where their codes first differ. Returns how many."""
    nodes[0, 0], nodes[0, 1], node, count = 0, len(codes), 0, 1
    while node < count:
        start, stop = nodes[node, 0], nodes[node, 1]
        nodes[node, 2] = 0
        if stop - start > _LEAF:
            low, high = start, stop - 1
            while high - low > 1 and codes[start] != codes[stop - 1]:
                middle = (low + high) // 2
                if codes[middle] ^ codes[start] < codes[middle] ^ codes[stop - 1]:
                    low = middle
                else:
                    high = middle
            cut = (low + high + 1) // 2
            nodes[node, 2], nodes[count, 0], nodes[count, 1] = count, start, cut
            nodes[count + 1, 0], nodes[count + 1, 1] = cut, stop
            count += 2
        node += 1
    return count


@jit
def _bound(vertices: Array, triangles: Array, nodes: Array, leaves: Array, boxes: Array) -> None:
    """Write the box of each triangle and each node: its upper corner, and its negated lower one."""
    for t in range(len(triangles)):
        for k in range(3):
            a, b, c = vertices[triangles[t, 0], k], vertices[triangles[t, 1], k], vertices[triangles[t, 2], k]
            leaves[t, k], leaves[t, 3 + k] = max(a, b, c), -min(a, b, c)
    for node in range(len(nodes) - 1, -1, -1):
        child = nodes[node, 2]
        for k in range(6):
            if child:
                boxes[node, k] = max(boxes[child, k], boxes[child + 1, k])
            else:
                boxes[node, k] = -math.inf
                for t in range(nodes[node, 0], nodes[node, 1]):
                    boxes[node, k] = max(boxes[node, k], leaves[t, k])


@jit
def _meet(first: Array, a: int, second: Array, b: int) -> bool:
    least = math.inf
    for k in range(3):
        least = min(least, first[a, k] + second[b, 3 + k], first[a, 3 + k] + second[b, k])
    return least >= 0


@jit
def _search(
    vertices: Array, triangles: Array, nodes: Array, leaves: Array, boxes: Array, stack: Array
) -> tuple[int, int]:
    stack[0, 0], stack[0, 1], size = 0, 0, 1
    while size:
        size -= 1
        a, b = stack[size, 0], stack[size, 1]
        if nodes[b, 1] - nodes[b, 0] > nodes[a, 1] - nodes[a, 0]:
            a, b = b, a
        child = nodes[a, 2]
        if child and a == b:
            for k in range(3):
                stack[size, 0], stack[size, 1] = child + k // 2, child + (k + 1) // 2
                size += 1
        elif child:
            for k in range(2):
                stack[size, 0], stack[size, 1] = child + k, b
                size += _meet(boxes, child + k, boxes, b)
        else:
            for s in range(nodes[a, 0], nodes[a, 1]):
                if not _meet(leaves, s, boxes, b):
                    continue
                for t in range(s + 1 if a == b else nodes[b, 0], nodes[b, 1]):
                    apart = _meet(leaves, s, leaves, t)
                    for k in range(9):
                        apart &= triangles[s, k // 3] != triangles[t, k % 3]
                    if apart and (_pierces(vertices, triangles, s, t) or _pierces(vertices, triangles, t, s)):
                        return s, t
    return -1, -1


@jit
def _between(vertices: Array, start: int, stop: int) -> Vector:
    return (
        vertices[stop, 0] - vertices[start, 0],
        vertices[stop, 1] - vertices[start, 1],
        vertices[stop, 2] - vertices[start, 2],
    )


@jit
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@jit
def _inner(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jit
def _pierces(vertices: Array, triangles: Array, s: int, t: int) -> bool:
    """Return whether a side of triangle s meets triangle t from outside its plane."""
    origin = triangles[t, 0]
    u, v = _between(vertices, origin, triangles[t, 1]), _between(vertices, origin, triangles[t, 2])
    normal = _cross(u, v)
    square = _inner(normal, normal)
    flat = 1e-9 * math.sqrt(square * math.sqrt(square))
    for k in range(3):
        p = _between(vertices, origin, triangles[s, k])
        q = _between(vertices, origin, triangles[s, (k + 1) % 3])
        here, ahead = _inner(p, normal), _inner(q, normal)
        here, ahead = here * (abs(here) > flat), ahead * (abs(ahead) > flat)
        if here * ahead <= 0 and here != ahead:
            w = here / (here - ahead)
            x = p[0] + w * (q[0] - p[0]), p[1] + w * (q[1] - p[1]), p[2] + w * (q[2] - p[2])
            first, second = _inner(_cross(x, v), normal) / square, _inner(_cross(u, x), normal) / square
            if min(first, second, 1 - first - second) >= -1e-9:
                return True
    return False
