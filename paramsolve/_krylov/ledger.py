"""What the runs of one pass over the whole range share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._strategies.state import RunState


@dataclass
class Ledger:
    """The demands of one call, and how far it has got."""

    tol: float
    max_iterations: int
    clock: float
    show: Callable[[RunState], None] | None
    piece: int = 0
    """The index of the piece that is being worked on."""
    ends: tuple[float, float] = (0.0, 1.0)
    """Its ends, as positions in the whole range."""
    stopped: bool = False
    """Whether the callback has ended the call."""
    defeated: bool = False
    """Whether a piece has failed although it was cut, so that more cuts would be in vain."""
