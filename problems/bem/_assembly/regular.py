"""Integrals over triangles that are well apart.

The result ``out`` has shape (rows, columns, wavenumbers). ``tests`` and ``trials`` are triangles;
``row_slots`` and ``column_slots`` give the place in ``out`` of each of their corners, or -1 for none.
"""

from __future__ import annotations

from paramsolve import Array
from paramsolve.backends.simd import full_width, greatest, jit, least, load_full, splat_full, sqrt, store

from .geometry import Triangles, choose_rule, corners_of, distance, dot, length, minus, row
from .lanes import CENTER, MASK, POINT, RADIUS, PairScratch, describe, flush, integrate, place, triple
from .rules import RuleSet
from .traces import Combination

# Nearer than this many times the sum of their radii, two triangles may touch, and their shapes count.
_CLOSE = 2.5


@jit
def _one_by_one(
    mesh: Triangles, a: int, trials: Array, rules: RuleSet, lanes: Array, left: Array
) -> tuple[int, int]:
    """Return the rules for a test triangle and the lanes, or -1. Mask and mark the lanes that none takes."""
    max_ratio, max_radius, none = rules.max_ratio, rules.max_radius, len(rules.max_ratio)
    centers, radii, vertices, corners = mesh.centers, mesh.radii, mesh.vertices, mesh.corners
    x_rule = y_rule = -1
    store(lanes, MASK * full_width(lanes), splat_full(0.0, lanes))
    for lane, b in enumerate(trials):
        apart = length(minus(row(centers, a), row(centers, b)))
        x_gap, y_gap, common = apart - radii[b], apart - radii[a], 0
        if apart < _CLOSE * (radii[a] + radii[b]):
            for i in range(3):
                for j in range(3):
                    common += vertices[a, i] == vertices[b, j]
            x_gap = distance(row(centers, a), corners_of(corners, b))
            y_gap = distance(row(centers, b), corners_of(corners, a))
        for_x = choose_rule(max_ratio, max_radius, radii[a], x_gap)
        for_y = choose_rule(max_ratio, max_radius, radii[b], y_gap)
        if common or for_x == none or for_y == none:
            left[lane] = common if common else 4
        else:
            x_rule, y_rule = max(x_rule, for_x), max(y_rule, for_y)
            lanes[MASK * full_width(lanes) + lane] = 1
    return x_rule, y_rule


@jit
def add_separated(
    mesh: Triangles, tests: Array, row_slots: Array, trials: Array, column_slots: Array,
    rules: RuleSet, work: PairScratch, operator: Combination, out: Array, left: Array,
) -> None:  # fmt: skip
    """Add the pairs that one rule on each triangle can take, and mark the others in ``left``.

    ``out`` comes as real numbers; see :func:`flush`. The mark is the number of common corners, or 4 for a
    pair that is close but does not touch.
    """
    max_ratio, max_radius, starts = rules.max_ratio, rules.max_radius, rules.starts
    centers, radii, corners, lanes = mesh.centers, mesh.radii, mesh.corners, work.lanes
    none, points, width = len(max_ratio), len(rules.points), full_width(lanes)
    for m, a in enumerate(tests):
        for rule in range(none):
            at = (m * points + starts[rule]) * POINT
            place(rules, rule, corners_of(corners, a), row(centers, a), mesh.areas[a], work.x, at, 1)
    for first in range(0, len(trials), width):
        group, placed = trials[first : first + width], 0
        origin, last = row(centers, group[0]), len(group) - 1
        # Spare lanes repeat the last triangle, and are never flushed.
        for lane in range(width):
            describe(mesh, group[min(lane, last)], origin, lanes, lane)
        sizes = load_full(lanes, RADIUS * width)
        largest = greatest(sizes)
        for m, a in enumerate(tests):
            shift = minus(minus(row(centers, a), origin), triple(lanes, CENTER * width))
            apart = sqrt(dot(shift, shift))
            x_rule = choose_rule(max_ratio, max_radius, radii[a], least(apart - sizes))
            y_rule = choose_rule(max_ratio, max_radius, largest, largest * least((apart - radii[a]) / sizes))
            store(lanes, MASK * width, splat_full(1.0, lanes))
            if max(x_rule, y_rule) == none or least(apart - sizes * _CLOSE) < _CLOSE * radii[a]:
                x_rule, y_rule = _one_by_one(mesh, a, group, rules, lanes, left[m, first:])
            if x_rule < 0:
                continue
            y_at = starts[y_rule] * POINT * width
            if not placed >> y_rule & 1:
                placed |= 1 << y_rule
                for lane in range(width):
                    b = group[min(lane, last)]
                    own = corners_of(corners, b)
                    place(rules, y_rule, own, row(centers, b), mesh.areas[b], work.y, y_at + lane, width)
            nx, ny = starts[x_rule + 1] - starts[x_rule], starts[y_rule + 1] - starts[y_rule]
            integrate(
                work, (m * points + starts[x_rule]) * POINT, nx, y_at, ny, radii[a] + largest, shift, apart,
                row(mesh.normals, a), corners_of(mesh.curls, a), operator, row(row_slots, m),
            )  # fmt: skip
        flush(work.sums, column_slots[first : first + width], out)
