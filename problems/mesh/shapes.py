"""Generated bodies with well-formed triangles, in metres. Each takes about how many triangles to make."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from paramsolve import Array, InputError

from ._mesh import Mesh
from ._repair import MAX_TRIANGLES
from ._topology import group_rows

__all__ = ["SHAPES", "box", "hull", "indented_cube", "lathe", "sphere", "torus", "trefoil"]


def _edge(area: float, triangles: int) -> float:
    """Return the edge of so many equilateral triangles with this total area."""
    if not 1 <= triangles <= MAX_TRIANGLES:
        raise InputError(
            f"the number of triangles must lie between 1 and {MAX_TRIANGLES:,}, got {triangles!r}"
        )
    return float(np.sqrt(4 * area / (np.sqrt(3) * triangles)))


def sphere(triangles: int = 5120) -> Mesh:
    """Return the unit sphere: an icosahedron with each face cut in k^2, so 20 k^2 triangles."""
    _edge(1, triangles)
    k, golden = max(round(np.sqrt(triangles / 20)), 1), (1 + np.sqrt(5)) / 2
    corners = np.array(
        [np.roll([0, a, b * golden], shift) for a in (-1, 1) for b in (-1, 1) for shift in range(3)]
    )
    near = np.linalg.norm(corners[:, None] - corners, axis=2) < 2.1
    lower = np.tril(near, -1)
    faces = np.argwhere(lower[:, :, None] & lower[:, None] & lower)
    i, j = np.nonzero(np.add.outer(np.arange(k + 1), np.arange(k + 1)) <= k)
    index = np.zeros((k + 2, k + 2), dtype=int)
    index[i, j] = np.arange(len(i))
    up = np.column_stack([index[i, j], index[i + 1, j], index[i, j + 1]])[i + j < k]
    down = np.column_stack([index[i + 1, j], index[i + 1, j + 1], index[i, j + 1]])[i + j < k - 1]
    keys = np.zeros((20, len(i), 12), dtype=np.int16)
    for patch, face in zip(keys, faces, strict=True):
        patch[:, face if np.linalg.det(corners[face]) > 0 else face[::-1]] = np.column_stack(
            [k - i - j, i, j]
        )
    first, label = group_rows(weights := keys.reshape(-1, 12))
    # Sines of the weights space the points evenly along the icosahedron's arcs.
    points = np.sin(weights[first] / k * np.arctan(2)) @ corners
    patches = np.vstack([np.vstack([up, down]) + f * len(i) for f in range(20)])
    return Mesh(points / np.linalg.norm(points, axis=1, keepdims=True), label[patches])


def box(triangles: int = 5000, size: tuple[float, float, float] = (1.0, 1.0, 1.0)) -> Mesh:
    """Return a box centered at the origin."""
    sides = np.array(size, dtype=float)
    if sides.shape != (3,) or not ((sides > 0) & np.isfinite(sides)).all():
        raise InputError(f"size must be three positive lengths, got {sides.tolist()}")
    edge = 0.93 * _edge(2 * sides @ np.roll(sides, 1), triangles)
    cells = np.maximum(np.rint(sides / edge), 1).astype(int)
    keys, faces = [np.zeros((0, 3), dtype=int)], []
    for axis in range(3):
        u, v = (axis + 1) % 3, (axis + 2) % 3
        index = np.arange((cells[u] + 1) * (cells[v] + 1)).reshape(cells[u] + 1, -1)
        quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=2).reshape(
            -1, 4
        )
        for level in (0, cells[axis]):
            halves = np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])
            faces.append((halves if level else halves[:, ::-1]) + sum(map(len, keys)))
            keys.append(
                np.roll(
                    np.column_stack([np.full(index.size, level), *np.divmod(index.ravel(), cells[v] + 1)]),
                    axis,
                    axis=1,
                )
            )
    first, label = group_rows(lattice := np.vstack(keys))
    return Mesh((lattice[first] / cells - 0.5) * sides, label[np.vstack(faces)])


def indented_cube(triangles: int = 5000) -> Mesh:
    """Return the unit cube with a round dent, 0.25 deep, in its top face."""
    cube = box(triangles)
    x, y, z = cube.vertices.T
    depth = 0.25 * np.cos(np.pi / 2 * np.minimum(np.hypot(x, y) / 0.42, 1)) ** 2
    return Mesh(np.column_stack([x, y, z - depth * (z > 0.4999)]), cube.triangles)


def _stitch(rings: list[Array], closed: bool) -> Mesh:
    """Join rings of points, each shape (count, 3). Odd rings start half a step on; a pole is one point."""
    starts = np.cumsum([0, *map(len, rings)])
    triangles = []
    for k in range(len(rings) - (not closed)):
        pair = k, (k + 1) % len(rings)
        a, b = (len(rings[ring]) for ring in pair)
        # Walk along both rings; each step takes the side whose middle comes first.
        middles = [
            (np.arange(count if count > 1 else 0) + 0.5 + ring % 2 / 2) / count
            for count, ring in zip((a, b), pair, strict=True)
        ]
        second = np.argsort(np.concatenate(middles), kind="stable") >= len(middles[0])
        j: Array = np.cumsum(second) - second
        i = np.arange(len(second)) - j
        first_ring, second_ring = starts[list(pair)]
        third = np.where(second, second_ring + (j + 1) % b, first_ring + (i + 1) % a)
        triangles.append(np.column_stack([first_ring + i % a, third, second_ring + j % b]))
    return Mesh(np.vstack(rings), np.vstack(triangles))


def _angles(count: int, ring: int) -> Array:
    return 2 * np.pi * (np.arange(count) + ring % 2 / 2) / count


def _arc_length(points: Array) -> Array:
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def _revolve(pieces: list[Array], triangles: int, closed: bool = False) -> Mesh:
    """Turn a profile of (radius, z) about the z axis. Its pieces are smooth, and meet at sharp corners."""
    arcs = [_arc_length(piece) for piece in pieces]
    edge = _edge(
        sum(2 * np.pi * np.trapezoid(piece[:, 0], arc) for piece, arc in zip(pieces, arcs, strict=True)),
        triangles,
    )
    profile = []
    for piece, arc in zip(pieces, arcs, strict=True):
        steps = max(round(arc[-1] / (0.866 * edge)), 1 if len(piece) == 2 else 4)
        at = np.linspace(0, arc[-1], steps + (closed and steps % 2), endpoint=False)
        profile += list(zip(np.interp(at, arc, piece[:, 0]), np.interp(at, arc, piece[:, 1]), strict=True))
    rings = []
    for k, (radius, z) in enumerate(profile if closed else [*profile, pieces[-1][-1]]):
        angles = _angles(max(round(2 * np.pi * radius / edge), 5) if radius > 1e-9 else 1, k)
        rings.append(
            np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(len(angles), z)])
        )
    return _stitch(rings, closed)


def torus(triangles: int = 5000) -> Mesh:
    """Return a torus about the z axis, with radii 1 and 0.4."""
    angle = np.linspace(0, 2 * np.pi, 20001)
    return _revolve([np.column_stack([1 + 0.4 * np.cos(angle), 0.4 * np.sin(angle)])], triangles, closed=True)


def lathe(triangles: int = 5000) -> Mesh:
    """Return a turned part, 2 long: a stepped shaft with a flange, a groove and a taper."""
    radius = [0, 0.35, 0.35, 0.7, 0.7, 0.3, 0.3, 0.5, 0.5, 0.25, 0]
    corners = np.column_stack([radius, [-1, -1, -0.55, -0.55, -0.3, -0.3, 0.05, 0.05, 0.45, 1, 1]])
    return _revolve([corners[k : k + 2] for k in range(len(corners) - 1)], triangles)


def hull(triangles: int = 5000) -> Mesh:
    """Return a submarine-like hull along the x axis, 7 long and 1 wide, with a rounded sail."""
    t = np.linspace(0, 1, 8001)
    stern = np.column_stack(
        [
            0.5 * np.sin(np.pi / 2 * t) * (0.55 + 0.45 * np.sin(np.pi / 2 * t)),
            -1.2 - 2.3 * np.cos(np.pi / 2 * t),
        ]
    )
    bow = np.column_stack([0.5 * np.cos(np.pi / 2 * t), 2.6 + 0.9 * np.sin(np.pi / 2 * t)])
    body = _revolve([np.vstack([stern, bow])], triangles)
    y, z, x = body.vertices.T
    sail = 0.3 * np.exp(-(((x - 1.2) / 0.55) ** 4) - (np.arctan2(y, z) / 0.55) ** 2)
    return Mesh(np.column_stack([x, y, z + sail]), body.triangles)


def trefoil(triangles: int = 5000) -> Mesh:
    """Return a tube of radius 0.13 around a trefoil knot, about 2.1 across, with its hole along z."""
    radius, fine = 0.13, np.linspace(0, 2 * np.pi, 6001)

    def curve(t: Array) -> Array:
        return (
            np.column_stack([np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t), -np.sin(3 * t)])
            / 3
        )

    arc = _arc_length(curve(fine))
    edge = _edge(2 * np.pi * radius * arc[-1], triangles)
    around = max(round(2 * np.pi * radius / edge), 5)
    along = 2 * max(round(triangles / around / 4), 30)
    t = np.interp(np.linspace(0, arc[-1], along, endpoint=False), arc, fine)
    tangents = curve(t + 1e-6) - curve(t - 1e-6)
    # The knot is nowhere steep, so a level vector across it gives a frame that closes on itself.
    level = np.cross(tangents, [0, 0, 1])
    upward = np.cross(tangents, level)
    frames = np.stack(
        [side / np.linalg.norm(side, axis=1, keepdims=True) for side in (level, upward)], axis=1
    )
    circles = [
        np.column_stack([np.cos(_angles(around, k)), np.sin(_angles(around, k))]) for k in range(along)
    ]
    return _stitch(
        [
            center + radius * circle @ frame
            for center, circle, frame in zip(curve(t), circles, frames, strict=True)
        ],
        True,
    )


SHAPES: dict[str, Callable[[int], Mesh]] = {
    "sphere": sphere,
    "torus": torus,
    "trefoil": trefoil,
    "indented-cube": indented_cube,
    "lathe": lathe,
    "hull": hull,
    "box": box,
}
"""The shapes by the names that the command line takes."""
