"""The basis that all p share. It gains only those directions of new vectors that the model lacks."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .._errors import SingularShiftError
from .._krylov.basis import Basis, update_factors
from .._krylov.options import Options
from .._linalg import DEPENDENT, least_squares, norms, times
from .._linearization.approximation import FixedTerms
from .._model.measurement import Measurement, assess
from .._model.output_error import SMALLEST
from .._model.patch import NormFactors
from .._model.peaks import around_poles
from .._model.small import combined
from .._model.values import PointNorms, rounding
from .._problem import Problem
from .._result import Result
from .._types import Array
from .box import Box
from .model import ParametricModel
from .separation import Separated
from .small import SmallProblem

# The basis may hold hundreds of vectors, so its sketch has more rows than that of a sweep.
_SKETCH_ROWS = 4096
# A direction of a sweep is added if the model lacks it by the first part of the goal, and by the second of
# the largest excess. Later sweeps find better directions for what is less.
_LACKING, _EARLY = 0.5, 0.003
# The same for a correction. It adds more than is needed, since the search that follows costs more.
_CORRECTED, _RANGE = 0.1, 0.005
# It solves for at most so many directions at each shift, to this tolerance.
_DIRECTIONS, _ROUGH = 24, 1e-2
# The projection is given up if it misses where the least residual is within this part of the goal.
_SPURIOUS = 0.05
# The bound on the outputs is scaled by the first number times the most that the last few sweeps have shown.
_CAUTION, _REMEMBERED = 3.0, 3
# Until one has shown any, this guides the search.
_USUAL = 1e-3


@dataclass(frozen=True, eq=False)
class OutputTerms:
    """L(mu, p) as the sum of some matrices, each with a weight."""

    weights: Separated
    images: Callable[[Array], Array]
    """Gives their products with some vectors: shape (terms, outputs, k)."""
    tol: float


class Pool:
    """The shared basis, with the model on it and the errors of that.

    The basis is real, and the model a Galerkin projection on it. Among hundreds of vectors that is several
    times as quick as the least residual, and its outputs are far better. If it has resonances of its own, the
    least residual takes over.

    Args:
        problem: That at any one p, in the scales that all share.
        terms: The matrices of P, and the vectors of b.
        box: The range and the box.
        weights: The functions of those terms.
        outputs: Any named ones.
    """

    def __init__(
        self,
        problem: Problem,
        terms: FixedTerms,
        box: Box,
        weights: Separated,
        outputs: OutputTerms | None,
    ) -> None:
        options = Options(_ROUGH, extraction="galerkin")  # A basis reads no tolerance.
        self._basis = Basis(problem, terms, np.arange(problem.columns), options, _SKETCH_ROWS)
        self._box, self._weights, self._outputs, self._loads = box, weights, outputs, terms.vectors
        self._noise = np.zeros(len(self._basis.factors))
        self._peaks: Array = np.zeros(())
        self._sharpness: list[float] = []
        """For each sweep, the true error of the outputs that it found, over their bound."""
        self._refresh()

    def _refresh(self) -> None:
        """Bring the model up to date. It is replaced in one step, so that an interrupt leaves a whole one."""
        basis = self._basis
        update_factors([basis])
        factors = tuple(NormFactors(factor.T, factor.Tb, 0.0) for factor in basis.factors)
        small = SmallProblem(
            self._box, self._weights, factors, basis.projector.terms if basis.projector else None, 0.0
        )
        images = self._outputs.images(basis.vectors.T) if self._outputs else np.zeros((0, 0, 0))
        self.small, self.vectors, self._images = small, basis.vectors, images

    # Measuring

    def _norms(self, positions: Array) -> PointNorms:
        small, T = self.small, self.small.norms[0].T
        L = combined(self._outputs.weights(positions), self._images) if self._outputs else None
        _, *parts = zip(*small.batches(positions, L), strict=True)
        weights, c, adjoints = map(np.concatenate, parts)
        sizes, none = norms(c, axis=1)[:, None], c[:, :0].real
        return PointNorms(
            residuals=np.stack([norms(rest, axis=1) for rest in small.misfits(weights, c)], axis=1),
            loads=small.loads(positions),
            sizes=sizes,
            rounding=rounding(norms(T.reshape(len(T), -1), axis=1), bool(small.projection), weights, sizes),
            y=none if L is None else L @ c,
            adjoints=adjoints[:, :, None],
            changes=none,
            drifts=none,
            mixed=none,
        )

    @property
    def output_factor(self) -> float:
        """What the bound on the outputs is multiplied by."""
        return _CAUTION * max(self._sharpness[-_REMEMBERED:], default=_USUAL)

    def measure(self, positions: Array, tol: float, truth: Array | None = None) -> Measurement:
        """Return the errors of the model.

        That of an output is the bound |z| |r|, times the part of it that sweeps have found to be real. A
        sweep gives its own outputs as the ``truth``, before the model has learnt from it.
        """
        found, outputs = self._norms(positions), None
        if self._outputs:
            sizes = abs(found.y if truth is None else truth)
            self._peaks = self._peaks if truth is None else np.maximum(self._peaks, sizes.max(axis=0))
            allowed = self._outputs.tol * np.maximum(sizes, SMALLEST * self._peaks) + 1e-300
            bounds = found.adjoints * np.hypot(found.residuals[:, :1], self._noise[0] * found.sizes)
            errors = 0 * bounds if truth is None else abs(found.y - truth)
            bounds, errors = (
                (np.minimum(each, 1e100 * allowed) / allowed).max(axis=1) for each in (bounds, errors)
            )
            if truth is not None and bounds.any():
                self._sharpness.append(min(errors.max() / bounds.max(), 1.0))
            estimate = tol * np.maximum(errors, self.output_factor * bounds)
            outputs = np.array([estimate] * 3), True, tol / self._outputs.tol
        return assess(positions, found, self._noise, tol, self._least_singular_values, outputs)

    def _least_singular_values(self, positions: Array) -> Array:
        T = self.small.norms[0].T
        matrices = (combined(g[None, : len(T)], T)[0] for g in self._weights(positions))
        return np.array(
            [np.linalg.svd(P, compute_uv=False).min(initial=np.inf, keepdims=True) for P in matrices]
        )

    def confirm(self, problem: Problem, position: Array) -> None:
        """Multiply by P at a position, in the problem of its p, and note the noise that this shows."""
        (found,) = self.small.batches(position[None])
        mu, x = self._box.at(position[None])[0].item(), times(found.c[0].T, self.vectors).T
        b = combined(found.weights[:, -len(self._loads) :], self._loads)[0]
        direct = problem.in_each_norm(b - problem.apply(mu, problem.inward(x)))
        sizes = norms(found.c[0])
        for k, predicted in enumerate(self.small.misfits(found.weights, found.c)):
            gaps = self._basis.gaps(k, direct[k], predicted[0])
            self._noise[k] = max(self._noise[k], (gaps[sizes > 0] / sizes[sizes > 0]).max(initial=0.0))

    def is_spurious(self, position: Array, goal: float) -> bool:
        """Return whether the projection misses the goal at a position where its basis would serve well."""
        if not self.small.projection:
            return False
        (found,), first = self.small.batches(position[None]), self.small.norms[0]
        P, b = map(combined, np.hsplit(found.weights, [len(first.T)]), (first.T, first.Tb))
        own, least = (
            norms(b - P @ c, axis=1) / self.small.loads(position[None])[:, 0]
            for c in (found.c, least_squares(P, b))
        )
        return bool(((own > goal) & (least < _SPURIOUS * goal)).any())

    def give_up_projection(self) -> None:
        """Take the least residual from now on."""
        self._basis.projector = None
        self._refresh()

    # Growing

    def absorb(self, sweep: Result, worst: Array, tol: float, goal: float) -> None:
        """Add what the model lacks of a sweep at the p of a position."""
        span, patches = self._box.ranges[0], sweep.model.patches
        grids = (patch.span.grid(9 + len(patch.basis) // 2) for patch in patches)
        mu = np.unique(np.concatenate([*grids, around_poles(patches), span.at(worst[:1])]))
        positions = np.column_stack([span.locate(mu).real.clip(0, 1), np.tile(worst[1:], (len(mu), 1))])
        noises = [[view.noise for view in patch.in_each_norm] for patch in patches]
        self._noise = np.maximum(self._noise, np.max(noises, axis=0))
        truth = sweep.outputs(mu).reshape(len(mu), self._images.shape[1], -1) if self._outputs else None
        vectors, coordinates = sweep.model.factored()
        excess = self.measure(positions, tol, truth).excess(goal)
        self._extend(
            self._basis.problem.inward(vectors),
            np.hstack(list(coordinates(mu))),
            excess.ravel(),
            max(_LACKING, _EARLY * excess.max()),
        )

    def correct(self, problem: Problem, shifts: Array, positions: Array, excess: Array) -> None:
        """Solve for the residuals at some positions, with the factors that a problem has at a few shifts."""
        nearest = abs(shifts - self._box.at(positions)[0][:, None]).argmin(axis=1)
        solutions, lacking = [np.zeros((problem.n, 0))], np.zeros(0)
        for k in np.unique(nearest):
            rests, shares = self._main_residuals(positions[nearest == k], excess[nearest == k])
            with suppress(SingularShiftError):
                x = problem.solve(shifts[k].item(), rests / norms(rests), _ROUGH).x if len(shares) else rests
                solutions.append(np.where(np.isfinite(x), x, 0))
                lacking = np.append(lacking, shares)
        least = max(_CORRECTED, _RANGE * lacking.max(initial=0.0))
        self._extend(np.hstack(solutions), np.eye(len(lacking)), lacking, least)

    def _main_residuals(self, positions: Array, excess: Array) -> tuple[Array, Array]:
        """Return the main directions of some residuals as columns of length n, and the excess of each."""
        weights, c = self._weights(positions), self.small.coordinates(positions)
        rests = self.small.misfits(weights, c)[0]
        scales = excess / (norms(rests, axis=1) + 1e-300)
        _, shares, mixing = np.linalg.svd(np.hstack(list(rests * scales[:, None])), full_matrices=False)
        shares = shares[shares > max(_CORRECTED, 2 * _RANGE * shares[0])][: _DIRECTIONS * c.shape[2]]
        # Direction k mixes the residuals of all positions m and columns p.
        mixing = mixing[: len(shares)].conj().reshape(len(shares), *scales.shape) * scales
        g, v = np.hsplit(weights, [-len(self._loads)])
        loads = np.tensordot(self._loads, np.einsum("ml,kmp->lpk", v, mixing), ([0, 2], [0, 1]))
        return loads - self._basis.apply_terms(
            np.einsum("mj,mrp,kmp->jrk", g, c, mixing, optimize=True)
        ), shares

    def _extend(self, vectors: Array, combinations: Array, excess: Array, least: float) -> None:
        """Add the main directions of some combinations of vectors, each of which is lacking by an excess."""
        if not excess.any():
            return
        if np.iscomplexobj(vectors):
            vectors, combinations = (
                np.hstack([vectors.real, vectors.imag]),
                np.vstack([combinations, 1j * combinations]),
            )
        Q = self._basis.Q
        frame, R = scipy.linalg.qr(vectors - Q.T @ (Q @ vectors), mode="economic", check_finite=False)
        errors = R @ combinations
        sizes = norms(errors)
        new = sizes > DEPENDENT * (norms(vectors) @ abs(combinations))
        weighted = errors[:, new] * (excess[new] / sizes[new])
        directions, shares, _ = np.linalg.svd(np.hstack([weighted.real, weighted.imag]), full_matrices=False)
        if (wanted := shares > least).any():
            self._basis.include_block((frame @ directions[:, wanted]).T)
            self._refresh()

    # The result

    def models(self, tol: float) -> tuple[ParametricModel, ParametricModel | None]:
        """Return the model, with the noise that is known by now, and that of any named outputs."""
        factors = zip(self.small.norms, self._noise.tolist(), strict=True)
        small = replace(
            self.small, tol=tol, norms=tuple(replace(each, noise=noise) for each, noise in factors)
        )
        model = ParametricModel(small, self.vectors, self._basis.problem.shape)
        if not self._outputs:
            return model, None
        images, shape = np.vstack(list(self._images)).T, (self._images.shape[1], *model.shape[1:])
        return model, ParametricModel(small, np.ascontiguousarray(images), shape, self._outputs.weights)
