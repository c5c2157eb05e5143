"""The rational basis in the wavenumber that the operator and the right-hand sides share.

Every entry of either is a mix of exp(i kappa r), for r up to the diameter, times a few functions of kappa
that the formulation names. So AAA on that scalar family gives the basis, with no block built.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from paramsolve import ApproximationError, Array, InputError, Interval, Points, Range, RationalBasis, aaa

from .. import _budget as budget
from .._formulations.protocol import Formulation
from .._physics.media import spoken
from .._results.pieces import BandPiece
from .job import MeshStage
from .operator import tolerances
from .resonances import count_resonances

NARROW, WIDE = 20.5, 36.0
"""Widths of a piece, in kappa times diameter. Wide ones save a quarter of the solves, at more overhead."""
RESONANCES = 12
"""The most that are foreseen in a piece. The solver would cut a range with more by itself, but a checkpoint
keeps only whole pieces."""
# The support points of a piece, and of a whole band in one family. A piece is halved at most so often.
_MAX_DEGREE, _MAX_WHOLE_DEGREE, _MAX_DEPTH = 26, 90, 12


def cover(stage: MeshStage, band: tuple[float, float], width: float) -> list[BandPiece]:
    """Cover a band of wavenumbers with pieces, each with a basis that is as accurate as the tensors."""
    formulation, tol = stage.formulation, stage.operator_tol
    length, low = formulation.surface.extent, formulation.low_piece
    if band[0] == band[1]:
        return [one_piece(stage)]
    cuts = np.linspace(*band, int(np.ceil((band[1] - band[0]) * length / width)) + 1)
    if band[0] * length < low / 3 and cuts[1] * length > 3 * low:
        cuts = np.insert(cuts, 1, low / length)
    cuts = np.concatenate([cuts[:1], *(_by_resonances(stage, piece) for piece in pairwise(cuts))])
    pending: list[tuple[Range, int]] = [(Interval(*ends), 0) for ends in reversed([*pairwise(cuts)])]
    done = []
    while pending:
        span, depth = pending.pop()
        piece, accurate = _fit(stage, span, tol, _MAX_DEGREE)
        if accurate:
            done.append(piece)
        elif depth < _MAX_DEPTH and len(done) < len(cuts) + 64:
            pending += [(half, depth + 1) for half in reversed(span.halves())]
        else:
            raise ApproximationError(
                f"an impedance is not smooth near {spoken(stage.scene.sound_speed, span.center.real)}; fit a "
                "smooth curve to tabulated values, or sweep each side of a jump by itself"
            )
    return done


def one_piece(stage: MeshStage) -> BandPiece:
    """Return the whole band of a stage as one piece."""
    (low, high), speed = stage.band, stage.scene.sound_speed
    if low == high:
        point = np.array([low])
        return BandPiece(Points(point), RationalBasis(point, np.ones(1)), stage.scene.admittances(point))
    piece, accurate = _fit(stage, Interval(low, high), stage.operator_tol, _MAX_WHOLE_DEGREE)
    if not accurate:
        start, stop = max((each.span.start, each.span.stop) for each in cover(stage, stage.band, WIDE))
        raise InputError(
            f"the band from {spoken(speed, low, high)} needs several pieces, and a family has one; assemble "
            f"for a narrower band, such as {spoken(speed, start, stop)}"
        )
    return piece


def _by_resonances(stage: MeshStage, band: tuple[float, float]) -> Array:
    """Return the ends of pieces that share the resonances of a band."""
    grid, counts = count_resonances(stage, band)
    marks = np.linspace(0, counts[-1], max(int(np.ceil(counts[-1] / RESONANCES)), 1) + 1)
    return np.append(np.interp(marks[1:-1], counts, grid), band[1])


def tightened(stage: MeshStage, piece: BandPiece, tol: float) -> BandPiece:
    """Return a piece with a basis for a tighter tolerance, or as near to that as its functions allow."""
    return piece if isinstance(piece.span, Points) else _fit(stage, piece.span, tol, 2 * _MAX_DEGREE)[0]


def _fit(stage: MeshStage, span: Range, tol: float, degree: int) -> tuple[BandPiece, bool]:
    """Return a piece, and whether its basis is accurate enough."""
    goal = budget.INTERPOLATION * float(tolerances(stage.formulation, span.start, tol).min())
    points = span.grid(385)
    beta = stage.scene.admittances(points)
    kappa = points * stage.formulation.unit.length
    # A basis source, which combines many, has longer paths than the diameter.
    sources = stage.whole.source_basis(stage.whole.band)
    longest = stage.formulation.surface.paths.copy()
    longest[0] *= max(1, sources.reach if sources else 0)
    values = _functions(stage.formulation, kappa, longest, beta)
    basis = aaa(points[::2], values[::2], span, goal / 2, degree)
    rows = np.searchsorted(points, basis.support)
    piece = BandPiece(span, basis, beta[rows])
    # Products and fields take the admittances from the piece, and no residual would show an error in those.
    taken = _functions(stage.formulation, kappa, longest, piece.admittances_at(points)[:, :-1])
    error = abs(basis(points) @ values[rows] - values).max()
    error = max(error, budget.INTERPOLATION / budget.ADMITTANCES * abs(taken - values).max())
    return piece, bool(error <= max(goal, 10 * budget.FINEST_INTERPOLATION))


def _functions(formulation: Formulation, kappa: Array, longest: Array, admittances: Array) -> Array:
    """Return the scalar family, one function a column."""
    # Of the media with the same loss, the one with the longest paths has the waves of all.
    ends = {round(float(np.angle(path)), 9): path for path in sorted(longest.tolist(), key=abs)}.values()
    paths = np.concatenate([np.linspace(0, end, 8 + int(1.5 * abs(end) * np.ptp(kappa))) for end in ends])
    waves = np.exp(1j * np.outer(kappa, paths))
    return np.hstack([waves * factor[:, None] for factor in formulation.spectrum(kappa, admittances)])
