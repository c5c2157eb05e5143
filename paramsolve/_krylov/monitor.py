"""Measure a model on its piece: the true residual, and the estimated error of the outputs.

The small factors give both at any mu, at a cost that does not depend on n. Now and then a product with P
checks them. The gap that it shows is the *noise*: rounding, or the error of the approximation in mu. It is
added to every residual, and is the floor below which no step can gain.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from .._history import Singularity
from .._linearization.approximation import NEGLIGIBLE, SplitForm
from .._model import peaks
from .._model.measurement import Measurement, assess
from .._model.output_error import OutputErrors
from .._model.patch import Patch
from .._model.values import PointNormCache
from .._ranges import Points
from .._types import Array
from .adjoint import Adjoint
from .basis import Basis, direct_residuals
from .options import Options

# A run aims at this part of tol, for what the grid misses. With a sketch, which distorts, it is the second.
_MARGIN, _SKETCH_MARGIN = 0.97, 0.85
# The noise is that of the back end, so this many bases in turn are enough to show it after a step.
_WATCHED = 8
# Noise is new at each mu, and a costly black box is checked at two. Elsewhere a gap may be this much larger.
_SCATTER = 1.5
# A floor above this part of tol gets a product of its own.
_NOTABLE = 1e-3
ROUNDING_GAP = 1e-12
"""Rounding in double precision explains a gap up to this, relative to |P| |x|."""


class ResidualMonitor:
    """Measures the models of one run, for one tolerance. It remembers the noise, and the peaks that it found.

    Args:
        form: The approximation of P and b.
        model: The model so far, with the noise that is known.
        options: They have the tolerances, and any outputs.
        output_peaks: The largest sizes of those on other pieces.
        bases: Those of the models, which a product with P needs. They are only read.
        singular: The shifts at which the solver has found P singular.
        adjoint: That of the outputs, once it has been solved for.
    """

    def __init__(
        self,
        form: SplitForm,
        model: Sequence[Patch],
        options: Options,
        output_peaks: Array,
        bases: Sequence[Basis] = (),
        singular: Sequence[complex] = (),
        adjoint: Adjoint | None = None,
    ) -> None:
        self._form, self._span, self._tol, self._bases = form, form.span, options.tol, bases
        self.goal = options.tol * (_MARGIN if all(basis.exact for basis in bases) else _SKETCH_MARGIN)
        """What the run aims at."""
        self._noise = np.array([view.noise for view in model[0].in_each_norm])
        sizes = {int(basis.columns[0]): basis.sizes for basis in bases}
        outputs, bound = options.outputs, options.output_tol
        self._outputs = (
            OutputErrors(outputs, bound, form.span, sizes, output_peaks, adjoint) if outputs else None
        )
        self._norms = PointNormCache(self._outputs)
        self._second_order = options.collocated and model[0].projection is not None
        self._known = peaks.PeaksAndPoles.of_singular_shifts(form.span, singular)
        if adjoint:
            self._known = replace(self._known, watched=form.span.locate(adjoint.peaks).real)
        self._last: Measurement | None = None
        self._model: list[Patch] | None = None
        self._products: dict[complex, Array] = {}
        """The residuals of that model where it has been checked."""

    def at(self, model: list[Patch], points: Array, covering: bool = False) -> Measurement:
        """Measure at some points. Points that are ``covering`` the piece also show the outputs' peaks."""
        norms, output_errors = partial(self._norms, model), None
        if self._outputs:
            estimates = self._tol * self._outputs.estimate(
                partial(self._output_errors, model), points, covering
            )
            only_rounding = max(self._form.error, self._noise[0] / self._form.norm) <= ROUNDING_GAP
            output_errors = estimates, only_rounding, self._tol / self._outputs.tol
        least = partial(self._norms.least_singular_values, model)
        return assess(points, norms(points), self._noise, self._tol, least, output_errors)

    def _output_errors(self, model: list[Patch], mu: Array) -> tuple[Array, Array]:
        found = self._norms(model, mu)
        residuals = np.hypot(found.residuals[:, :1], self._noise[0] * found.sizes)
        if self._second_order:
            # The adjoints are solutions too, and only their own error meets the residual.
            left = np.minimum((residuals / found.loads[:, :1]).max(axis=2, keepdims=True), 1)
            residuals = np.hypot(left * residuals, self._noise[0] * found.sizes)
        assert self._outputs
        bounds = np.maximum(found.adjoints * residuals, self._outputs.shares(found.y, found.mixed))
        return found.y, np.array([bounds, found.changes, found.drifts])

    def outputs(self, model: list[Patch], mu: Array) -> Array:
        """Return the outputs, shape (len(mu), outputs, p)."""
        return self._norms(model, mu).y

    def coarse(self, model: list[Patch], shifts: Sequence[complex], sparing: bool = False) -> Measurement:
        """Measure on a grid that has points between any two shifts, and at the known peaks.

        A ``sparing`` grid is coarser, and the points that are well within the goal keep their old figures,
        since a growing basis does not raise its least residual.
        """
        points = peaks.coarse_grid(self._span, shifts, self._known, sparing)
        old = self._last if sparing else None
        if old:
            old = old[np.isin(old.points, points) & (old.reducible <= self.goal / 2).all(axis=1)]
            old = old if len(old.points) < len(points) else None
        fresh = points[~np.isin(points, old.points)] if old else points
        # The run asks for the last shift next. Its small problem costs little along with the others.
        along = [*fresh, *filter(self._span.contains, shifts[-1:])]
        found = self.at(model, np.array(along), covering=True)[np.arange(len(fresh))]
        self._last = found.merged(old, self._span) if old else found
        return self._last

    def thorough(self, model: list[Patch], shifts: Sequence[complex]) -> Measurement:
        """Search for the largest residual. If it meets the goal, confirm that with a product.

        If the product shows that the sketch has hidden a miss, the goal is lowered, by at most a half.
        """
        found = self._search(model, shifts)
        if found.excess(self.goal).max() > 1:
            return found
        checked = self._checked(model, self._form.usable(found.where_largest(found.residuals)))
        direct = checked.residuals.max()
        if checked.reducible.max() <= self.goal and direct > self._tol > _SCATTER * found.floor.max():
            self.goal *= max(_SKETCH_MARGIN * self._tol / direct, 0.5)
        return self.at(model, found.points)

    def update_noise(self, model: list[Patch], mu: complex, turn: int) -> None:
        """Take a product with P at one mu, for a few of the bases in turn."""
        first = _WATCHED * (turn % -(-len(model) // _WATCHED))
        self._multiplied(model, mu, slice(first, first + _WATCHED))

    def final(
        self, model: list[Patch], shifts: Sequence[complex]
    ) -> tuple[Measurement, tuple[Singularity, ...]]:
        """Search for the largest residual, and confirm the worst points with products.

        Returns the singular points, and before them the measurement of all points that they do not excuse.
        """
        found = self._search(model, shifts)
        counted = peaks.outside(self._span, found.points, self._singularities(model))
        suspects = {found.where_largest(found.residuals * counted[:, None])}
        if found.floor.max() > _NOTABLE * self._tol:
            suspects |= {
                found.where_largest(part * counted[:, None]) for part in (found.reducible, found.floor)
            }
        suspects = {*map(self._form.usable, suspects), *[self._form.worst] * (self._form.error > NEGLIGIBLE)}
        if nodes := self._form.nodes:
            # A second fresh assembly goes where the solution would magnify the interpolant's error most.
            sizes = self._norms(model, found.points)
            gain = (sizes.sizes[:, 0] / sizes.loads[:, 0]).max(axis=1)
            suspects.add(found.points[np.argmax(nodes.doubt(found.points) * gain * counted)].item())
        checked = [self._checked(model, mu) for mu in sorted(suspects, key=abs)]
        # The products may have raised the noise, and with it the residuals and the singular windows.
        found, singularities = self.at(model, found.points), self._singularities(model)
        found = reduce(Measurement.joined, checked, found)
        return found[peaks.outside(self._span, found.points, singularities)], singularities

    @property
    def output_peaks(self) -> Array:
        """The largest sizes of the outputs so far, on this piece and on the others."""
        return self._outputs.peaks if self._outputs else np.zeros(())

    def with_noise(self, model: list[Patch]) -> list[Patch]:
        """Return a model with the noise that is known by now."""
        return [patch.with_noise(*self._noise[[0, -1]].tolist()) for patch in model]

    def _search(self, model: list[Patch], shifts: Sequence[complex]) -> Measurement:
        if isinstance(self._span, Points):
            return self.at(model, self._span.values, covering=True)
        if self._last and self._known.model is model:
            return self.at(model, self._last.points, covering=True)
        dips = partial(self._outputs.dips, partial(self._output_errors, model)) if self._outputs else None
        self._last, self._known = peaks.search(
            partial(self.at, model), dips, model, shifts, self.goal, self._known, self._last
        )
        return self._last

    def _singularities(self, model: list[Patch]) -> tuple[Singularity, ...]:
        return peaks.singularities(partial(self.at, model), self._span, self._known, self._tol)

    def _multiplied(self, model: list[Patch], mu: complex, which: slice = slice(None)) -> Array:
        """Return the residuals that a product gives for some of the bases, and note the noise."""
        residuals, gaps = direct_residuals(self._bases[which], model[which], mu)
        self._noise = np.maximum(
            self._noise, gaps * (_SCATTER if self._form.noise or self._form.nodes else 1.0)
        )
        return residuals

    def _checked(self, model: list[Patch], mu: complex) -> Measurement:
        """Measure at one mu, with the residuals that a product gives."""
        if model is not self._model:
            self._model, self._products = model, {}
        if (residuals := self._products.get(mu)) is None:
            residuals = self._products[mu] = self._multiplied(model, mu)
        return replace(self.at(model, np.array([mu])), scaled=residuals[:1], plain=residuals[-1:])
