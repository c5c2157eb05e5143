"""The basis Q, and all the iteration's work on vectors of length n.

No other file of this folder takes a norm or an inner product of such a vector, multiplies it by P or solves
for it. ``cork.py`` only scales and adds them, to make the right-hand side of a step.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import groupby

import numpy as np

from .._linalg import DEPENDENT, GrowingQR, Rows, Sketch, least_squares, norms, pad, times
from .._linearization.approximation import FixedTerms, SplitForm
from .._model.patch import KrylovIterate, NormFactors, Patch
from .._model.projection import ProjectedTerms
from .._model.small import combined
from .._problem import Problem
from .._ranges import describe
from .._symmetry import symmetric_terms
from .._types import Array
from .options import Options

# With this many rows a sketch is within about 10% on the residuals of a basis of 100 vectors.
SKETCH_ROWS = 2048
# One with this many is within 10% on residuals that were not minimized in it.
_COMMON_ROWS = 512
# Products that are not kept are taken for so many numbers at a time, which bounds their memory.
_AT_ONCE = 400_000
# An inner solve that leaves this part of its right-hand side has failed.
_USELESS = 0.9
# In the caller's units, a projection hides the rows that weigh so many times less than others.
_UNEVEN = 1e4


class InnerSolveError(Exception):
    """The inner solver gave nothing usable."""


class ResidualFactor:
    """The R of a QR factorization of [b_l, C_j q_i], which gives the norm of any residual in the span of Q.

    ``T`` has shape (s, K, r) and ``Tb`` (t, K, p), where K is the number of rows of R. For every c,
    |b(mu) - P(mu) Q^T c| = |sum_l v_l Tb[l] - sum_j g_j T[j] c|.
    """

    def __init__(self, terms: int, loads: Array) -> None:
        """``loads`` holds the b_l, shape (t, rows, p)."""
        self.qr = GrowingQR()
        R = self.qr.append(np.hstack(list(loads)))
        self.Tb = R.reshape(len(R), len(loads), -1).transpose(1, 0, 2)
        self.T: Array = np.zeros((terms, len(R), 0))

    def extend(self, products: Array) -> None:
        """Add the products of the C_j with k new vectors: shape (s, rows, k)."""
        s, rows, k = products.shape
        R = self.qr.append(products.transpose(1, 2, 0).reshape(rows, k * s))
        new = R.reshape(len(R), k, s).transpose(2, 0, 1)
        self.T = np.concatenate([pad(self.T, s, len(R), self.T.shape[2]), new], axis=2)
        self.Tb = pad(self.Tb, len(self.Tb), len(R), self.Tb.shape[2])


class Projector:
    """V^T C_j V and V^T b_l, where V is Q in the caller's units.

    A new vector adds a column to each matrix. For a symmetric C_j, that is the new row too. For any other the
    products with all vectors are kept, since a back end need not have a transpose.

    If the caller's units would hide rows, and there is no symmetry to keep, the equilibrated P is projected.
    """

    def __init__(self, problem: Problem, form: FixedTerms, columns: Array) -> None:
        scales, symmetric = problem.scales, symmetric_terms(problem, form.applier, form.terms)
        self._weights = (scales.columns / scales.rows if scales else np.ones(problem.n))[:, None]
        """They turn the equilibrated rows into those that Q tests."""
        if not all(symmetric) and self._weights.max() > _UNEVEN * self._weights.min():
            self._weights, symmetric = np.ones((problem.n, 1)), [False] * form.terms
        self._loads = form.vectors[:, :, columns] * self._weights
        self._kept = [None if each else Rows(problem.n) for each in symmetric]
        self._taken: list[list[Array]] = [[] for _ in symmetric]
        self.terms = ProjectedTerms(
            np.zeros((form.terms, 0, 0)), np.zeros((len(self._loads), 0, len(columns))), np.zeros((0, 0))
        )

    def take(self, Q: Array, term: int, products: Array) -> None:
        """Note the products of one C_j with the next new vectors of Q: shape (n, k)."""
        rows = (products * self._weights).T
        self._taken[term].append(times(rows, Q.T).T)
        if (kept := self._kept[term]) is not None:
            kept.append(rows)

    def extend(self, Q: Array) -> None:
        """Bring the terms up to date, once all new products have been taken."""
        old, matrices = len(self.terms.metric), []
        for G, taken, kept in zip(self.terms.G, self._taken, self._kept, strict=True):
            rows = None if kept is None else times(kept.array[:old], Q[old:].T).T
            matrices.append(_bordered(G, np.hstack(taken), rows))
            taken.clear()
        loads = times(self._loads.swapaxes(1, 2), Q[old:].T).swapaxes(1, 2)
        metric = _bordered(self.terms.metric, Q @ (Q[old:].T * self._weights**2), None)
        self.terms = ProjectedTerms(
            np.array(matrices), np.concatenate([self.terms.Gb, loads], axis=1), metric
        )


def _bordered(matrix: Array, columns: Array, rows: Array | None) -> Array:
    """Return a square matrix with new columns, and new rows up to those. Without rows it is symmetric."""
    old = len(matrix)
    if rows is None:
        rows, corner = columns[:old].T, columns[old:]
        columns = np.vstack([columns[:old], (corner + corner.T) / 2])
    return np.hstack([np.vstack([matrix, rows]), columns])


class Basis:
    """An orthonormal Q, of shape (r, n), for the right-hand sides ``columns``.

    It has a :class:`ResidualFactor` for each norm of the residual. The first is that of the equilibrated
    rows, which is minimized. If the rows were scaled, the caller's norm is a second. Unless the products are
    kept, the factors are those of a sketch, and good to a few per cent.

    With a ``projector``, Q is real: it holds the real and the imaginary part of each solution.

    It :meth:`serves` any form that has the same C_j and b_l.
    """

    def __init__(
        self,
        problem: Problem,
        form: FixedTerms,
        columns: Array,
        options: Options,
        sketch_rows: int = SKETCH_ROWS,
    ) -> None:
        self.problem, self._form, self.columns = problem, form, columns
        self.exact = problem.keep_products or problem.n <= sketch_rows
        self._sketch = Sketch(problem.n, None if self.exact else sketch_rows)
        self._rows, self._outward = Rows(problem.n), Rows(problem.n)
        loads = np.stack([self._sketched(b[:, columns]) for b in form.vectors], axis=1)
        self.factors = [ResidualFactor(form.terms, part) for part in loads]
        self.projector = Projector(problem, form, columns) if options.extraction == "galerkin" else None
        self.sizes: list[int] = []
        """The number of vectors each time that the factors were brought up to date."""
        # With ``combinable``, T and Tb of the last norm are also kept in a sketch that all bases share.
        self._common: tuple[Array, Array] | None = None
        if options.combinable:
            rows = loads.shape[2]
            self._common_sketch = Sketch(rows, _COMMON_ROWS if rows > _COMMON_ROWS else None)
            Tb = np.array([self._common_sketch(b) for b in loads[-1]])
            self._common = np.zeros((form.terms, Tb.shape[1], 0)), Tb

    @property
    def Q(self) -> Array:
        """The vectors, as rows, in the unknowns of the equilibrated system."""
        return self._rows.array

    @property
    def vectors(self) -> Array:
        """Q in the caller's units."""
        if self.problem.scales is None or (self.problem.scales.columns == 1).all():
            return self.Q
        if len(fresh := self.Q[len(self._outward.array) :]):
            self._outward.append(self.problem.outward(fresh.T).T)
        return self._outward.array

    def serves(self, form: SplitForm) -> bool:
        """Return whether the factors hold for another form too."""
        own = self._form
        same = form.applier is own.applier and form.real == own.real
        return same and (form.vectors is own.vectors or np.array_equal(form.vectors, own.vectors))

    def patch(self, form: SplitForm, iterates: tuple[KrylovIterate, ...]) -> Patch:
        """Return the model in this basis, as far as the factors cover it."""
        (first, *others), floor = self.factors, self.problem.rhs_floor
        return Patch(
            form.span,
            self.columns,
            self.vectors,
            form.companion,
            first.T,
            first.Tb,
            iterates,
            plain=next((NormFactors(factor.T, factor.Tb, 0.0) for factor in others), None),
            sketch=self._common and NormFactors(*self._common, 0.0),
            rhs_floor=None if floor is None else floor[self.columns],
            projection=self.projector.terms if self.projector else None,
        )

    # What the recurrence asks for

    def include(self, vector: Array) -> Array:
        """Extend Q to hold a vector, and return its coordinates."""
        if not (self.projector and np.iscomplexobj(vector)):
            return self._rows.include(vector)
        whole = self.norm(vector)
        real, imaginary = (
            self._rows.include(part.copy(), DEPENDENT * whole / (self.norm(part) or 1.0))
            for part in (vector.real, vector.imag)
        )
        return pad(real, len(imaginary)) + 1j * imaginary

    def include_block(self, rows: Array) -> None:
        """Extend a real Q to hold some real, orthonormal rows. Those that it all but holds add nothing."""
        outside = rows - (rows @ self.Q.T) @ self.Q
        sizes, directions = np.linalg.eigh(outside @ outside.T)
        self._rows.append((directions[:, sizes > 0.25] / np.sqrt(sizes[sizes > 0.25])).T @ outside)

    def expand(self, coordinates: Array) -> Array:
        """Return the vector that has some coordinates in Q."""
        return times(coordinates, self.Q)

    def load(self, v: Array, column: int) -> Array:
        """Return sum_l v[l] b_l for one right-hand side."""
        return v @ self._form.vectors[:, :, column]

    def load_norms(self, v: Array, column: int) -> Array:
        """Return the norm of :meth:`load` for each row of v."""
        return norms(v @ self.factors[0].Tb[:, :, column - self.columns[0]], axis=1)

    def norm(self, vector: Array) -> float:
        """Return the Euclidean norm."""
        return float(norms(vector))

    def apply_terms(self, c: Array) -> Array:
        """Return sum_j C_j Q^T c[j], for c of shape (s, r, k)."""
        total: Array = np.zeros((self.problem.n, c.shape[2]))
        if c.any() and self.exact and not self.unfactored.size:
            return self.factors[0].qr.combine((self.factors[0].T @ c).sum(axis=0), self.problem.n)
        # Three terms at a time share a pass through Q.
        used, apply = np.flatnonzero(c.any(axis=(1, 2))), self._form.applier.apply_coefficient
        for first in range(0, len(used), 3):
            some = used[first : first + 3]
            vectors = self.expand(np.hstack(list(c[some])).T).reshape(len(some), c.shape[2], -1)
            for j, x in zip(some.tolist(), vectors, strict=True):
                total = total + self.like(x, self.problem.coefficients(partial(apply, j), x.T))
        return total

    def best_guess(self, g: Array | None, rhs: Array) -> tuple[Array, Array]:
        """Return the c that minimizes |rhs - P Q^T c|, and that residual: k columns each.

        ``g`` holds the weights of P at the shift. There is no guess without them, or while the factors lag.
        """
        if g is None or not len(self.Q) or self.unfactored.size:
            return np.zeros((0, rhs.shape[1])), rhs
        factor = self.factors[0]
        target = factor.qr.rotate(self._sketch(rhs))[: factor.qr.size]
        c = least_squares(combined(g[None], factor.T), target[None])[0]
        rest = rhs - self.apply_terms(g[:, None, None] * c)
        better = norms(rest) < norms(rhs)
        return c * better, np.where(better, rest, rhs)

    def like(self, x: Array, y: Array) -> Array:
        """Return what the back end made of x, as real numbers if x and the problem are real."""
        return y.real if self._form.real and np.isrealobj(x) else y

    # The factors

    @property
    def unfactored(self) -> Array:
        """The vectors of Q that the factors do not cover yet, as columns."""
        return self.Q[self.factors[0].T.shape[2] :].T

    def _sketched(self, rows: Array) -> list[Array]:
        """Return a sketch for each norm."""
        return [self._sketch(part) for part in self.problem.in_each_norm(rows)]

    def products(self, x: Array, owners: Sequence[Basis]) -> Array:
        """Return the sketched products of every C_j with x, shape (norms, s, rows, k).

        The projector of the basis that owns a column of x is shown its whole products.
        """
        sketches = []
        for j, y in enumerate(self.problem.each_product(self._form.applier, self._form.terms, x)):
            sketches.append(self._sketched(y := self.like(x, y)))
            for basis in dict.fromkeys(owners):
                if basis.projector:
                    basis.projector.take(basis.Q, j, y[:, [owner is basis for owner in owners]])
        return np.array(sketches).swapaxes(0, 1)

    def extend_factors(self, products: Array) -> None:
        """Add the :meth:`products` of the ``unfactored`` vectors."""
        products = np.ascontiguousarray(products)
        for factor, part in zip(self.factors, products, strict=True):
            factor.extend(part)
        if self._common:
            s, rows, k = products[-1].shape
            new = self._common_sketch(products[-1].swapaxes(0, 1).reshape(rows, s * k))
            self._common = np.dstack([self._common[0], new.reshape(-1, s, k).swapaxes(0, 1)]), self._common[1]
        if self.projector:
            self.projector.extend(self.Q)
        self.sizes.append(len(self.Q))

    def gaps(self, norm: int, residuals: Array, predicted: Array) -> Array:
        """Return how far directly computed residuals lie from those that the factor of a norm predicts."""
        rotated = self.factors[norm].qr.rotate(self._sketch(residuals))
        return norms(rotated - pad(predicted, *rotated.shape))


class InnerSystems:
    """Systems P(shift) x = y, each with the basis that takes its solution.

    Only what the best guess in that basis leaves is solved for. ``norms`` are those of the y, and
    ``remaining`` is the part of each that its guess leaves.
    """

    def __init__(self, bases: Sequence[Basis], g: Array | None, rhs: Sequence[Array]) -> None:
        """``g`` holds the weights of P at the shift. Without them the guesses are zero."""
        self._bases, self._guesses, rests = bases, list[Array](), []
        for basis, own in groupby(zip(bases, rhs, strict=True), lambda pair: pair[0]):
            guesses, rest = basis.best_guess(g, np.column_stack([y for _, y in own]))
            self._guesses += list(guesses.T)
            rests.append(rest)
        self._rests = np.hstack(rests)
        self._rest_norms, self.norms = norms(self._rests), np.array([norms(y) for y in rhs])
        self.remaining = self._rest_norms / np.where(self.norms > 0, self.norms, 1)

    def solve(self, shift: complex, which: Array, tol: float) -> tuple[list[Array], float]:
        """Solve some of the systems, and take the guesses for the others.

        Returns the coordinates of all solutions in their bases, and the residual that the solver reached.
        ``tol`` and that are relative to what the guesses leave.
        """
        coordinates, sizes = list(self._guesses), self._rest_norms[which]
        if not len(which):
            return coordinates, 0.0
        solution = self._bases[0].problem.solve(shift, self._rests[:, which] / sizes, tol)
        finite = np.isfinite(x := np.asarray(solution.x)).all()
        if not (finite and solution.residual < _USELESS):
            found = f"a relative residual of {solution.residual:.1e}" if finite else "NaN or infinity"
            raise InnerSolveError(f"the inner solve at the shift {describe(shift)} failed with {found}")
        x = (x if shift.imag else self._bases[0].like(self._rests, x)) * sizes
        for k, vector in zip(which, x.T, strict=True):
            new = self._bases[k].include(vector)
            coordinates[k] = new + pad(coordinates[k], len(new))
        return coordinates, solution.residual


def new_bases(
    problem: Problem, form: SplitForm, seed: Sequence[Array] | None, options: Options
) -> list[Basis]:
    """Return one basis that all right-hand sides share, or one for each. They start with the ``seed``."""
    columns = np.arange(problem.columns)
    bases = [
        Basis(problem, form, own, options)
        for own in ([columns] if options.shared_basis else columns[:, None])
    ]
    for basis, vectors in zip(bases, seed or (), strict=False):
        for vector in problem.inward(vectors.T).T:
            basis.include(vector)
    return bases


def vectors_of(patch: Patch, coordinates: Array) -> Array:
    """Return the vectors that have some coordinates, one column for each, in the basis of a patch."""
    return coordinates.T @ patch.basis


def tested_loads(problem: Problem, form: SplitForm, tests: Array) -> Array:
    """Return W^T b_l for the rows of W^T, in the caller's units: shape (t, len(tests), p)."""
    return tests @ problem.in_each_norm(form.vectors)[-1]


def tested_products(problem: Problem, form: SplitForm, tests: Array, vectors: Array) -> Array:
    """Return W^T C_j V in the same way, for the rows of V^T: shape (s, len(tests), len(vectors))."""
    products = problem.each_product(form.applier, form.terms, problem.inward(vectors.T))
    return np.array([times(tests, problem.in_each_norm(y)[-1]) for y in products])


def update_factors(bases: Sequence[Basis]) -> None:
    """Bring the factors of several bases up to date, with few calls to the back end."""
    fresh = [basis.unfactored for basis in bases]
    counts = [block.shape[1] for block in fresh]
    if sum(counts):
        x, problem = fresh[0] if len(fresh) == 1 else np.hstack(fresh), bases[0].problem
        step = sum(counts) if problem.keep_products else max(_AT_ONCE // problem.n, problem.columns)
        owners = [basis for basis, count in zip(bases, counts, strict=True) for _ in range(count)]
        parts = [
            bases[0].products(x[:, k : k + step], owners[k : k + step]) for k in range(0, len(owners), step)
        ]
        products = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=3)
        for basis, part in zip(bases, np.split(products, np.cumsum(counts)[:-1], axis=3), strict=True):
            if part.size:
                basis.extend_factors(part)


def direct_residuals(bases: Sequence[Basis], model: Sequence[Patch], mu: complex) -> tuple[Array, Array]:
    """Multiply the model of some consecutive bases by P(mu).

    Returns the true relative residuals, shape (norms, columns). Also returns, for each norm, the largest
    gap between a true residual vector and the one that the factors predict, over the norm of x.
    """
    problem, at = bases[0].problem, np.array([mu])
    weights, columns = model[0].companion.weights(at), np.concatenate([basis.columns for basis in bases])
    coordinates = [patch.coordinates(at)[0] for patch in model]
    x = np.hstack([times(c.T, patch.basis).T for patch, c in zip(model, coordinates, strict=True)])
    direct = problem.in_each_norm(problem.rhs(mu)[:, columns] - problem.apply(mu, problem.inward(x)))
    residuals, gaps = np.zeros((len(direct), len(columns))), np.zeros(len(direct))
    for basis, patch, c in zip(bases, model, coordinates, strict=True):
        own = basis.columns - columns[0]
        # Where x = 0 is the best that the model has, or b vanishes, the gap says nothing about P.
        telling = norms(patch.matrices(weights)[0][0] @ c) > patch.rhs_norms(at)[0] / 2
        for k, view in enumerate(patch.in_each_norm):
            (P,), (b,) = view.matrices(weights)
            found = basis.gaps(k, direct[k][:, own], b - P @ c)[telling] / norms(c)[telling]
            gaps[k] = max(gaps[k], found.max(initial=0.0))
            residuals[k, own] = norms(direct[k][:, own]) / view.rhs_norms(at)
    return residuals, gaps
