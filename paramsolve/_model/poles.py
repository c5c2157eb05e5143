"""Poles of a reduced model: the mu at which P(mu) Q loses rank."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._blas import one_thread
from .._linalg import concatenated, least_squares, norms, pad
from .._ranges import Interval, LogInterval, Points, Range, Rooted, Segment, nearest, unfolded
from .._types import Array
from .patch import Patch
from .small import combined

_NEWTON_STEPS = 8
# A pole has settled when a step moves it by this part of its error.
_SETTLED = 0.03
# Relative to the length that holds near a pole: an error that is rounding, and one that leaves no hope.
_EXACT, _SPURIOUS = 1e-12, 0.1
# A cell is tested at these positions in it. P may stray from its tangent by the first part of the way, and
# out of the plane of its linear pencil by the second part of the spacing of the poles.
_PROBES, _BEND, _OFF = np.array([0.5, 0.0, 0.21, 0.83, 1.0]), 0.7, 0.05
# Two estimates this close, relative to the length that holds near them, are one pole.
_SAME = 1e-8
# The thinnest layer that is looked for, as a fraction of the range.
_THINNEST = 1e-11


class Poles(np.ndarray[Any, np.dtype[np.complex128]]):
    """A complex array of poles, which also carries a residual for each."""

    residuals: Array
    """To first order, the error of each pole, over the range's length or ten times its own size."""

    def __new__(cls, values: ArrayLike, residuals: ArrayLike) -> Poles:
        poles = np.array(values, dtype=complex).view(cls)
        poles.residuals = np.array(residuals, dtype=float)
        return poles

    def __getitem__(self, index: Any) -> Any:
        values = np.asarray(self)[index]
        return (
            Poles(values, self.residuals[index]) if np.ndim(values) and hasattr(self, "residuals") else values
        )

    def sort(self, *arguments: Any, **options: Any) -> None:
        """Sort in place, with the residuals."""
        if hasattr(self, "residuals"):
            order = np.asarray(self).argsort(*arguments, **options)
            self[:], self.residuals = np.asarray(self)[order], self.residuals[order]
        else:
            np.asarray(self).sort(*arguments, **options)

    def copy(self, order: Any = "C") -> Any:
        """Return a copy, with the residuals. A view, such as ``real``, has none."""
        return Poles(self, self.residuals) if hasattr(self, "residuals") else np.array(self, order=order)

    def __reduce__(self) -> Any:
        plain = np.asarray(self)
        return (Poles, (plain, self.residuals)) if hasattr(self, "residuals") else plain.__reduce__()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)


def curve(span: Range) -> Range:
    """Return the range itself, or for a set of points the line from its first to its last."""
    if not isinstance(span, Points) or span.start == span.stop:
        return span
    return (Segment if np.iscomplexobj(span.values) else Interval)(span.start, span.stop)


def graded_positions(span: Range, per_decade: int) -> Array:
    """Return positions that close in geometrically on mu = 0, or on the nearest point of the range.

    A solution varies on the scale of |mu| as a rule, so a range that is long against its distance
    from 0 has a thin layer there, which no even grid sees. A branch point takes the place of 0.
    """
    if isinstance(span, LogInterval):
        return np.zeros(0)
    focus = span.root.point if span.root else 0
    origin = float(np.clip(span.locate(focus).real, 0, 1))
    decades = int(-np.log10(max(float(span.distance(focus)), _THINNEST)) + 1)
    offsets = 10.0 ** -np.arange(2, decades + 0.01, 1 / per_decade)
    positions = np.append(origin - offsets, origin + offsets)
    return positions[(positions > 0) & (positions < 1)]


def _pencils(patch: Patch, mu: Array) -> tuple[Array, Array]:
    s, companion = len(patch.T), patch.companion
    return combined(companion.weights(mu)[:, :s], patch.T), combined(companion.slopes(mu)[:, :s], patch.T)


class _Candidates(NamedTuple):
    """Candidate poles, each with a unit vector as a row, and its error to first order."""

    poles: Array
    vectors: Array
    errors: Array

    def where(self, index: Array) -> _Candidates:
        return _Candidates(*(part[index] for part in self))


def _cells(patch: Patch, span: Range) -> Array:
    """Return the ends of cells, in each of which P(mu) Q is nearly a linear pencil in some function of mu.

    A family of two terms is one everywhere, so that one eigenproblem gives all its poles.
    """
    s, _, size = patch.T.shape
    ends = np.union1d([0.0, 1.0], graded_positions(span, 1)[::2])
    if isinstance(span, LogInterval):
        ends = np.linspace(0, 1, int(np.log10(span.stop / span.start) / 2) + 2)
    most, cuts = max(16, size, 2 * len(patch.companion.A)), [np.zeros(1)]
    for low, high in pairwise(ends):
        middle = span.at([(low + high) / 2])
        (P,), (slope,) = _pencils(patch, middle)
        R = np.asarray(np.linalg.qr(np.vstack([P, slope * abs(span.at(high) - middle)]), mode="r"))
        # A term counts by its effect beside that of P, and not by its norm.
        terms = least_squares(R.T[None], patch.T.reshape(-1, size).T[None])[0].reshape(size, s, -1)
        metric, count = np.transpose(np.linalg.qr(terms.swapaxes(1, 2).reshape(-1, s), mode="r")), 1
        while count < most * (high - low) and not _straight(patch, span, metric, low, high, count):
            count += count // 2 + 1
        cuts.append(np.linspace(low, high, count + 1)[1:])
    return np.concatenate(cuts)


def _straight(patch: Patch, span: Range, metric: Array, low: float, high: float, count: int) -> bool:
    """Return whether so many cells between two positions are enough."""
    s, _, size = patch.T.shape
    mu = span.at(low + (high - low) * (np.arange(count)[:, None] + _PROBES) / count)
    g = (patch.companion.weights(mu.ravel())[:, :s] @ metric).reshape(count, len(_PROBES), -1)
    slope, offsets = patch.companion.slopes(mu[:, 0])[:, :s] @ metric, mu[:, 1:] - mu[:, :1]
    rate, others = norms(slope, axis=1)[:, None], g[:, 1:].swapaxes(1, 2)
    bend = norms(others - g[:, 0, :, None] - slope[:, :, None] * offsets[:, None], axis=1)
    plane = np.linalg.qr(np.stack([g[:, 0], slope], axis=2))[0]
    off = norms(others - plane @ (plane.conj().swapaxes(1, 2) @ others), axis=1)
    spacing = abs(offsets).max(axis=1, keepdims=True) * min(2 * count / (high - low) / max(size, 8), 2)
    return bool((bend <= _BEND * rate * abs(offsets)).all() and (off <= _OFF * rate * spacing).all())


def _linearized(patch: Patch, mu: complex, within: float) -> _Candidates:
    """Linearize P(.) Q at mu, and return where within a distance that linear pencil loses rank."""
    theta, vectors = np.linalg.eig(least_squares(*_pencils(patch, np.array([mu])))[0])
    near = abs(theta) * within > 1
    return _Candidates(
        mu - 1 / theta[near].astype(complex), vectors.T[near].astype(complex), np.zeros(near.sum())
    )


def _fitted(patch: Patch, span: Range, modes: _Candidates, reach: float, steps: int) -> _Candidates:
    """Move each pole to where its own vector leaves least, and drop those that go out of reach."""
    s, (poles, vectors, _) = len(patch.T), modes
    terms = (patch.T @ vectors.T).transpose(2, 0, 1)
    for remaining in range(steps, -1, -1):
        rest, slope = (
            (f(poles)[:, None, :s] @ terms)[:, 0] for f in (patch.companion.weights, patch.companion.slopes)
        )
        rate = np.maximum(norms(slope, axis=1), 1e-300)
        step, errors = np.vecdot(slope / rate[:, None], rest) / rate, norms(rest, axis=1) / rate
        if not remaining or (abs(step) <= np.maximum(errors / 10, 1e-14 * abs(poles))).all():
            break
        kept = span.distance(poles - step) < reach
        poles, vectors, terms = (poles - step)[kept], vectors[kept], terms[kept]
        if not len(poles):
            return modes.where(np.zeros(0, dtype=int))
    return _Candidates(poles, vectors, errors)


def _polished(
    patch: Patch, span: Range, modes: _Candidates, reach: float, slack: float, enough: float
) -> _Candidates:
    """Improve poles and vectors together by Gauss-Newton steps. Those that do not settle are dropped.

    An error of ``slack`` times the distance from the range will do, and so will a residual of ``enough``.
    """
    done, moves = [], np.full(len(modes.poles), np.inf)
    for remaining in range(_NEWTON_STEPS, -1, -1):
        lengths = local_length(span, modes.poles)
        gaps = abs(modes.poles - nearest(span, modes.poles))
        good = modes.errors <= np.maximum(slack * gaps, enough * lengths)
        good |= moves <= modes.errors * (_SETTLED if remaining else 1)
        done.append(modes.where(good))
        modes = modes.where(~good)
        if not len(modes.poles) or not remaining:
            break
        P, slope = _pencils(patch, modes.poles)
        # One more row keeps the size of the vector.
        bordered = np.concatenate([P, slope @ modes.vectors[:, :, None]], axis=2)
        size = norms(P.reshape(len(P), -1), axis=1)[:, None, None]
        last = size * pad(modes.vectors.conj()[:, None], len(P), 1, bordered.shape[2])
        target = size * (np.arange(P.shape[1] + 1) == P.shape[1])[:, None]
        found = least_squares(np.concatenate([bordered, last], axis=1), target)[:, :, 0]
        poles, sizes = modes.poles + found[:, -1], norms(found[:, :-1], axis=1)
        kept = (span.distance(poles) < reach) & (sizes > 0)
        moved = _Candidates(poles, found[:, :-1] / np.where(kept, sizes, 1)[:, None], modes.errors).where(
            kept
        )
        modes, moves = _fitted(patch, span, moved, reach, 0) if kept.any() else moved, abs(found[kept, -1])
    return concatenated(done)


def _distinct(span: Range, modes: _Candidates) -> tuple[_Candidates, Array]:
    """Keep the best of all candidates for one pole. Also returns those whose vector was found twice."""
    modes = modes.where(np.argsort(modes.errors))
    blur = np.maximum(_SAME * local_length(span, modes.poles), modes.errors / 10)
    same = np.triu(abs(modes.poles[:, None] - modes.poles) <= blur[:, None], 1)
    parallel = abs(modes.vectors.conj() @ modes.vectors.T) > 0.9
    first = ~same.any(axis=0)
    return modes.where(first), modes.poles[first & (same & parallel).any(axis=1)]


def find_poles(patch: Patch, reach: float, slack: float = 0.0, enough: float = _EXACT) -> tuple[Array, Array]:
    """Return candidate poles within ``reach`` of the range, and the residual of each.

    The residual of a pole with vector x is |P x| / |P' x| over :func:`local_length`: to first order,
    the distance to a true eigenvalue. It is tiny for a resolved pole and large for a spurious one. A pole is
    improved until that distance is least, or ``slack`` times its distance from the range, or the residual
    is ``enough``.
    """
    span = curve(patch.span)
    if not len(patch.basis) or isinstance(span, Points):
        return np.zeros(0, dtype=complex), np.zeros(0)
    if root := patch.companion.root:
        z = unfolded(Rooted(span.start, span.stop, root))
        straight = replace(patch, span=z, companion=replace(patch.companion, root=None))
        poles, errors = find_poles(straight, reach, slack, enough)
        # The others lie beyond the branch point, or on another sheet.
        own = poles.real >= abs(poles.imag) - _SAME * z.stop
        return root.inverse(poles[own]), errors[own]
    if patch.projection:
        # All poles of the projection are candidates, and the true residual tells the spurious ones.
        modes = _search(replace(patch, T=patch.projection.G), span, reach, slack, enough)
        modes = _fitted(patch, span, modes, reach, 0) if len(modes.poles) else modes
    else:
        modes = _search(patch, span, reach, slack, enough)
    return modes.poles, modes.errors / local_length(span, modes.poles)


def _search(patch: Patch, span: Range, reach: float, slack: float, enough: float) -> _Candidates:
    """Return where the small P of a patch loses rank, in order along the range."""
    wide = 2 * reach + 0.5

    def near(mu: complex, within: float, low: float, high: float) -> _Candidates:
        """Return the poles between two positions, as they are seen from mu."""
        modes = _linearized(patch, mu, within)
        if len(modes.poles):
            modes = _fitted(patch, span, modes, wide, _NEWTON_STEPS)
        t, length = span.locate(modes.poles).real, local_length(span, modes.poles)
        own = (low <= t) & (t <= high) & (span.distance(modes.poles) < 1.5 * reach)
        return modes.where(own & (modes.errors < _SPURIOUS * length))

    with np.errstate(all="ignore"), one_thread():
        found, ends = [], _cells(patch, span)
        for low, high in pairwise(ends):
            mu, margin = span.at((low + high) / 2).item(), min((high - low) / 5, 0.01)
            first, last = low - margin if low > 0 else -reach, high + margin if high < 1 else 1 + reach
            within = 2 * (abs(span.at(np.array([first, last, high + 1.5 * reach])) - mu).max())
            modes = _polished(patch, span, near(mu, within, first, last), 2 * reach, slack, enough)
            modes, doubles = _distinct(span, modes)
            found.append(modes)
            # The guesses for a close pair may both lead to one pole, but seen from there its twin is plain.
            for pole in doubles.tolist():
                close = local_length(span, pole) / max(len(patch.basis), 16)
                twins = near(pole + 1e-6 * close, close, first, last)
                found.append(_polished(patch, span, twins, 2 * reach, slack, enough))
        modes = _distinct(span, concatenated(found))[0]
        modes = modes.where(span.distance(modes.poles) <= reach)
    return modes.where(np.argsort(span.locate(modes.poles).real))


def local_length(span: Range, mu: Any) -> Any:
    """Return the length against which distances near mu count: the range's, unless |mu| is far smaller."""
    return np.clip(10 * abs(mu), 2 * span.radius * _THINNEST * 100, 2 * span.radius)
