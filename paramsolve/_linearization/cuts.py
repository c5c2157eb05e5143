"""Cut a piece where P or b is not smooth, and give a part beside a branch point the variable of that."""

from __future__ import annotations

import numpy as np

from .._ranges import ROOT_BLUR, LogInterval, Range, Rooted, cut_at
from .sampling import Samples

# A branch point this near to another or to an end, relative to its own size, lies there.
SAME_POINT = 4 * ROOT_BLUR
# One this near to an end, relative to the piece, gives the piece its variable.
_NEAR = 1e-3
# On a logarithmic range, the piece beside a branch point spans at most this factor.
_BESIDE = 4


def smooth_parts(samples: Samples) -> list[Range]:
    """Cut a piece at the branch points or the kinks that its samples show. Without any, return nothing."""
    span = samples.span
    own = [span.root.point] if span.root else []
    roots = own[:]
    for point in samples.roots():
        if (point := _snapped(point, [*roots, span.start, span.stop])) not in roots:
            roots.append(point)
    if roots == own:
        return cut_at(span, kinks) if (kinks := samples.kinks()) else []
    # Positions along the straight line, which unlike those of the piece go on past its ends.
    along = {point: ((point - span.start) / (span.stop - span.start)).real for point in roots}
    parts = cut_at(span, sorted((point for point in roots if 0 < along[point] < 1), key=along.__getitem__))
    rooted = [each for part in parts for each in _rooted(part, roots)]
    return [] if rooted == [span] else rooted


def _snapped(point: complex, places: list[complex]) -> complex:
    return next((place for place in places if abs(place - point) <= SAME_POINT * abs(point)), point)


def _rooted(span: Range, roots: list[complex]) -> list[Range]:
    """Return a piece in parts, each in the variable of the branch point at its end, if it has one."""
    nearest_to = {end: roots[np.argmin(abs(np.subtract(roots, end)))] for end in (span.start, span.stop)}
    ends = [end for end, point in nearest_to.items() if abs(point - end) <= _NEAR * span.radius]
    if isinstance(span, LogInterval) and ends and span.stop > _BESIDE**2 * span.start:
        cuts = [span.start * _BESIDE if end == span.start else end / _BESIDE for end in ends]
    elif len(ends) == 2:
        cuts = [span.center]
    else:
        return [Rooted.beside(span.start, span.stop, nearest_to[ends[0]]) if ends else span]
    return [each for part in cut_at(span, cuts) for each in _rooted(part, roots)]
