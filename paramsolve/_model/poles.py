"""Poles of a reduced model: the mu at which P(mu) Q loses rank."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._linalg import Sketch, least_squares, norms
from .._ranges import Interval, LogInterval, Points, Range, Segment
from .._types import Array
from .patch import Patch

_NEWTON_STEPS, _SETTLED, _WIDEST_CYCLE = 12, 1e-4, 1e-2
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
        order = np.asarray(self).argsort(*arguments, **options)
        self[:], self.residuals = np.asarray(self)[order], self.residuals[order]

    def copy(self, order: Any = "C") -> Poles:
        """Return a copy, with the residuals."""
        return Poles(self, self.residuals)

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
    from 0 has a thin layer there, which no even grid sees.
    """
    if isinstance(span, LogInterval):
        return np.zeros(0)
    nearest = float(np.clip(span.locate(0).real, 0, 1))
    decades = int(-np.log10(max(float(span.distance(0)), _THINNEST)) + 1)
    offsets = 10.0 ** -np.arange(2, decades + 0.01, 1 / per_decade)
    positions = np.append(nearest - offsets, nearest + offsets)
    return np.asarray(positions[(positions > 0) & (positions < 1)])


def _pencils(patch: Patch, mu: Array) -> tuple[Array, Array]:
    companion = patch.companion
    return patch.matrices(companion.weights(mu))[0], patch.matrices(companion.slopes(mu))[0]


def _nearby_poles(patch: Patch, mu: complex) -> Array:
    """Linearize P(.) Q at mu, and return where that linear pencil loses rank."""
    theta = np.linalg.eigvals(least_squares(*_pencils(patch, np.array([mu])))[0])
    return np.asarray(mu - 1 / theta[abs(theta) > 1e-100], dtype=complex)


def _sketched(patch: Patch) -> Patch:
    """Return a patch with a few random sums of many rows. They move a pole by less than its own error."""
    _, rows, size = patch.T.shape
    if rows < 2 * (count := 4 * size + 40):
        return patch
    sketch = Sketch(rows, count)
    return replace(patch, T=np.array([*map(sketch, patch.T)]), Tb=np.array([*map(sketch, patch.Tb)]))


def find_poles(patch: Patch, reach: float) -> tuple[Array, Array]:
    """Return candidate poles within ``reach`` of the range, and the residual of each.

    The residual of a pole with vector x is |P x| / |P' x| over :func:`local_length`: to first order,
    the distance to a true eigenvalue. It is tiny for a resolved pole and large for a spurious one.
    """
    span = curve(patch.span)
    if not len(patch.basis) or isinstance(span, Points):
        return np.zeros(0, dtype=complex), np.zeros(0)
    whole, patch = patch, _sketched(patch)
    # A step is short against the spacing of the poles, of which a model has about as many as vectors
    # or rational basis functions.
    cells = max(16, len(patch.basis), 2 * len(patch.companion.A))
    positions = np.union1d((np.arange(cells) + 0.5) / cells, graded_positions(span, 1))
    steps = np.diff(positions, prepend=-np.inf, append=np.inf)
    guesses: list[complex] = []
    for position, before, after in zip(positions, steps[:-1], steps[1:], strict=True):
        poles = _nearby_poles(patch, span.at(position).item())
        offset = (span.locate(poles) - position).real
        own = (-0.7 * before < offset) & (offset < 0.7 * after)
        guesses += poles[own & (span.distance(poles) < 1.5 * reach)].tolist()
    found: list[complex] = []
    neighbours: list[Array] = []

    def add(guess: complex) -> None:
        pole, others = _polish(patch, span, guess, 2 * reach)
        if pole is None or span.distance(pole) > reach:
            return
        if not found or abs(np.array(found) - pole).min() > _SAME * local_length(span, pole):
            found.append(pole)
            neighbours.append(others)

    for guess in guesses:
        add(guess)
    # The guesses for a close pair may both lead to one pole, but seen from that pole its twin is plain.
    # The list grows as it is walked, and among spurious poles could do so without end.
    for pole, others in islice(zip(found, neighbours, strict=True), 2 * len(found)):
        length = local_length(span, pole)
        close = (abs(span.locate(others) - span.locate(pole)) < 0.5 / cells) & (span.distance(others) < reach)
        for other in others[close].tolist():
            if abs(np.array(found) - other).min() > max(abs(other - pole) / 4, _SAME * length):
                add(other)
    poles = np.array(found, dtype=complex)[np.argsort(span.locate(found).real)]
    return poles, np.array([_residual(whole, span, pole) for pole in poles])


def _polish(patch: Patch, span: Range, pole: complex, reach: float) -> tuple[complex | None, Array]:
    """Refine a pole by successive linear problems, and return it with the poles that are seen from it.

    The pole is None if it wanders off or does not settle.
    """
    step = np.inf
    for _ in range(_NEWTON_STEPS):
        # Linearizing at the pole itself would divide by zero, so step aside a little.
        poles = _nearby_poles(patch, pole + 1e-10 * local_length(span, pole))
        if not len(poles):
            return None, poles
        previous, pole = pole, complex(poles[np.argmin(abs(poles - pole))])
        before, step = step, abs(pole - previous) / local_length(span, pole)
        if span.distance(pole) > reach:
            return None, poles
        if step < 1e-11:
            return pole, poles
        # The steps end in a cycle: the nearer one comes to the least residual, the farther the next one goes.
        if 0.8 * before < step < _SETTLED:
            break
        if 0.8 * before < step < _WIDEST_CYCLE:
            residual = _residual(patch, span, pole)
            if residual < _SETTLED and residual < _residual(patch, span, previous):
                break
    else:
        if not step < _SETTLED:
            return None, poles
    # The last step was too long for its linear problem to show a close twin.
    return pole, _nearby_poles(patch, pole + 1e-10 * local_length(span, pole))


def local_length(span: Range, mu: complex) -> float:
    """Return the length against which distances near mu count: the range's, unless |mu| is far smaller."""
    return float(np.clip(10 * abs(mu), 2 * span.radius * _THINNEST * 100, 2 * span.radius))


def _residual(patch: Patch, span: Range, pole: complex) -> float:
    (P,), (slope,) = _pencils(patch, np.array([pole]))
    x = np.linalg.svd(np.linalg.qr(P, mode="r"), full_matrices=False)[2][-1].conj()
    return float(norms(P @ x) / max(float(norms(slope @ x)), 1e-300)) / local_length(span, pole)
