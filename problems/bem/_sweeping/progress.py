"""What a sweep reports while it works."""

from __future__ import annotations

import threading
import time
from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

from .._physics.scene import Band
from .job import MeshStage

# The part of a piece's time that its runs take, beside the estimate of the mesh's error.
_SOLVING = 0.85


@dataclass(frozen=True)
class Progress:
    """A report on a sweep under way."""

    stage: Literal["build", "solve"]
    label: str
    """Names the sub-band or the run that the stage works on."""
    fraction: float
    """How far the stage has come: by tasks for a build, by digits of the residual for a solve."""
    residual: float | None = None
    solves: int = 0
    overall: float = 0.0
    """How far the whole job has come, by its expected cost. It never falls, and ends at 1."""
    seconds_left: float | None = None
    """For the whole job, once that can be told."""


class ProgressMeter:
    """Adds the state of the whole job to the reports of its steps. Costs are in any one unit."""

    def __init__(self, report: Callable[[Progress], None] | None) -> None:
        self._report, self._lock = report or (lambda progress: None), threading.Lock()
        self._marks = [(time.perf_counter(), 0.0)]
        self._last: Progress | None = None
        self._overall = self._worked = self._left = self._reserve = self._step = self._fraction = 0.0

    def expect(self, cost: float, reserve: float = 0.0) -> None:
        """Say what all the work from here on will cost, and how many times as much may yet turn up."""
        self._left, self._reserve, self._step = cost, reserve * cost, 0.0

    def begin(self, cost: float) -> None:
        """End a step, and begin the next. What the last did not report was not needed, or is done."""
        self._advance(1.0)
        self._step, self._fraction = cost, 0.0

    def _advance(self, fraction: float) -> float:
        cost = min(max(fraction - self._fraction, 0) * self._step, 0.99 * self._left)
        self._overall += (1 - self._overall) * cost / (self._left + self._reserve or 1.0)
        self._left, self._fraction = self._left - cost, max(fraction, self._fraction)
        return cost

    def building(self, stage: MeshStage, band: Band) -> Callable[[float], None]:
        """Return the function that reports which part of a sub-band's tensors is built."""
        label = f"wavenumbers {band[0]:.4g} to {band[1]:.4g}"
        if stage.nested.is_cut:
            label += f", on {len(stage.scene.surface.shown.triangles):,} triangles"
        return lambda fraction: self.report(Progress("build", label, fraction))

    def report(self, progress: Progress) -> None:
        """Pass on a report of the present step."""
        share = _SOLVING if progress.stage == "solve" else 1.0
        with self._lock:
            self._worked += self._advance(share * progress.fraction)
            self._last = replace(progress, overall=self._overall, seconds_left=self._seconds_left())
            self._report(self._last)

    def _seconds_left(self) -> float | None:
        """Go by the pace of the later half of the time, since resonances cost more than was expected."""
        now = time.perf_counter()
        then, worked = self._marks[bisect(self._marks, ((self._marks[0][0] + now) / 2, inf)) - 1]
        self._marks.append((now, self._worked))
        done = self._worked - worked
        return (now - then) * self._left / done if done > 0.01 * self._left else None

    def finish(self) -> None:
        """Report the end of the job, if any work was reported."""
        if self._last:
            self._report(replace(self._last, fraction=1.0, overall=1.0, seconds_left=0.0))
