"""Integrals of hat functions against a plane wave or the field of a point.

They are both the load vector of an incident wave and the map from a density to a field.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import WIDTH, allocating_jit, cis, jit, load, padded, splat, sqrt, store

from .geometry import Triangles, blend, choose_rule, corners_of, dot, length, minus, row, subdivide
from .rules import RuleSet, rule_set
from .space import Space
from .traces import Trace

# Room for the pieces of a triangle: enough for a point at 1e-12 of its size.
_PIECES = 4096


class Probes(NamedTuple):
    """Functions p(y) = s g(y) + d dg/dn(y), one for each entry of the arrays.

    Far probes have g = exp(-i kappa target . y) / (4 pi). The others have g = G(target, y). Both are
    multiplied by exp(-i kappa delay).
    """

    kappa: Array
    targets: Array
    """Shape (probes, 3)."""
    delays: Array
    s: Array
    d: Array

    def part(self, index: slice) -> Probes:
        """Return some of the probes."""
        return Probes(*(array[index] for array in self))


@dataclass(frozen=True, eq=False)
class Potentials:
    """Probes with their quadrature, as :func:`integrals` takes them."""

    probes: Probes
    far: bool
    tol: float
    highest: float

    def __call__(self, trace: Trace) -> Array:
        """Return the trace of each probe: shape (probes, functions)."""
        probes = self.probes
        weighted = probes._replace(
            s=probes.s * trace.value(probes.kappa), d=probes.d * trace.derivative(probes.kappa)
        )
        return integrals(trace.space, weighted, self.far, self.tol, self.highest)


def integrals(space: Space, probes: Probes, far: bool, tol: float, highest: float) -> Array:
    """Return the integral of each probe against each function of a space: shape (probes, functions).

    The rules are chosen for the wavenumber ``highest``, so that the result is smooth in kappa below it.
    """
    count = len(probes.kappa)
    rows = [
        probes.kappa,
        *probes.targets.T,
        probes.delays,
        probes.s.real,
        probes.s.imag,
        probes.d.real,
        probes.d.imag,
    ]
    lanes = np.array(rows, dtype=float)[:, np.minimum(np.arange(padded(count)), count - 1)]
    rules = rule_set(tol, highest)
    out = np.empty((padded(count), space.size), dtype=complex)
    sums = np.empty((space.size, 2, WIDTH))
    for first in range(0, count, WIDTH):
        sums[:] = 0
        _integrate(
            space.mesh, space.dofs, np.ascontiguousarray(lanes[:, first : first + WIDTH]), far, rules, sums
        )
        out[first : first + WIDTH].real, out[first : first + WIDTH].imag = sums[:, 0].T, sums[:, 1].T
    return out[:count]


@jit
def _piece(
    mesh: Triangles,
    t: int,
    piece: Any,
    share: float,
    rules: RuleSet,
    rule: int,
    lanes: Array,
    mask: Any,
    far: bool,
    dofs: Array,
    sums: Array,
) -> None:
    """Add the integrals over a piece of a triangle for the lanes in the mask."""
    kappa, target, delay = load(lanes, 0), (load(lanes, 8), load(lanes, 16), load(lanes, 24)), load(lanes, 32)
    sr, si, dr, di = load(lanes, 40), load(lanes, 48), load(lanes, 56), load(lanes, 64)
    corners, normal, turns = corners_of(mesh.corners, t), row(mesh.normals, t), kappa * (1 / (2 * math.pi))
    re0 = re1 = re2 = im0 = im1 = im2 = splat(0.0, lanes)
    for p in range(rules.starts[rule], rules.starts[rule + 1]):
        basis = blend(row(rules.points, p), piece)
        y = blend(basis, corners)
        # The normal derivative is g times (slope - i twist).
        if far:
            path, size, slope, twist = (
                0 - dot(target, y),
                mask,
                splat(0.0, lanes),
                dot(target, normal) * kappa,
            )
        else:
            d = minus(target, y)
            path = sqrt(dot(d, d))
            inverse = 1 / path
            along = dot(d, normal) * inverse
            size, slope, twist = mask * inverse, along * inverse, along * kappa
        cosine, sine = cis((path - delay) * turns)
        size *= rules.points[p, 3]
        u, v = (sr + dr * slope + di * twist) * size, (si + di * slope - dr * twist) * size
        re, im = u * cosine - v * sine, u * sine + v * cosine
        re0, re1, re2 = re0 + re * basis[0], re1 + re * basis[1], re2 + re * basis[2]
        im0, im1, im2 = im0 + im * basis[0], im1 + im * basis[1], im2 + im * basis[2]
    weight = share * mesh.areas[t] / (4 * math.pi)
    for k, (re, im) in enumerate(((re0, im0), (re1, im1), (re2, im2))):
        at = 2 * WIDTH * dofs[t, k]
        store(sums, at, load(sums, at) + re * weight)
        store(sums, at + WIDTH, load(sums, at + WIDTH) + im * weight)


@allocating_jit
def _integrate(mesh: Triangles, dofs: Array, lanes: Array, far: bool, rules: RuleSet, sums: Array) -> None:
    """Add the integrals for 8 probes. A target too near to a triangle gets it by itself, in pieces."""
    whole = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    pieces, mask, single = np.empty((_PIECES, 4, 3)), np.ones(WIDTH), np.eye(WIDTH)
    max_ratio, max_radius, last = rules.max_ratio, rules.max_radius, len(rules.max_ratio) - 1
    for t in range(len(dofs)):
        if dofs[t, 0] < 0:
            continue
        radius, nearest = mesh.radii[t], math.inf
        for lane in range(0 if far else WIDTH):
            target = lanes[1, lane], lanes[2, lane], lanes[3, lane]
            gap = length(minus(target, row(mesh.centers, t)))
            mask[lane] = radius <= max_ratio[last] * gap
            if mask[lane]:
                nearest = min(nearest, gap)
                continue
            for q in range(
                abs(
                    subdivide(
                        corners_of(mesh.corners, t), (target, target, target), max_ratio, max_radius, pieces
                    )
                )
            ):
                _piece(
                    mesh,
                    t,
                    corners_of(pieces, q),
                    pieces[q, 3, 0],
                    rules,
                    int(pieces[q, 3, 1]),
                    lanes,
                    load(single, WIDTH * lane),
                    far,
                    dofs,
                    sums,
                )
        rule = min(choose_rule(max_ratio, max_radius, radius, nearest), last)
        _piece(mesh, t, whole, 1.0, rules, rule, lanes, load(mask, 0), far, dofs, sums)
