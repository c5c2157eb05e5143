"""Integrals over triangles that do not touch.

The result ``out`` has shape (rows, columns, wavenumbers). ``tests`` and ``trials`` are triangles;
``row_slots`` and ``column_slots`` give the place in ``out`` of each of their corners, or -1 for none.
"""

from __future__ import annotations

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import WIDTH, allocating_jit, jit

from .combination import Combination
from .geometry import Triangles, blend, choose_rule, corners_of, distance, length, minus, row, subdivide
from .lanes import POINT, Scratch, describe, flush, integrate, place, skip
from .rules import RuleSet

# Room for the pieces of one triangle. It resolves a gap of about a thirtieth of the triangle's size.
_PIECES = 1024


@jit
def add_separated(
    mesh: Triangles, tests: Array, row_slots: Array, trials: Array, column_slots: Array,
    rules: RuleSet, work: Scratch, operator: Combination, out: Array, left: Array,
) -> None:  # fmt: skip
    """Add the pairs that one rule on each triangle can take, and mark the others in ``left``.

    The mark is the number of common corners, or 4 for a pair that is close but does not touch.
    """
    whole = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    max_ratio, max_radius, starts = rules.max_ratio, rules.max_radius, rules.starts
    centers, radii, vertices, corners, lanes = (
        mesh.centers,
        mesh.radii,
        mesh.vertices,
        mesh.corners,
        work.lanes,
    )
    none, points = len(max_ratio), len(rules.points)
    for m, a in enumerate(tests):
        for rule in range(none):
            place(
                rules,
                rule,
                corners_of(corners, a),
                whole,
                row(centers, a),
                mesh.areas[a],
                work.x,
                (m * points + starts[rule]) * POINT,
                1,
            )
    for first in range(0, len(trials), WIDTH):
        used, placed = min(WIDTH, len(trials) - first), 0
        for at in range(len(work.sums)):
            work.sums[at] = 0
        for m, a in enumerate(tests):
            x_rule, y_rule, size = -1, -1, 0.0
            for lane in range(WIDTH):
                if lane >= used:
                    skip(lanes, lane)
                    continue
                b = trials[first + lane]
                shift = minus(row(centers, a), row(centers, b))
                apart = length(shift)
                x_gap, y_gap, common = apart - radii[b], apart - radii[a], 0
                if apart < 2.5 * (radii[a] + radii[b]):
                    for i in range(3):
                        common += (
                            (vertices[a, i] == vertices[b, 0])
                            + (vertices[a, i] == vertices[b, 1])
                            + (vertices[a, i] == vertices[b, 2])
                        )
                    x_gap, y_gap = (
                        distance(row(centers, a), corners_of(corners, b)),
                        distance(row(centers, b), corners_of(corners, a)),
                    )
                for_x, for_y = (
                    choose_rule(max_ratio, max_radius, radii[a], x_gap),
                    choose_rule(max_ratio, max_radius, radii[b], y_gap),
                )
                if common or for_x == none or for_y == none:
                    left[m, first + lane] = common if common else 4
                    skip(lanes, lane)
                else:
                    x_rule, y_rule, size = (
                        max(x_rule, for_x),
                        max(y_rule, for_y),
                        max(size, radii[a] + radii[b]),
                    )
                    describe(mesh, a, b, shift, apart, operator, lanes, lane)
            if x_rule < 0:
                continue
            y_at = starts[y_rule] * POINT * WIDTH
            if not placed >> y_rule & 1:
                placed |= 1 << y_rule
                for lane in range(used):
                    b = trials[first + lane]
                    place(
                        rules,
                        y_rule,
                        corners_of(corners, b),
                        whole,
                        row(centers, b),
                        mesh.areas[b],
                        work.y,
                        y_at + lane,
                        WIDTH,
                    )
            nx, ny = starts[x_rule + 1] - starts[x_rule], starts[y_rule + 1] - starts[y_rule]
            integrate(
                work, (m * points + starts[x_rule]) * POINT, nx, y_at, ny, size, operator, row(row_slots, m)
            )
        for i in range(len(out)):
            for lane in range(used):
                flush(work.sums, i, lane, out, i, row(column_slots, first + lane))


@allocating_jit
def add_close(
    mesh: Triangles, tests: Array, row_slots: Array, trials: Array, column_slots: Array,
    rules: RuleSet, work: Scratch, operator: Combination, out: Array, pairs: Array,
) -> Array:  # fmt: skip
    """Add pairs (test, trial) by cutting both triangles into pieces. Returns where the pieces ran out."""
    missed = np.zeros(len(pairs), dtype=np.bool_)
    max_ratio, max_radius = rules.max_ratio[: rules.for_pieces], rules.max_radius[: rules.for_pieces]
    x_pieces, y_pieces = np.empty((_PIECES, 4, 3)), np.empty((_PIECES // 4, 4, 3))
    starts, sums = rules.starts, work.sums
    for pair in range(len(pairs)):
        m, n = pairs[pair, 0], pairs[pair, 1]
        a, b = tests[m], trials[n]
        first, second = corners_of(mesh.corners, a), corners_of(mesh.corners, b)
        for at in range(3 * len(work.powers) * 6 * WIDTH):
            sums[at] = 0
        base, size = (
            length(minus(row(mesh.centers, a), row(mesh.centers, b))),
            1.5 * (mesh.radii[a] + mesh.radii[b]),
        )
        x_count = subdivide(first, second, max_ratio, max_radius, x_pieces)
        missed[pair] = x_count < 0
        for p in range(abs(x_count)):
            piece, x_rule = corners_of(x_pieces, p), int(x_pieces[p, 3, 1])
            own = blend(piece[0], first), blend(piece[1], first), blend(piece[2], first)
            origin = blend((1 / 3, 1 / 3, 1 / 3), own)
            place(rules, x_rule, first, piece, origin, mesh.areas[a] * x_pieces[p, 3, 0], work.x, 0, 1)
            y_count = subdivide(second, own, max_ratio, max_radius, y_pieces)
            missed[pair] |= y_count < 0
            y_count = abs(y_count)
            for start in range(0, y_count, WIDTH):
                y_rule = 0
                for q in range(start, min(start + WIDTH, y_count)):
                    y_rule = max(y_rule, int(y_pieces[q, 3, 1]))
                for lane in range(WIDTH):
                    if start + lane < y_count:
                        area = mesh.areas[b] * y_pieces[start + lane, 3, 0]
                        place(
                            rules,
                            y_rule,
                            second,
                            corners_of(y_pieces, start + lane),
                            origin,
                            area,
                            work.y,
                            lane,
                            WIDTH,
                        )
                        describe(mesh, a, b, (0.0, 0.0, 0.0), base, operator, work.lanes, lane)
                    else:
                        skip(work.lanes, lane)
                integrate(
                    work,
                    0,
                    starts[x_rule + 1] - starts[x_rule],
                    0,
                    starts[y_rule + 1] - starts[y_rule],
                    size,
                    operator,
                    (0, 1, 2),
                )
        for i in range(3):
            for lane in range(WIDTH if row_slots[m, i] >= 0 else 0):
                flush(sums, i, lane, out, row_slots[m, i], row(column_slots, n))
    return missed
