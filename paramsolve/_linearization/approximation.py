"""Approximate the dependence on mu, check it on fresh samples, and split the range if need be."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._errors import ApproximationError, InputError
from .._linalg import norms
from .._problem import Problem
from .._protocols import CoefficientApplier, Linearization
from .._ranges import (
    Interval,
    Points,
    Range,
    cut_at,
    describe,
    nearest,
    steadied,
    unfolded,
    variable,
)
from .._types import Array
from .companion import Companion, fit_coefficients
from .cuts import SAME_POINT, smooth_parts
from .nodes import Nodes
from .roughness import LOUDEST
from .sampling import ABOVE_NOISE, Samples, tabulate, with_midpoints
from .schemes import CustomBasis, LinearizationScheme

_REFINEMENTS = 10
# Halving stops here: a function that is still rough on 2^-24 of the range has a jump or a pole.
_MAX_DEPTH, _MAX_HALVINGS = 24, 256
# For a costly black box it stops sooner, and so it does for roughness that may be noise.
_COSTLY_DEPTH, _ROUGH_DEPTH = 2, 4
# A costly one may have so many times the usual error, since fresh assemblies verify its model.
_COSTLY_SLACK = 10
# Up to this depth, a range is split for a b that is small at one of its ends.
_STRICT_DEPTH = 12
# An error this small is rounding, and is accepted whatever the tolerance.
NEGLIGIBLE = 3e-13
# A fit is tested down to this distance from a sample, as a fraction of the range.
_FINEST = 1e-13
# A piece whose largest |mu| is this many times that of its worst point is cut between the two.
_WIDE = 30

Scheme = LinearizationScheme | Linearization
"""A way to linearize, or a finished linearization."""


@dataclass(frozen=True, eq=False)
class FixedTerms:
    """The C_j and the b_l, without their functions."""

    applier: CoefficientApplier
    terms: int
    """s."""
    vectors: Array
    """The b_l, shape (t, n, p)."""
    real: bool
    """Whether P(mu) and b(mu) are real for real mu."""


@dataclass(frozen=True, eq=False)
class SplitForm(FixedTerms):
    """P(mu) = sum_j g_j C_j and b(mu) = sum_l v_l b_l on one piece of the range."""

    span: Range
    companion: Companion
    """Encodes the s functions g_j, then the t functions v_l."""
    norm: float
    """An estimate of the largest norm of P(mu)."""
    error: float
    """The largest relative error in P or b on the samples."""
    worst: complex
    """Where that error is."""
    finest: float
    """How near to a sample the fit was tested, as a fraction of the piece."""
    noise: float
    """The relative noise in the samples of P or b, if that is more than the rounding of double precision."""
    nodes: Nodes | None = None
    """Where a costly black box is interpolated."""
    assumed: bool = False
    """Whether the noise may be a fine feature, which a better fit would resolve."""

    @property
    def loaded(self) -> bool:
        """Whether b is anything but zero."""
        return bool(
            self.vectors.any()
            and (self.companion.A[:, self.terms :].any() or self.companion.B[:, self.terms :].any())
        )

    def usable(self, mu: complex) -> complex:
        """Return the nearest mu at which to ask the back end for P."""
        if self.nodes:
            return self.nodes.values[np.argmin(abs(self.nodes.values - mu))].item()
        return steadied(self.span, np.array(mu)).item()

    def on(self, span: Range) -> SplitForm:
        """Return the same form for a part of its piece."""
        return replace(self, span=span, worst=nearest(span, self.worst).item())


def approximate(problem: Problem, span: Range, scheme: Scheme, tol: float) -> list[SplitForm]:
    """Return split forms that cover the range in order, each accurate enough for ``tol``."""
    parts = cut_at(span, getattr(span, "breakpoints", ()))
    required, deepest = max(tol / 30, NEGLIGIBLE), _COSTLY_DEPTH if problem.costly else _MAX_DEPTH
    return [
        form
        for part in parts
        for form in _cover(problem, part, scheme, required, _FINEST * len(parts), deepest)
    ]


def refine(problem: Problem, form: SplitForm, scheme: Scheme, worst: complex, gain: float) -> list[SplitForm]:
    """Return forms for the same piece that may lower the residual at ``worst`` by ``gain``, or none.

    P can magnify the error of a fit without bound, so only a run shows how good the fit must be. And at
    best a function is fitted to the rounding level of its peak, which for a power of mu is far too coarse
    where mu is small.
    """
    span, required = form.span, max(form.error / gain / 10, NEGLIGIBLE)
    spans, largest = [span], max(abs(span.start), abs(span.stop))
    if isinstance(span, Interval) and 0 < abs(worst) * max(_WIDE, gain**0.5) < largest:
        cuts = np.sqrt(abs(worst) * largest) * np.array([-1, 1])
        spans = cut_at(span, cuts[(span.start < cuts) & (cuts < span.stop)].tolist())
    if (
        (form.noise and not form.assumed)
        or not _splittable(scheme)
        or (len(spans) == 1 and form.error <= required)
    ):
        return []
    # A new node is cheap beside a run that misses again, so a costly black box loses its slack.
    required /= _COSTLY_SLACK if problem.costly else 1
    deepest = 1 if problem.costly else _ROUGH_DEPTH if form.assumed else _MAX_DEPTH
    try:
        return [
            new for part in spans for new in _cover(problem, part, scheme, required, form.finest, deepest)
        ]
    except ApproximationError:
        return []


def _splittable(scheme: Scheme) -> bool:
    return isinstance(scheme, LinearizationScheme) and not isinstance(scheme, CustomBasis)


def _cover(
    problem: Problem, span: Range, scheme: Scheme, required: float, finest: float, deepest: int
) -> list[SplitForm]:
    done: list[SplitForm] = []
    pending, halved = [(span, 0)], 0
    while pending:
        piece, depth = pending.pop()
        strict = depth < _STRICT_DEPTH and _splittable(scheme) and not piece.root
        samples = Samples(problem, piece, required)
        if _splittable(scheme) and depth < _MAX_DEPTH and (parts := smooth_parts(samples)):
            pending += [(part, depth + 1) for part in reversed(parts)]
            continue
        form, attainable = _fitted(samples, scheme, required, strict, finest * 2**depth)
        # What a costly black box has given is worth a run, even if that will miss its tolerance.
        if form.error <= max(attainable, LOUDEST * (problem.costly and depth == deepest)):
            done.append(form)
            continue
        place = describe(form.worst)
        found = f"relative error {form.error:.1e} near mu = {place}, where tol needs {required:.1e}"
        if not _splittable(scheme):
            raise ApproximationError(
                f"the given linearization does not represent P(mu) and b(mu): {found}. "
                "Check or enlarge it, or leave the choice to the solver"
            )
        if problem.costly and depth == deepest:
            raise ApproximationError(
                f"P(mu) or b(mu) is not smooth enough for costly=True on {piece}: {found}. Sweep a narrower "
                "range, give it any kinks as its breakpoints, or leave out costly=True"
            )
        if depth >= deepest or halved >= _MAX_HALVINGS or piece.start == piece.stop:
            raise ApproximationError(
                f"P(mu) or b(mu) cannot be approximated by {scheme}, even on {piece}: {found}. "
                "It may have a pole, a jump or noise there: solve each side by itself, give the range "
                "the rows of a long table as its breakpoints, allow a higher degree, raise tol, or sweep "
                "paramsolve.Points(values)"
            )
        halved += 1
        pending += [(half, depth + 1) for half in reversed(piece.halves())]
    return done


def _fitted(
    samples: Samples, scheme: Scheme, required: float, strict: bool, finest: float
) -> tuple[SplitForm, float]:
    """Return the form of a piece, and the error that it may have."""
    problem = samples.problem
    required *= _COSTLY_SLACK if problem.costly else 1
    # Noise misleads AAA, whose weights rest on cancellation.
    nodes = (
        samples.interpolate(required) if problem.costly or (samples.noise and not problem.applier) else None
    )
    attainable = max(required, ABOVE_NOISE * samples.noise)
    form = _fit_piece(samples, scheme, attainable, strict, finest)
    if nodes:
        form = replace(form, error=max(form.error, nodes.error), worst=nodes.following)
    return replace(form, nodes=nodes if problem.costly else None, assumed=samples.assumed), attainable


def _fit_piece(samples: Samples, scheme: Scheme, required: float, strict: bool, finest: float) -> SplitForm:
    """Fit on a grid and test between its points; points that fail the test join the grid."""
    span, operator, rhs, points = samples.span, samples.operator, samples.rhs, samples.grid
    floor = max(NEGLIGIBLE, ABOVE_NOISE * samples.noise)
    suspects = towards_root = _towards_root(span, points)
    for refinement in range(_REFINEMENTS):
        tests = with_midpoints(span, points, suspects)
        trained = np.isin(tests, points)
        p_values, b_values = tabulate(operator.samples, tests, "P(mu)"), tabulate(rhs.weights, tests, "b(mu)")
        applier, g, to_samples = operator.split(points, p_values[trained])
        terms = g.shape[1]
        if isinstance(scheme, LinearizationScheme):
            g_sizes = norms(to_samples * operator.sizes, axis=1)
            companion = _linearize(scheme, span, points, g, g_sizes, b_values[trained], rhs.sizes)
        else:
            companion = _extend(scheme, points, g, b_values[trained])
        fitted = companion.weights(tests)
        errors = _misfit(samples, fitted, to_samples, p_values, b_values, strict)
        if root := span.root:
            # An error that rounding of the branch point explains is the caller's own.
            moved = companion.weights(tests + SAME_POINT * abs(root.point) * root.direction)
            blur = _misfit(
                samples, moved, to_samples, fitted[:, :terms] @ to_samples, fitted[:, terms:], strict
            )
            errors = np.maximum(errors - 2 * blur, 0)
        attained = errors[trained].max()
        failed = ~trained & (errors > max(8 * attained, floor / 10))
        if errors.max() > required >= attained:
            failed |= errors > required
        # A fit that fails between its samples may hide a branch point, with a far larger error close to it.
        rough = errors.max() > max(floor, 100 * attained) and not isinstance(span, Points)
        if attained > required or not failed.any():
            break
        if rough and refinement >= 2:
            suspects = np.append(towards_root, _closer_look(span, points, tests[np.argmax(errors)], finest))
        everywhere = refinement < 2 and errors.max() > required
        points = tests[trained | failed | (everywhere & (steadied(span, tests) == tests))]
    vectors = rhs.vectors if rhs.vectors.imag.any() else rhs.vectors.real
    parts = (tests, p_values, b_values, vectors, companion.M, companion.N, companion.A)
    real = not (operator.complex_matrices or any(np.iscomplexobj(part) for part in parts))
    norm = float((abs(p_values) @ operator.sizes).max())
    worst = tests[np.argmax(errors)].item()
    return SplitForm(
        applier,
        terms,
        vectors,
        real,
        span,
        companion,
        norm,
        float(errors.max()),
        worst,
        finest,
        samples.noise,
    )


def _misfit(samples: Samples, weights: Array, to_samples: Array, P: Array, b: Array, strict: bool) -> Array:
    """Return the relative error of fitted weights at each mu, against the samples of P or those of b."""
    terms = len(to_samples)
    errors = [_relative_error(weights[:, :terms] @ to_samples, P, np.diag(samples.operator.sizes))]
    errors += [_relative_error(weights[:, terms:], b, measure, strict) for measure in samples.rhs.measures()]
    return np.asarray(np.max(errors, axis=0))


def _towards_root(span: Range, grid: Array) -> Array:
    """Return points that close in on the end of a piece at its branch point, where the grid has none."""
    if not span.root:
        return grid[:0]
    z = unfolded(span)
    return span.root.inverse(z.start + (abs(span.root(grid)).min() - z.start) * 8.0 ** -np.arange(1, 7))


def _closer_look(span: Range, points: Array, worst: complex, finest: float) -> Array:
    """Return points across the cell that holds ``worst``, and closing in on an end of the piece in it."""
    positions = span.locate(points).real
    k = int(np.clip(np.searchsorted(positions, span.locate(worst).real), 1, len(points) - 1))
    low, high = positions[k - 1 : k + 1]
    offsets = (high - low) * 4.0 ** -np.arange(2, 24)
    offsets = offsets[offsets >= finest]
    parts = [
        (high - low > 10 * finest, np.linspace(low, high, 10)[1:-1]),
        (k == 1, offsets),
        (k == len(points) - 1, 1 - offsets),
    ]
    return span.at([position for wanted, part in parts if wanted for position in part])


def _relative_error(fitted: Array, exact: Array, measure: Array, strict: bool = False) -> Array:
    """Return the error at each sample over the largest value nearby, so that zeros do no harm.

    The size of a row of values is the norm of its product with ``measure``. If ``strict``, an end
    that is small but not zero counts by its own size.
    """
    own = norms(exact @ measure, axis=1)
    nearby = maximum_filter1d(own, len(exact) // 16 * 2 + 3)
    for end in (0, -1) if strict else ():
        if own[end] > 1e-14 * own.max():
            nearby[end] = min(nearby[end], 10 * own[end])
    error = norms(np.nan_to_num(fitted - exact, nan=1e100, posinf=1e100, neginf=1e100) @ measure, axis=1)
    return error / np.maximum(nearby, 1e-14 * nearby.max() + 1e-300)


def _linearize(
    scheme: LinearizationScheme, span: Range, points: Array, g: Array, g_size: Array, v: Array, v_size: Array
) -> Companion:
    """Linearize the functions g of P and v of b, given their values and the norms of what they multiply."""
    # Each function of P is scaled to size 1 unless its term is negligible: a term far smaller than
    # P in norm, like the mass of a stiff beam, may still decide the solution.
    peaks = abs(g).max(axis=0)
    share = peaks * g_size / ((peaks * g_size).max() or 1.0)
    g_scale = np.clip(1e8 * share, 1e-8, 1) / np.where(peaks > 0, peaks, 1)
    v_scale = np.where(v_size > 0, v_size, v_size.max() or 1.0) / ((abs(v) * v_size).max() or 1.0)
    scale = np.append(g_scale, v_scale)
    fitted = scheme.fit(unfolded(span), variable(span.root, points), np.hstack([g, v]) * scale)
    if np.shape(fitted.A)[1:] != scale.shape:
        raise InputError(
            f"fit must return A and B with a column for each of the {len(scale)} columns of its values, "
            f"which are the functions of P and of b; got shape {np.shape(fitted.A)}"
        )
    return Companion(fitted.M, fitted.N, fitted.A / scale, fitted.B / scale, root=span.root)


def _extend(given: Linearization, points: Array, g: Array, v: Array) -> Companion:
    """Add the functions of b to a caller's linearization of P."""
    own = Companion(given.M, given.N, given.A, given.B)
    if own.A.shape[1] != g.shape[1]:
        raise InputError(f"the linearization maps {own.A.shape[1]} matrices, the family has {g.shape[1]}")
    f = own.basis(points)
    if not np.allclose(given.basis(points), f, rtol=1e-6, atol=1e-8 * abs(f).max()):
        raise InputError("basis(mu) of the linearization must satisfy (M - mu N) f = 0 with f_1 = 1")
    extra = fit_coefficients(own.M, own.N, points, v)
    return Companion(own.M, own.N, np.hstack([own.A, extra.A]), np.hstack([own.B, extra.B]))
