"""The reduced model: x(mu) anywhere in the range, from small matrices and a basis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import storage
from .._errors import InputError, are_finite, untraced
from .._linearization.companion import Companion
from .._ranges import LogInterval, Points, Range, describe, nearest, part_of
from .._types import Array
from .combined import CombinedPatch
from .layout import read_patch, write_patch
from .modes import Modes
from .patch import Patch
from .poles import Poles, curve, find_poles
from .projection import ReducedSystem

# Poles are sought up to the first fraction of the range's length away from it. But the fit of P on a piece
# is trusted only up to the second fraction of that piece's length.
_POLE_REACH, _PIECE_REACH = 0.1, 0.5
# A polynomial below this degree, such as the line between two rows of a table, is trusted so much farther.
_LOW_DEGREE, _POLYNOMIAL_REACH = 4, 10.0


def _numbered(patches: Sequence[Any]) -> list[tuple[int, Any]]:
    pieces = np.cumsum([patch.columns[0] == 0 for patch in patches]) - 1
    return list(zip(pieces.tolist(), patches, strict=True))


def _identity(span: Range) -> tuple[complex, ...]:
    return tuple(span.values.tolist()) if isinstance(span, Points) else (span.start, span.stop)


def _common_pieces(models: Sequence[ReducedModel]) -> Sequence[Range] | None:
    """Return pieces that each lie within one of every model, or None if their ranges differ."""
    spans = [piece for model in models for piece in model.pieces]
    if len({tuple(map(_identity, model.pieces)) for model in models}) == 1:
        return models[0].pieces
    if sets := [span for span in spans if isinstance(span, Points)]:
        values = np.unique(np.concatenate([span.values for span in sets]))
        if sum(len(span.values) for span in sets) != len(models) * len(values):
            return None
        owners = np.unique([model.locate(values) for model in models], axis=1, return_inverse=True)[1].ravel()
        return [Points(values[owners == group]) for group in range(owners.max() + 1)]
    if len({(model.pieces[0].start, model.pieces[-1].stop) for model in models}) > 1:
        return None
    places = sorted({span.stop for span in spans}, key=lambda mu: abs(mu - spans[0].start))
    return [
        part_of([model.pieces[model.locate((low + high) / 2)] for model in models], low, high)
        for low, high in pairwise([spans[0].start, *places])
    ]


def _within(patch: Patch | CombinedPatch, span: Range) -> Patch | CombinedPatch:
    """Return a patch for a part of its piece."""
    if _identity(patch.span) == _identity(span):
        return patch
    if isinstance(patch, CombinedPatch):
        return replace(patch, parts=tuple(replace(part, span=span) for part in patch.parts))
    return replace(patch, span=span)


class ReducedModel:
    """The solution x(mu) over a range. :func:`solve` builds it; it no longer needs the problem.

    Every method takes one mu or an array of them, whose shape then leads the shape of the result.
    With p right-hand sides, results have a last axis of length p.
    """

    def __init__(self, patches: Sequence[Patch | CombinedPatch], shape: tuple[int, ...]) -> None:
        # One memory layout, so that a stored model gives the very same bits as this one.
        self.blocks = tuple(patch.contiguous() for patch in patches)
        """The patches as they are held. After :meth:`combine`, each has ``parts`` that were solved for.

        Its ``mix(mu, values)`` then leads from their columns to its own.
        """
        self.shape = tuple(shape)
        """The shape of x at one mu: (n,), or (n, p)."""

    def __repr__(self) -> str:
        pieces = self.pieces
        size = max(len(part.basis) for patch in self.blocks for part in patch.parts)
        return (
            f"ReducedModel(shape={self.shape}, mu from {describe(pieces[0].start)} to "
            f"{describe(pieces[-1].stop)}, pieces={len(pieces)}, basis size={size})"
        )

    @cached_property
    def pieces(self) -> tuple[Range, ...]:
        """The pieces of the range, in order."""
        return tuple(patch.span for patch in self.blocks if patch.columns[0] == 0)

    @classmethod
    def from_solutions(cls, mu: ArrayLike, solutions: ArrayLike, residuals: ArrayLike) -> ReducedModel:
        """Return a model of solutions that some other method has found. It holds at their mu alone.

        Args:
            mu: Distinct values, shape (m,).
            solutions: x at each, shape (m, n) or (m, n, p).
            residuals: Their relative residuals, shape (m,) or (m, p), which :meth:`residual` gives back.
        """
        points, x, rest = np.asarray(mu), np.asarray(solutions) * 1.0, np.asarray(residuals, dtype=float)
        fitting = x.ndim in (2, 3) and x.size and rest.shape in (x.shape[:1], x.shape[::2])
        if not fitting or points.shape != x.shape[:1]:
            raise InputError(
                "mu, solutions and residuals need the shapes (m,), (m, n) or (m, n, p), and (m,) or (m, p); "
                f"got {points.shape}, {x.shape} and {rest.shape}"
            )
        if len(Points(points).values) < len(x) or not are_finite(x) or not rest.min() >= 0:
            raise InputError(
                "give one finite solution for each of some distinct mu, and residuals of at least 0"
            )
        one, p = np.ones((1, 1, 1)), x[0].size // len(x[0])
        constant = Companion(np.zeros((0, 1)), np.zeros((0, 1)), np.ones((1, 2)), np.zeros((1, 2)))
        # The small problem is c = 1, and its noise stands for the residual.
        patches = [
            Patch(Points([points[k]]), np.array([j]), column[None], constant, one, one, noise=float(noise))
            for k in np.lexsort((points.imag, points.real))
            for j, (column, noise) in enumerate(
                zip(x[k].reshape(-1, p).T, np.broadcast_to(rest[k], p), strict=True)
            )
        ]
        return cls(patches, x.shape[1:])

    @classmethod
    def join(cls, models: Sequence[ReducedModel]) -> ReducedModel:
        """Return one piecewise model from models of the same shape on consecutive ranges."""
        if len({model.shape for model in models}) != 1:
            raise InputError("join needs one or more models, all of the same shape")
        for first, second in pairwise(models):
            last, following = first.pieces[-1], second.pieces[0]
            if Points not in (type(last), type(following)) and abs(last.locate(following.start) - 1) > 1e-9:
                raise InputError(
                    f"join needs consecutive ranges, and {following} does not start where {last} ends; "
                    "put the models in order, and solve on any gap"
                )
        return cls([patch for model in models for patch in model.blocks], models[0].shape)

    @classmethod
    def stack(cls, models: Sequence[ReducedModel]) -> ReducedModel:
        """Return one model for the right-hand sides of several, which have the same range."""
        pieces = _common_pieces(models) if len({model.shape[0] for model in models}) == 1 else None
        if pieces is None:
            raise InputError("stack needs one or more models with the same n and the same range")
        placed, first = [], 0
        for model in models:
            blocks = model.numbered_blocks()
            for index, span in enumerate(pieces):
                owner = index if pieces is models[0].pieces else model.locate(span.at(0.5))
                own = (_within(patch, span) for piece, patch in blocks if piece == owner)
                placed += [(index, replace(patch, columns=patch.columns + first)) for patch in own]
            first += int(np.prod(model.shape[1:]))
        return cls(
            [patch for _, patch in sorted(placed, key=lambda entry: entry[0])], (models[0].shape[0], first)
        )

    def combine(
        self,
        weights: ArrayLike,
        *,
        delays: tuple[ArrayLike, ArrayLike] = (0.0, 0.0),
        errors: ArrayLike = 0.0,
    ) -> ReducedModel:
        """Return the model for combinations of the right-hand sides, each with its own true residual.

        The run must have had ``combinable=True``. The residuals are of a sketch, and good to about 10%.

        Args:
            weights: Shape (p, count). New right-hand side j is the sum of ``weights[i, j]`` times the i-th.
            delays: Those of the present right-hand sides and of the new ones. Each term of that sum gets the
                factor exp(i mu (new delay - present delay)).
            errors: The relative error of each sum, against what is wanted. It adds to the residual.
        """
        weights, solved = np.asarray(weights) * 1.0, int(np.prod(self.shape[1:]))
        patches = [patch for patch in self.blocks if isinstance(patch, Patch) and patch.sketch]
        if len(patches) < len(self.blocks):
            raise InputError("only a model straight from solve(..., combinable=True) can be combined")
        if weights.ndim != 2 or len(weights) != solved or not weights.size or not np.isfinite(weights).all():
            raise InputError(f"weights must be finite, of shape ({solved}, count); got shape {weights.shape}")
        count = weights.shape[1]
        try:
            given = zip((*delays, errors), (solved, count, count), strict=True)
            rest = [np.asarray_chkfinite(np.broadcast_to(part, size) * 1.0) for part, size in given]
        except (TypeError, ValueError) as error:
            raise InputError(
                f"delays must be a pair with {solved} and {count} finite numbers, and errors {count} of them"
            ) from error
        starts = [k for k, patch in enumerate(patches) if patch.columns[0] == 0]
        combined = [
            CombinedPatch(np.arange(count), tuple(patches[a:b]), weights, *rest)
            for a, b in pairwise([*starts, len(patches)])
        ]
        return ReducedModel(combined, (self.shape[0], count))

    @cached_property
    def patches(self) -> tuple[Patch, ...]:
        """The small problems and bases, for back ends that evaluate a model in their own way.

        For combined right-hand sides they are made on first use, one for each. They take far more memory than
        ``blocks``, and agree with those to about the residual.
        """
        poles = np.array(
            [] if all(isinstance(each, Patch) for each in self.blocks) else self.poles(), complex
        )
        parts = ([each] if isinstance(each, Patch) else each.separated(poles) for each in self.blocks)
        return tuple(patch for part in parts for patch in part)

    @property
    def reduced_systems(self) -> tuple[ReducedSystem, ...]:
        """The reduced matrices of ``extraction="galerkin"``: one set for each piece and basis."""
        systems = tuple(
            ReducedSystem(each.span, each.columns, each.basis.T, terms.G, terms.Gb, each.companion)
            for each in self.blocks
            if isinstance(each, Patch) and (terms := each.projection)
        )
        if len(systems) < len(self.blocks):
            raise InputError(
                'only a model straight from solve(..., extraction="galerkin") has reduced matrices'
            )
        return systems

    def numbered_patches(self) -> list[tuple[int, Patch]]:
        """Return each patch with the index of its piece."""
        return _numbered(self.patches)

    def numbered_blocks(self) -> list[tuple[int, Patch | CombinedPatch]]:
        """Return each block with the index of its piece."""
        return _numbered(self.blocks)

    @untraced()
    def locate(self, mu: ArrayLike, *, extrapolate: bool = False) -> Array:
        """Return the index in ``pieces`` of the piece that serves each mu."""
        points = np.asarray(mu)
        if not are_finite(points):
            raise InputError("mu must be finite numbers, with no NaN or infinity")
        pieces = self.pieces
        inside = np.array([piece.contains(points) for piece in pieces])
        if inside.any(axis=0).all():
            return np.asarray(inside.argmax(axis=0))
        closest = np.array([nearest(piece, points) for piece in pieces])
        owner = np.where(inside, 0, abs(points - closest)).argmin(axis=0)
        if not extrapolate:
            k = np.flatnonzero(~inside.any(axis=0))[0]
            held = closest.reshape(len(pieces), -1)[np.ravel(owner)[k], k]
            sampled = isinstance(pieces[0], Points)
            raise InputError(
                f"mu = {describe(points.flat[k])} is outside the model's range, "
                f"{'some single points from ' * sampled}{describe(pieces[0].start)} to "
                f"{describe(pieces[-1].stop)}; the nearest mu at which it holds is {describe(held)}. "
                "Solve for this mu too, or pass extrapolate=True to accept an unchecked value"
            )
        return np.asarray(owner)

    def _gather(
        self, mu: ArrayLike, extrapolate: bool, values: Callable[[Any, Array], Array], rows: tuple[int, ...]
    ) -> Array:
        """Evaluate ``values``, shape (len(mu), *rows, p), on each patch and put the parts together."""
        owner = self.locate(mu, extrapolate=extrapolate).ravel()
        points = np.ravel(mu).astype(np.result_type(np.asarray(mu), np.float64))
        served = ((patch, np.flatnonzero(owner == piece)) for piece, patch in self.numbered_blocks())
        parts = [(patch, index) for patch, index in served if len(index)]
        shape = (*np.shape(mu), *rows, *self.shape[1:])
        if len(parts) == 1:
            return values(parts[0][0], points).reshape(shape)
        out = np.empty((np.size(mu), int(np.prod(self.shape[1:])), *rows))
        for patch, index in parts:
            part = values(patch, points[index])
            if not np.can_cast(part.dtype, out.dtype):
                out = np.empty_like(out, dtype=part.dtype) if patch is parts[0][0] else out.astype(part.dtype)
            out[np.ix_(index, patch.columns)] = np.moveaxis(part, -1, 1)
        return np.moveaxis(out, 1, -1).reshape(shape)

    def __call__(self, mu: ArrayLike, *, extrapolate: bool = False) -> Array:
        """Return x(mu). Outside the range this raises, unless ``extrapolate`` is set."""
        return self._gather(mu, extrapolate, lambda patch, at: patch.solutions(at), self.shape[:1])

    def factored(self) -> tuple[Array, ReducedModel]:
        """Return the vectors V of all pieces, shape (n, r), and the model of the c for which x(mu) = V c.

        c has shape (r, p), even if there is one right-hand side.
        """
        ends = np.cumsum([len(patch.basis) for patch in self.patches])
        parts = zip(self.patches, np.split(np.eye(ends[-1]), ends[:-1]), strict=True)
        shape = int(ends[-1]), int(np.prod(self.shape[1:]))
        coordinates = ReducedModel([patch.with_basis(own) for patch, own in parts], shape)
        return np.vstack([patch.basis for patch in self.patches]).T, coordinates

    def residual(self, mu: ArrayLike, *, extrapolate: bool = False) -> Any:
        """Return the true relative residual ``|b - P x| / |b|``, at a cost independent of n."""
        return self._gather(mu, extrapolate, lambda patch, at: np.hypot(*patch.residuals(at)), ())[()]

    def error_estimate(self, mu: ArrayLike, *, extrapolate: bool = False) -> Any:
        """Estimate the relative error in x(mu), which near a resonance far exceeds the residual.

        It is ``|r| |P^-1| / |x|``, with the norm of the inverse taken on the basis: pessimistic as a rule,
        but blind to a resonance that the basis does not hold. For a problem that was equilibrated, all of
        these are in its scaled rows and unknowns.
        """
        return self._gather(mu, extrapolate, lambda patch, at: patch.error_estimates(at), ())[()]

    def poles(self, *, max_residual: float = 1e-3) -> Poles:
        """Return the poles within a tenth of the range's length of it, in order along it.

        Beside a short piece, the search ends at half that piece's length, or at ten times it if P is a
        polynomial there. They are the eigenvalues of P whose modes b excites. Candidates with a residual
        above ``max_residual`` are spurious or unresolved, and are left out.
        """
        found = [entry for entry in self._pole_candidates if entry[0] <= max_residual]
        distinct: list[tuple[complex, float]] = []
        for residual, pole, blur in sorted(found, key=lambda entry: entry[0]):
            if (abs(pole - np.array([other for other, _ in distinct])) > blur).all():
                distinct.append((pole, residual))
        direction = self.pieces[-1].stop - self.pieces[0].start
        distinct.sort(key=lambda entry: (entry[0] / direction).real)
        return Poles([pole for pole, _ in distinct], [residual for _, residual in distinct])

    def modes(self, *, max_residual: float = 1e-3) -> Modes:
        """Return the :meth:`poles` with their mode shapes, and the residues of x."""
        return Modes(
            self.poles(max_residual=max_residual), partial(self, extrapolate=True), self.shape, self.pieces
        )

    @cached_property
    def _pole_candidates(self) -> list[tuple[float, complex, float]]:
        """Each with its residual first, and last the distance within which another is the same pole."""
        found = []
        ends = np.array([self.pieces[0].start, self.pieces[-1].stop])
        for patch in (part for each in self.blocks for part in each.parts):
            span = curve(patch.span)
            whole = (
                1.0 if isinstance(span, LogInterval) and ends[0].real <= 0 else np.ptp(span.locate(ends).real)
            )
            N = patch.companion.N
            plain = len(N) < _LOW_DEGREE and np.array_equal(N, np.eye(*N.shape))
            reach = float(
                np.clip(_POLE_REACH * whole, _POLE_REACH, _POLYNOMIAL_REACH if plain else _PIECE_REACH)
            )
            for pole, residual in zip(*find_poles(patch, reach), strict=True):
                # Each piece answers for the poles beside it.
                if abs(span.locate(pole).real - 0.5) <= 0.5 + _POLE_REACH:
                    found.append((residual, pole, 2 * span.radius * max(3 * residual, 1e-8)))
        return found

    def save(self, path: storage.Location) -> None:
        """Write the model to an HDF5 file, atomically."""
        with storage.write_file(path, "model") as file:
            self.write(file)

    @classmethod
    def load(cls, path: storage.Location) -> ReducedModel:
        """Read a model that :meth:`save` wrote."""
        with storage.open_file(path, "model") as file:
            return cls.read(file)

    def write(self, group: storage.Group) -> None:
        """Store the model in an empty HDF5 group, as part of a larger file."""
        storage.put(group, shape=self.shape, patch_count=len(self.blocks))
        written: dict[Any, Any] = {}
        for index, patch in enumerate(self.blocks):
            write_patch(group.create_group(f"patches/{index}"), patch, written)

    @classmethod
    def read(cls, group: storage.Group) -> ReducedModel:
        """Read what :meth:`write` stored."""
        shape, count = storage.get(group, "shape", "patch_count")
        known: dict[Any, Array] = {}
        patches = [read_patch(group[f"patches/{index}"], known) for index in range(count)]
        return cls(patches, tuple(shape.tolist()))
