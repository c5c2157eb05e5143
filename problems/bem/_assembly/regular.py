"""Integrals over triangles that are well apart.

The result ``out`` has shape (rows, columns, wavenumbers). ``tests`` and ``trials`` are triangles;
``row_slots`` and ``column_slots`` give the place in ``out`` of each of their corners, or -1 for none.
"""

from __future__ import annotations

from paramsolve import Array
from paramsolve.backends.simd import WIDTH, jit

from .combination import Combination
from .geometry import Triangles, choose_rule, corners_of, distance, length, minus, row
from .lanes import POINT, Scratch, describe, flush, integrate, place, skip
from .rules import RuleSet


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
