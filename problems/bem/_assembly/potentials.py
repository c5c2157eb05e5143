"""Integrals of hat functions against a plane wave or the field of a point.

They are both the load vector of an incident wave and the map from a density to a field. As in ``lanes``, the
quadrature sums real moments of the distance about that of a triangle's center, which serve all wavenumbers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from paramsolve import Array
from paramsolve.backends.simd import (
    WIDTH,
    Call,
    aligned_zeros,
    full_width,
    jit,
    lanes_of,
    least,
    load_full,
    splat_full,
    sqrt,
    store,
)
from paramsolve.backends.threads import get_threads, parallel_map

from .geometry import Triangles, Vector, blend, choose_rule, corners_of, dot, length, minus, row, subdivide
from .lanes import MAX_TERMS, add_scaled, put, series_weights, summed, triple, turn, wave
from .rules import RuleSet, rule_set
from .space import Space
from .traces import Trace

# Room for the pieces of a triangle: enough for a point at 1e-12 of its size.
_PIECES = 4096
# A thread holds the integrals of its targets at as many wavenumbers as this many bytes allow.
_BUFFER = 32e6
# Single precision serves from so many integrals on, and up to this phase.
_LARGE_JOB, _SINGLE_PHASE = 3e6, 1000.0


@dataclass(frozen=True, eq=False)
class Potentials:
    """Functions g(y) exp(-i kappa delay), one for each wavenumber and each target with its delay.

    Far targets have g = exp(-i kappa target . y) / (4 pi). The others have g = G(target, y). The rules are
    chosen for the wavenumber ``highest``, so that the integrals are smooth in kappa below it. With loss,
    kappa is complex, and ``highest`` bounds its modulus.
    """

    kappa: Array
    targets: Array
    """Shape (targets, 3)."""
    delays: Array
    far: bool
    tol: float
    highest: float
    single: bool = False
    """Whether noise of 1e-5 of the integrands' size is bearable. Large jobs are then twice as fast."""

    def slowed(self, slowness: complex) -> Potentials:
        """Return these in a medium whose wavenumbers are so many times as large."""
        return replace(self, kappa=self.kappa * slowness, highest=self.highest * abs(slowness))

    def matrix(self, trace: Trace) -> Array:
        """Return the trace of each function: shape (wavenumbers, targets, functions)."""
        return self._reduced(trace, trace.space.size, float, lambda part, sums: sums.transpose(1, 2, 0))

    def __call__(self, trace: Trace, x: Array) -> Array:
        """Return :meth:`matrix` times x, of shape (functions, k) or (wavenumbers, functions, k)."""
        scale, dtype = abs(x).max(axis=-2, keepdims=True) + 1e-300, self._precision(trace.space)
        parts = np.ascontiguousarray(x / scale, dtype=np.result_type(dtype, np.complex64))

        def multiply(part: slice, sums: Array) -> Array:
            if x.ndim == 3:
                return np.asarray(sums.transpose(1, 2, 0) @ parts[part].view(dtype)).view(parts.dtype)
            flat = sums.reshape(len(sums), -1).T @ parts.view(dtype)
            return np.asarray(flat).view(parts.dtype).reshape(*sums.shape[1:], -1)

        return self._reduced(trace, x.shape[-1], dtype, multiply) * scale

    def _precision(self, space: Space) -> Any:
        """Single precision must resolve the phase of the farthest point, and the gap to the nearest."""
        if not self.single or len(self.targets) * len(self.kappa) * space.size < _LARGE_JOB:
            return np.float64
        if self.far:
            return np.float32
        gaps = KDTree(space.mesh.centers).query(self.targets)[0]
        clear = gaps.min() > space.mesh.radii.max() + 1e-3
        return np.float32 if clear and gaps.max() * max(self.highest, 20) < _SINGLE_PHASE else np.float64

    def _reduced(self, trace: Trace, size: int, dtype: Any, reduce: Callable[[slice, Array], Array]) -> Array:
        """Collect what a linear map makes of the real and the imaginary parts of the integrals."""
        space, count, width = trace.space, len(self.kappa), lanes_of(dtype)
        out = np.empty((count, len(self.targets), size), dtype=complex)
        rules, groups = rule_set(self.tol, self.highest), range(0, len(self.targets), width)
        share = -(-count * len(groups) // get_threads())
        step = int(np.clip(_BUFFER / (16 * WIDTH * max(space.size, 1)), 1, min(share, count)))

        def task(first: tuple[int, int]) -> None:
            own, part = slice(first[0], first[0] + width), slice(first[1], first[1] + step)
            work = _TargetScratch.build(self, trace, self.kappa[part], own, dtype)
            sums = aligned_zeros(space.size * work.powers.shape[1] * 2 * width, dtype)
            _integrate(
                space.mesh, space.dofs, rules, work, None if self.far else np.empty((_PIECES, 4, 3)), sums
            )
            parts = reduce(part, sums.reshape(space.size, work.powers.shape[1], 2 * width))
            out[part, own] = (parts[:, :width] + 1j * parts[:, width:])[:, : len(self.targets[own])]

        parallel_map(task, product(groups, range(0, count, step)))
        return out


class _TargetScratch(NamedTuple):
    """What the kernels need for a register full of targets."""

    lanes: Array
    """The targets' coordinates, their delays, and room for a mask."""
    far: bool
    factors: tuple[float, float, float, float]
    """The constant and the slope of the trace's value, and those of its derivative."""
    powers: Array
    """See :func:`series_weights`."""
    reach: Array
    """The largest radius that each number of terms serves."""
    top: float
    moments: Array

    @classmethod
    def build(
        cls, potentials: Potentials, trace: Trace, kappa: Array, own: slice, dtype: Any
    ) -> _TargetScratch:
        targets, n, top = potentials.targets[own], np.arange(1, MAX_TERMS + 1), max(potentials.highest, 1e-3)
        lanes = np.array([*targets.T, potentials.delays[own], np.ones(len(targets))], dtype=dtype)
        # The mean of |r - r0|^n over a triangle is below its radius^n / (n + 1)^1.5.
        reach = (potentials.tol / 2 * np.cumprod(n * 1.0) * (n + 1) ** 1.5) ** (1 / n)
        s0, s1, d0, d1 = map(float, (*trace.value, *trace.derivative))
        return cls(
            np.ascontiguousarray(lanes[:, np.arange(lanes_of(dtype)) % len(targets)]),
            potentials.far,
            (s0, s1, d0, d1),
            series_weights(kappa, top, dtype),
            np.append(0, reach) / top,
            top,
            aligned_zeros(3 * lanes_of(dtype) * (MAX_TERMS + 4), dtype),
        )


def kernel_calls(space: Space, far: bool) -> list[Call]:
    """Return the kernel for plane waves or for points; see :func:`compile_ahead`."""
    one = np.ones(1)
    work = _TargetScratch.build(
        Potentials(one, np.ones((1, 3)), one, True, 0.1, 1.0), Trace(space), one, slice(1), float
    )
    pieces = None if far else np.zeros((2, 4, 3))
    return [(_integrate, space.mesh, space.dofs, rule_set(1e-3, 1.0), work, pieces, one)]


@jit
def _path(target: Any, y: Any, far: bool) -> Any:
    return 0 - dot(target, y) if far else sqrt(dot(minus(target, y), minus(target, y)))


@jit
def _add_piece(
    work: _TargetScratch, corners: Any, normal: Vector, radius: float, piece: Any, area: float, points: Array,
    mask: Any, dofs: Any, sums: Array,
) -> None:  # fmt: skip
    """Add the integrals over a piece of a triangle, for the lanes in a mask.

    The integrand is exp(z path) (a0 + a1 z + a2 z^2), with z = i kappa.
    """
    moments, powers, (s0, s1, d0, d1), far, top = work.moments, work.powers, work.factors, work.far, work.top
    target, width, zero, count = triple(work.lanes, 0), full_width(sums), splat_full(0.0, sums), 2
    base = _path(target, blend(blend((1 / 3, 1 / 3, 1 / 3), piece), corners), far)
    while count < MAX_TERMS and work.reach[count] < radius:
        count += 1
    count += 2 if d1 else 1
    count += count % 2
    for at in range(0, 3 * width * count, width):
        store(moments, at, zero)
    # The normal derivative is g times (slope - z twist).
    height, stretch = dot(target, normal) if far else dot(minus(target, corners[0]), normal), mask * top
    for p in range(len(points)):
        basis = blend(row(points, p), piece)
        path, size = _path(target, blend(basis, corners), far), mask * (points[p, 3] * area)
        slope, twist = zero, height
        if not far:
            inverse = 1 / path
            size, twist = size * inverse, height * inverse
            slope = twist * inverse
        a0, a1 = (slope * d0 + s0) * size, (slope * (d1 * top) - twist * (d0 * top) + s1 * top) * size
        a2, rho = twist * (-2 * d1 * top * top) * size, (path - base) * stretch
        for at in range(0, 3 * width * count, 3 * width):
            put(moments, at, add_scaled(triple(moments, at), basis, a0))
            a0, a1, a2 = a0 * rho + a1, a1 * rho + a2, a2 * rho
    path, stride = base - load_full(work.lanes, 3 * width), 2 * width * powers.shape[1]
    for node in range(powers.shape[1]):
        (re, im) = summed(moments, 0, 3 * width, count, powers, node)
        (cosine, sine) = wave(powers, node, path)
        for k in range(3):
            if dofs[k] >= 0:
                turn(sums, dofs[k] * stride + 2 * width * node, re[k], im[k], cosine, sine)


@jit
def _integrate(
    mesh: Triangles, dofs: Array, rules: RuleSet, work: _TargetScratch, pieces: Array | None, sums: Array
) -> None:
    """Add the integrals to sums[function, wavenumber, part, lane].

    A target too near to a triangle gets it by itself, in ``pieces``. Far targets have None, which spares
    compiling that.
    """
    whole, lanes, width = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)), work.lanes, full_width(sums)
    max_ratio = rules.max_ratio
    max_radius = rules.max_radius
    starts = rules.starts
    last = len(rules.starts) - 2
    for t in range(len(dofs)):
        if max(row(dofs, t)) < 0:
            continue
        radius = mesh.radii[t]
        corners = corners_of(mesh.corners, t)
        normal = row(mesh.normals, t)
        own = row(dofs, t)
        nearest = math.inf if work.far else least(_path(triple(lanes, 0), row(mesh.centers, t), False))
        mask = splat_full(1.0, lanes)
        for lane in range(width if radius > max_ratio[last] * nearest else 0):
            if pieces is None:
                break
            target = np.float64(lanes[0, lane]), np.float64(lanes[1, lane]), np.float64(lanes[2, lane])
            if radius <= max_ratio[last] * length(minus(target, row(mesh.centers, t))):
                continue
            store(lanes, 4 * width, splat_full(0.0, lanes))
            lanes[4, lane] = 1
            alone = load_full(lanes, 4 * width)
            for q in range(subdivide(corners, target, max_ratio, max_radius, pieces)):
                rule = int(pieces[q, 3, 1])
                piece = corners_of(pieces, q)
                area = pieces[q, 3, 0] * mesh.areas[t]
                points = rules.points[starts[rule] : starts[rule + 1]]
                _add_piece(work, corners, normal, radius, piece, area, points, alone, own, sums)
            mask -= alone
        rule = min(choose_rule(max_ratio, max_radius, radius, nearest), last)
        points = rules.points[starts[rule] : starts[rule + 1]]
        _add_piece(work, corners, normal, radius, whole, mesh.areas[t], points, mask, own, sums)
