"""The rational basis in the wavenumber that the operator and the right-hand sides share.

Every entry of either is a mix of exp(i kappa r), for r up to the diameter, times a few functions of kappa
that the formulation names. So AAA on that scalar family gives the basis, with no block built.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from paramsolve import ApproximationError, Array, Interval, Points, Range, RationalBasis, aaa

from .._formulations.protocol import Formulation
from .._results.pieces import Piece
from .operator import tolerances
from .request import Request
from .resonances import count_resonances

# The errors of the interpolation, relative to the tolerance: of the operator, and of admittances.
_SHARE, _ADMITTANCE_SHARE = 0.05, 0.7
NARROW, WIDE = 20.5, 36.0
"""Widths of a piece, in kappa times diameter. Wide ones save a quarter of the solves, at more overhead."""
RESONANCES = 12
"""The most in a piece. The time for its small problems grows with their fourth power."""
_MAX_DEGREE, _MAX_DEPTH = 26, 12


def cover(request: Request, band: tuple[float, float], tol: float, width: float = NARROW) -> list[Piece]:
    """Cover a band of wavenumbers with pieces, each with a basis that is accurate enough for ``tol``."""
    formulation, admittances = request.formulation, request.scene.admittances
    length, low = formulation.surface.extent, formulation.margins.low_piece
    if band[0] == band[1]:
        point = np.array(band[:1])
        return [Piece(Points(point), RationalBasis(point, np.ones(1)), admittances(point))]
    cuts = np.linspace(*band, int(np.ceil((band[1] - band[0]) * length / width)) + 1)
    if band[0] * length < low / 3 and cuts[1] * length > 3 * low:
        cuts = np.insert(cuts, 1, low / length)
    cuts = np.concatenate([cuts[:1], *(_by_resonances(request, piece) for piece in pairwise(cuts))])
    pending: list[tuple[Range, int]] = [
        (Interval(a, b), 0) for a, b in zip(cuts[-2::-1], cuts[:0:-1], strict=True)
    ]
    done = []
    while pending:
        span, depth = pending.pop()
        piece, error = _fit(request, span, tol, _MAX_DEGREE)
        if error <= max(_SHARE * _tol_from(request, span, tol), 1e-11):
            done.append(piece)
        elif depth < _MAX_DEPTH and len(done) < len(cuts) + 64:
            pending += [(half, depth + 1) for half in reversed(span.halves())]
        else:
            raise ApproximationError(
                f"an impedance is not smooth near the wavenumber {span.center:.6g}; fit a smooth curve to "
                "tabulated values, or sweep each side of a jump by itself"
            )
    return done


def _by_resonances(request: Request, band: tuple[float, float]) -> Array:
    """Return the ends of pieces that share the resonances of a band."""
    grid, counts = count_resonances(request, band)
    marks = np.linspace(0, counts[-1], max(int(np.ceil(counts[-1] / RESONANCES)), 1) + 1)
    return np.append(np.interp(marks[1:-1], counts, grid), band[1])


def tightened(request: Request, piece: Piece, tol: float) -> Piece:
    """Return a piece with a basis for a tighter tolerance, or as near to that as its functions allow."""
    return piece if isinstance(piece.span, Points) else _fit(request, piece.span, tol, 2 * _MAX_DEGREE)[0]


def _tol_from(request: Request, span: Range, tol: float) -> float:
    return float(tolerances(request.formulation, span.start, tol).min())


def _fit(request: Request, span: Range, tol: float, degree: int) -> tuple[Piece, float]:
    """Return a piece, and the error of its basis."""
    points = span.grid(385)
    beta = request.scene.admittances(points)
    kappa = points * request.formulation.unit.length
    # A mode of many sources has longer paths than the diameter.
    modes = request.whole.modes(request.whole.band)
    longest = request.formulation.surface.paths.copy()
    longest[0] *= max(1, modes.reach if modes else 0)
    values = _functions(request.formulation, kappa, longest, beta)
    basis = aaa(points[::2], values[::2], span, _SHARE * _tol_from(request, span, tol) / 2, degree)
    rows = np.searchsorted(points, basis.support)
    piece = Piece(span, basis, beta[rows])
    # Products and fields take the admittances from the piece, and no residual would show an error in those.
    taken = _functions(request.formulation, kappa, longest, piece.admittances_at(points)[:, :-1])
    error = abs(basis(points) @ values[rows] - values).max()
    return piece, float(max(error, _SHARE / _ADMITTANCE_SHARE * abs(taken - values).max()))


def _functions(formulation: Formulation, kappa: Array, longest: Array, admittances: Array) -> Array:
    """Return the scalar family, one function a column."""
    # Of the media with the same loss, the one with the longest paths has the waves of all.
    ends = {round(float(np.angle(path)), 9): path for path in sorted(longest.tolist(), key=abs)}.values()
    paths = np.concatenate([np.linspace(0, end, 8 + int(1.5 * abs(end) * np.ptp(kappa))) for end in ends])
    waves = np.exp(1j * np.outer(kappa, paths))
    return np.hstack([waves * factor[:, None] for factor in formulation.spectrum(kappa, admittances)])
