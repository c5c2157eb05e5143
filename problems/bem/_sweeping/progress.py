"""What a sweep reports while it works."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias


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


Report: TypeAlias = Callable[[Progress], None]


def unreported(progress: Progress) -> None:
    """Take the place of a callback that was not given."""
