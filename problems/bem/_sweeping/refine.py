"""Which mesh serves which part of the band.

A *stage* is a part of the band with one mesh. Without ``accuracy`` there is one. With it, the stages rise in
frequency, and each mesh is cut from the last where that one's error came from. A stage ends early at a piece
that misses the accuracy.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from paramsolve import Array, Range

from ...mesh import Mesh
from ...mesh._nested import Nested
from .._errors import MemoryBudgetError
from .._physics.limits import longest_edge
from .._physics.sources import NormalVelocity, refined
from .interpolation import NARROW
from .job import MeshStage
from .memory import Resources, require_room, square_waves
from .mesh_error import MeshErrors
from .plan import Plan, Planner

# Each stage costs a build, and a wider one has a needlessly fine mesh at its start. The ratio between the
# ends of stages is best about here, unless the next would need at most the second factor more triangles.
_LADDER, _SAME_MESH = 1.45, 1.3
# A refined mesh aims at the first part of the accuracy, since a miss costs another build. It passes at the
# second, since the estimate may be low.
_AIM, _PASS = 0.62, 0.85
# The powers with which the error grows with the frequency, and falls with the number of triangles.
_GROWTH, _DECAY = 3.0, 1.5
# No more than this is believed of one estimate: in the growth of the error, of one triangle, and of all.
_MAX_GROWTH, _MAX_CHILDREN, _MAX_FACTOR = 5.0, 32.0, 4.0
# A mesh is refined at most so often for one piece, or for the velocities.
_MAX_MISSES = 8
# The misfit of the velocities may take this part of the accuracy.
_VELOCITY_SHARE = 0.25
# Below about this wavenumber times diameter, the error comes of the shape and grows less.
_SHAPE_BELOW = 6
# A stage may end at so many rungs of the ladder, counted down from the top of the band.
_RUNGS = 20
# Where the memory is short, the aim is loosened by the first factor at a time, in so many tries.
_LOOSENING, _TRIES = 1.5, 12
# The mesh must then gain this factor in its triangles to be worth another build.
_LEAST_GAIN = 1.15
# With fewer edges across the body, the kinks of a solution say little.
_EDGES_ACROSS = 4
# The most area that a triangle has, over the square of its longest edge.
_EQUILATERAL = 3**0.5 / 4


class StageChooser:
    """Chooses the stages of a job, and gives each with its planner."""

    def __init__(self, whole: MeshStage, resources: Resources) -> None:
        self._whole, self._resources = whole, resources
        self._length, self._misses = whole.scene.surface.extent, 0
        self._ratios, self._size = whole.scene.ratios, whole.scene.surface.shown.diameter
        self._first = self._with_velocities(whole.nested) if whole.job.accuracy else whole.nested
        self.coarsest = Planner(
            whole.part(whole.band, self._usable(self._first, whole.band[1])), self._resources
        )

    def plan(self, compiling: bool = False) -> Plan:
        """Return the plan of the whole band on the coarsest mesh that could serve it."""
        plan = self.coarsest.plan(compiling=compiling)
        count = len(self.coarsest.stage.scene.surface.shown.triangles)
        if not self._whole.job.accuracy:
            return plan
        least = f", to at least {count:,} triangles" * bool(self.coarsest.stage.nested.is_cut)
        text = f"{100 * self._whole.job.accuracy:.3g}%: the mesh is refined where it needs that{least}"
        text += ". The memory grows with it"
        return replace(plan, facts=(*plan.facts, ("Accuracy", text)))

    def first(self) -> Planner:
        """Return the first stage."""
        if self.coarsest.stage.nested is self._first:
            return self.coarsest
        start = self._whole.band[0]
        return (
            self._next(self.coarsest.stage.part(self._whole.band, self._first), start, start, None)
            or self.coarsest
        )

    def after(self, stage: MeshStage, errors: MeshErrors | None) -> Planner | None:
        """Return the stage that follows one whose last piece had these errors, unless the band has ended."""
        if stage.band[1] == self._whole.band[1]:
            return None
        start, self._misses = stage.band[1], 0
        rest = stage.part((start, self._whole.band[1]), self._usable(stage.nested, self._whole.band[1]))
        return self._next(stage, start, start, errors) or Planner(rest, self._resources)

    def instead(self, stage: MeshStage, piece: Range, errors: MeshErrors) -> Planner | None:
        """Return a stage to take over from a piece that misses the accuracy, if there is a better one."""
        accuracy = self._whole.job.accuracy
        if not accuracy or errors.held <= accuracy * (_PASS if stage.nested.is_cut else 1):
            return None
        self._misses = self._misses + 1 if piece.start == stage.band[0] else 1
        better = self._next(stage, piece.start, piece.stop, errors) if self._misses <= _MAX_MISSES else None
        return better if better and better.stage.nested is not stage.nested else None

    def _max_edges(self, nested: Nested, highest: float) -> Array:
        shapeless = nested.mesh.mean_edge > self._size / _EDGES_ACROSS
        wavenumbers = highest * self._ratios[nested.parents(self._whole.scene.mesh)]
        return np.minimum(longest_edge(wavenumbers), self._size / _EDGES_ACROSS if shapeless else np.inf)

    def _usable(self, nested: Nested, highest: float, children: Array | float = 1.0) -> Nested:
        """Return a mesh that the integrals take, with about so many children of each triangle."""
        if not self._whole.job.accuracy:
            return nested
        mesh = nested.mesh
        require_room(
            int(self._counts(nested, highest, children).sum()), self._resources, square_waves(mesh, highest)
        )
        # Each cut halves an area, so this rounds to the nearest number of cuts.
        return nested.cut(mesh.areas / children * 2**0.5, self._max_edges(nested, highest))

    def _counts(self, nested: Nested, highest: float, children: Array | float) -> Array:
        """Return about the least number of children that :meth:`_usable` makes of each triangle."""
        mesh, edge = nested.mesh, np.minimum(self._max_edges(nested, highest), 1e100)
        by_length = np.maximum(mesh.areas / (_EQUILATERAL * edge**2), np.ceil(mesh.edge_lengths[:, 2] / edge))
        return np.maximum(by_length, children)

    def _with_velocities(self, nested: Nested) -> Nested:
        """Refine a mesh until it follows the velocities that are functions, which no solution would show."""
        goal, top = (self._whole.job.accuracy or 1) * _VELOCITY_SHARE, self._whole.band[1]
        vibrations = [item for item in self._whole.scene.sources if isinstance(item, NormalVelocity)]
        for _ in range(_MAX_MISSES):
            misfits = max(
                (refined(item, nested).misfits(nested.mesh, top) for item in vibrations),
                key=np.sum,
                default=[0],
            )
            if np.sum(misfits) <= goal:
                break
            children = _children(np.asarray(misfits), np.ones(len(misfits)), _AIM * goal, 1.0)
            nested = self._usable(nested, 1 / self._length / self._ratios.max(), children)
        return nested

    def _wanted(self, nested: Nested, stop: float, errors: MeshErrors | None, slack: float) -> Array:
        """Return the number of children of each triangle for a stage up to a wavenumber."""
        counts = self._counts(nested, stop, 1.0)
        if errors is None:
            return counts
        ratio = (stop * self._length + _SHAPE_BELOW) / (errors.wavenumbers[-1] * self._length + _SHAPE_BELOW)
        expected = errors.held * min(ratio**_GROWTH, _MAX_GROWTH) * _smoothed(nested.mesh, errors.shares)
        return _children(expected, counts, slack * _AIM * (self._whole.job.accuracy or 1), _DECAY)

    def _next(self, last: MeshStage, start: float, reach: float, errors: MeshErrors | None) -> Planner | None:
        """Return a stage from ``start`` to at least ``reach``, as accurate as the memory allows."""
        top, mesh = self._whole.band[1], last.scene.mesh
        stops = top / _LADDER ** np.arange(_RUNGS)[::-1]
        stops = stops[stops >= min(max(reach, start + NARROW / 2 / self._length), top)]
        counts = np.array([self._wanted(last.nested, stop, errors, 1.0).sum() for stop in stops])
        stop = float(stops[counts <= _SAME_MESH * counts[0]][-1])
        for slack in _LOOSENING ** np.arange(_TRIES if errors else 1):
            try:
                children = self._wanted(last.nested, stop, errors, slack)
                nested = self._usable(
                    last.nested, stop, np.where(children > self._counts(last.nested, stop, 1.0), children, 1)
                )
                if stop < top:
                    # The meshes only grow, so this one must leave room for the top of the band.
                    final = max(top - NARROW / self._length, stop), top
                    Planner(last.part(final, self._usable(nested, top)), self._resources).plan()
                planner = Planner(last.part((start, stop), nested), self._resources)
                planner.plan()
            except MemoryBudgetError:
                continue
            if slack > 1 and len(nested.sources) < _LEAST_GAIN * len(mesh.triangles) and reach > start:
                return None
            return planner
        return None


def _smoothed(mesh: Mesh, shares: Array) -> Array:
    """Give half of each triangle's share to its neighbours. The pattern moves with the frequency."""
    corners = mesh.triangles.ravel()
    around = np.bincount(corners, np.repeat(shares, 3)) / np.bincount(corners)
    return (shares + around[mesh.triangles].mean(axis=1)) / 2


def _children(errors: Array, least: Array, goal: float, decay: float) -> Array:
    """Return the fewest children of each triangle that bring the sum of their errors to a goal."""

    def down_to(level: float) -> Array:
        ideal = np.clip((errors / level) ** (1 / (1 + decay)), 1, _MAX_CHILDREN)
        # Each cut doubles the number.
        return np.maximum(2 ** np.rint(np.log2(ideal)), least)

    low, high = 1e-12 * goal, float(errors.max()) + goal
    for _ in range(40):
        children = down_to(level := (low * high) ** 0.5)
        enough = (errors / children**decay).sum() <= goal or children.sum() > _MAX_FACTOR * least.sum()
        low, high = (level, high) if enough else (low, level)
    return down_to(low)
