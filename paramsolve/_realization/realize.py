"""From an output model to a state-space system: sample, fit, truncate, and check between the samples."""

from __future__ import annotations

import logging
from bisect import bisect_left
from collections.abc import Callable
from typing import Literal

import numpy as np

from .._blas import one_thread
from .._errors import ApproximationError, InputError, are_finite, check_tolerance
from .._model.output import OutputModel
from .._model.peaks import local_maxima
from .._ranges import Points, describe
from .._types import Array
from .fitting import Fit, relocated, stable, with_residues
from .system import StateSpace
from .truncation import Modal

logger = logging.getLogger("paramsolve")

MAX_ORDER, MAX_RESPONSES = 1000, 2500
# The parts of tol at which the fit aims and the truncation, and that which a state may be dropped for.
_FITTED, _TRUNCATED, _DROPPED = 0.15, 0.9, 1e-3
# The even samples of the range, and those beside a pole, in half-widths of its peak.
_EVEN, _BESIDE = 200, np.array([-4, -1.5, -0.5, 0, 0.5, 1.5, 4])
# A fit gives up when so many rounds have not lowered its mean error by this factor.
_PATIENCE, _GAIN = 8, 1.2
# Outside the range a fit may be so many times the peak, or if it fails so, the second number.
_TAME, _WILD = 30, 1e8
# A pole with less damping than this part of its size lies on the range.
_UNDAMPED = 1e-9
# An unstable pole is refused if its peak is this part of the whole. A lower one may be an error of the model.
_GROWING = 0.01


class _Response:
    """Samples of the outputs, with mu in units of the top of the range. More are taken as needed."""

    def __init__(self, outputs: OutputModel, conjugate: bool, delay: float) -> None:
        self._outputs, self._conjugate, pieces = outputs, conjugate, outputs.coordinates.pieces
        self._fixed, self._delay = isinstance(pieces[0], Points), delay
        mu = np.unique(np.concatenate([piece.grid(_EVEN // len(pieces) + 9) for piece in pieces]))
        if np.iscomplexobj(mu) or mu[0] < 0:
            raise InputError("realize takes s = i mu, and needs a real range of mu that starts at 0 or above")
        self.ends, self.unit = (float(mu[0]), float(mu[-1])), float(mu[-1]) or 1.0
        self.mu, self.y = mu / self.unit, self._at(mu / self.unit)
        self.band = (float(self.mu[0]), float(self.mu[-1]))

    def _at(self, mu: Array) -> Array:
        y = self._outputs(np.clip(mu * self.unit, *self.ends)).reshape(len(mu), self._outputs.shape[0], -1)
        return (y.conj() if self._conjugate else y) * np.exp(-1j * self._delay * self.unit * mu)[
            :, None, None
        ]

    def beside(self, poles: Array) -> Array:
        """Return values of mu that show the peaks of some poles."""
        mu = np.ravel(poles.imag[:, None] + poles.real[:, None] * _BESIDE)
        return mu[(self.band[0] < mu) & (mu < self.band[1])]

    def between(self, poles: Array) -> Array:
        """Return values of mu between the samples, and beside some poles."""
        return np.append((self.mu[:-1] + self.mu[1:]) / 2, self.beside(poles))

    def add(self, mu: Array, wanted: Callable[[Array, Array], Array] | None = None) -> bool:
        """Take more samples, and keep those that are ``wanted``. Returns whether there are any."""
        if self._fixed or not len(mu := np.setdiff1d(mu, self.mu)):
            return False
        y = self._at(mu)
        kept = wanted(mu, y) if wanted else np.ones(len(mu), dtype=bool)
        order = np.argsort(mu := np.append(self.mu, mu[kept]))
        self.mu, self.y = mu[order], np.concatenate([self.y, y[kept]])[order]
        return bool(kept.any())

    def errors(self, system: Fit | Modal) -> Array:
        """Return the largest at each sample, over the peak."""
        return np.asarray(abs(system(self.mu) - self.y).max(axis=(1, 2)) / self.peak)

    def refute(self, system: Fit | Modal, tol: float) -> bool:
        """Test between the samples and at the poles of a system. Where it misses, the tests join them."""
        tests = self.between(system.poles)
        return self.add(tests, lambda mu, y: abs(system(mu) - y).max(axis=(1, 2)) > tol * self.peak)

    @property
    def peak(self) -> float:
        """The largest size of any output."""
        return float(abs(self.y).max()) or 1.0


def realize(
    outputs: OutputModel,
    tol: float = 1e-4,
    *,
    convention: Literal["+iwt", "-iwt"] = "+iwt",
    delay: float = 0.0,
) -> StateSpace:
    """Return a small, real and stable system whose response at s = i mu is that of an output model.

    It holds on the model's range, and says nothing of other frequencies. A symmetric response stays so.

    Args:
        outputs: Such as ``result.outputs``, or the ``far_field_model`` of an acoustic sweep.
        tol: The bound on the error of each entry, over the peak of the largest on the range.
        convention: The model's time factor. For "-iwt", the system gives the conjugate of the model.
        delay: The response is then multiplied by exp(-s delay). A negative one takes out a long travel time,
            and saves states. A positive one makes a far field causal: take the body's diameter, if mu is a
            wavenumber.

    Raises:
        ApproximationError: ``tol`` was missed. Its attribute ``system`` holds the best that was found.
        InputError: The model is undamped or unstable, or its range is not real.
    """
    if not isinstance(outputs, OutputModel):
        raise InputError(
            f"realize takes an OutputModel, such as result.outputs; got {type(outputs).__name__}"
        )
    if convention not in ("+iwt", "-iwt"):
        raise InputError(f'convention must be "+iwt" or "-iwt", got {convention!r}')
    if np.ndim(delay) or not are_finite(delay, "iuf"):
        raise InputError(f"delay must be a real number, got {delay!r}")
    if (count := int(np.prod(outputs.shape))) > MAX_RESPONSES:
        raise InputError(
            f"{count:,} responses are over the limit of {MAX_RESPONSES:,}; take fewer outputs or loads"
        )
    tol, samples = (
        check_tolerance(tol, "tol is a relative error"),
        _Response(outputs, convention == "-iwt", delay),
    )
    other = f'if the model has the other time factor, pass convention="{"-+"[convention == "-iwt"]}iwt"'
    poles = _first_poles(outputs, samples, convention, tol, other)
    samples.add(samples.beside(poles))
    with one_thread():
        fit = _fitted(poles, samples, _FITTED * tol, _TAME)
        if samples.errors(fit).max() > _TRUNCATED * tol:
            wild = _fitted(poles, samples, _FITTED * tol, _WILD)
            fit = min(fit, wild, key=lambda each: samples.errors(each).max())
        samples.add(samples.between(fit.poles))
        whole = Modal.of_fit(fit, samples.band, _DROPPED * tol * samples.peak)
        while (
            samples.refute(modal := _truncated(whole, samples, _TRUNCATED * tol), tol) and modal is not whole
        ):
            pass
    samples.add(samples.between(modal.poles))
    error = float(samples.errors(modal).max())
    system = StateSpace(*modal.matrices(), outputs.shape, samples.band, error).rescaled(samples.unit)
    if error > tol:
        miss = ApproximationError(
            f"the best stable system, of order {system.order}, has an error of {error:.1e}, over tol ="
            f" {tol:.1e}. Solve to a tighter tolerance, or raise tol; {other}. A response that comes very"
            " late, or early as a far field does, needs delay=. A constant loss factor is not causal, and may"
            " miss a tight tol near mu = 0"
        )
        vars(miss)["system"] = system
        raise miss
    gain = abs(modal(np.append(modal.poles.imag, [0.0, 1e8]))).max() / samples.peak
    if gain > 10 * _TAME:
        logger.warning(
            "Outside its range the system is up to %.0e times its peak, so feed it no other frequencies. If"
            " the outputs do not grow there, they are not causal, and may need delay=; %s.",
            gain,
            other,
        )
    return system


def _first_poles(outputs: OutputModel, samples: _Response, convention: str, tol: float, remedy: str) -> Array:
    """Return those of the model, in s. One that makes a peak must be stable."""
    modes = outputs.modes()
    mu = np.asarray(modes.poles).conj() if convention == "-iwt" else np.asarray(modes.poles)
    sizes = abs(modes.residues).reshape(len(mu), samples.y[0].size).max(axis=1)
    inside = (samples.ends[0] <= mu.real) & (mu.real <= samples.ends[1])
    heights = sizes / np.maximum(abs(mu.imag), _UNDAMPED * abs(mu) + 1e-300)
    seen = inside & (heights > tol * samples.peak)
    if len(undamped := mu[seen & (abs(mu.imag) <= _UNDAMPED * abs(mu))]):
        raise InputError(
            f"the outputs have a pole on the range, at mu = {describe(undamped[0].real)}, and so no peak; add"
            " damping, or leave that point out"
        )
    if len(growing := mu[seen & (mu.imag < 0) & (heights > _GROWING * samples.peak)]):
        raise InputError(f"the outputs have an unstable pole, at mu = {describe(growing[0])}; {remedy}")
    poles = 1j * mu[heights > _DROPPED * tol * samples.peak] / samples.unit
    return stable(poles.real + 1j * abs(poles.imag) * (abs(poles.imag) > 1e-6 * abs(poles)))


def _fitted(poles: Array, samples: _Response, tol: float, gain: float) -> Fit:
    """Add poles where the error is largest, and let all move, until it is within ``tol`` or stalls."""
    best, means = None, list[float]()
    while True:
        fit = with_residues(poles, samples.mu, samples.y, tol / gain)
        while samples.refute(fit, max(tol, 2 * samples.errors(fit).max())):
            fit = with_residues(poles, samples.mu, samples.y, tol / gain)
        errors = samples.errors(fit)
        best = fit if not best or errors.max() < samples.errors(best).max() else best
        means.append(float(np.sqrt(np.mean(errors**2))))
        idle = min(means[-_PATIENCE:]) > min(means[:-_PATIENCE], default=np.inf) / _GAIN
        if errors.max() <= tol or idle or len(poles) >= min(MAX_ORDER / 2, len(errors)):
            return best
        tops = local_maxima(errors)
        tops = tops[errors[tops] > tol][: len(poles) // 6 + 1]
        widths = 3 * np.gradient(samples.mu)[tops] if len(errors) > 1 else np.ones(1)
        poles = np.append(poles, -widths + 1j * np.maximum(samples.mu[tops], widths))
        for _ in range(2):
            poles = relocated(poles, samples.mu, samples.y / samples.peak)


def _truncated(whole: Modal, samples: _Response, tol: float) -> Modal:
    """Return the smallest stable truncation of a system that is within ``tol``, or else the system itself.

    Gramians of the band alone need fewer states, but only those of all frequencies are sure to be stable.
    """
    y = samples.y
    symmetric = y.shape[1] == y.shape[2] and abs(y - y.swapaxes(1, 2)).max() <= _FITTED * tol * samples.peak
    found = [whole]
    for band in (samples.band, None) if whole.order else ():
        A, B, C = whole.balanced(band)

        def candidate(order: int, A: Array = A, B: Array = B, C: Array = C) -> Modal:
            modal = Modal.of_matrices(A[:order, :order], B[:order], C[:, :order], whole.D)
            rest = (y - modal(samples.mu)).real
            modal = modal._replace(D=whole.D + (rest.max(axis=0) + rest.min(axis=0)) / 2)
            return modal.reciprocal() if symmetric else modal

        first = bisect_left(
            range(len(A)), True, key=lambda order: samples.errors(candidate(order)).max() <= tol
        )
        for modal in map(candidate, range(first, min(first + 10, len(A) + 1))):
            if (modal.poles.real < 0).all() and samples.errors(modal).max() <= tol:
                found.append(modal)
                break
    return min(reversed(found), key=lambda modal: modal.order)
