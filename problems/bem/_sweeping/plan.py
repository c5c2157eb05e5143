"""Plan a sweep before any long work: its sub-bands, its batches of sources, and its memory."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from itertools import compress, pairwise, zip_longest

import numpy as np

from paramsolve.backends.hierarchical import Estimate, Layout, Usage, estimate, layouts
from paramsolve.backends.simd import padded
from paramsolve.backends.threads import get_threads

from .._assembly.layers import LayerOperator
from .._physics.description import table
from .._physics.scene import Band
from .checkpoint import StageDivision
from .compiling import compile_for
from .interpolation import NARROW, RESONANCES, WIDE
from .job import MeshStage
from .memory import BASELINE, PER_TRIANGLE, Resources, gigabytes, over_budget, require_room
from .operator import discretize
from .resonances import count_resonances

# The numbers of sub-bands that are tried.
_SPLITS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
# More sources in one batch make products no faster for each.
_BATCHES = (48, 12, 3, 1)
# Time times memory to this power is kept least: twice the memory must save a fifth of the time.
_THRIFT = 0.3
# The first estimate of a tensor may be off by this factor, which matters from this many bytes on.
_DOUBT, _SMALL_TENSOR = 1.45, 100e6
# The estimate aims high by this factor, so that it is not too low.
_MARGIN = 1.11
# From so many unknowns on, the products of one source cost more than its small problems on wide pieces.
_WIDE_FROM = 3000
# Each resonance takes a solve, and the pieces that they bring add about half as many.
_SOLVES_PER_RESONANCE = 1.5
# A solve takes so many products beside those for its digits, and near a resonance so many times as many more.
_FIXED_PRODUCTS, _RESONANT_PRODUCTS = 4, 3
# The part of the products that may be rough. Near a resonance none may.
_ROUGH_SHARE = 0.75
# The vectors that a run holds for each source beside its products: for each step, and in all.
_VECTORS_PER_STEP, _FIXED_VECTORS = 6, 22
# The rows of the sketch from which the residual of a combined source is known.
_COMMON_ROWS = 512
# Denser layouts are tried until the price is this many times the best.
_WORST_PRICE = 1.4
# The tensor of a sub-band is sampled for a closer estimate if its peak is above this part of the highest.
_NEAR_PEAK = 0.85
_COMPLEX_BYTES = 16


@dataclass(frozen=True)
class Plan:
    """How a sweep will be split, and the memory that it will take. ``str(plan)`` is a summary for people."""

    wavenumbers: tuple[float, float]
    bands: tuple[tuple[float, float], ...]
    """The sub-bands, each with a tensor of its own, built one after the other."""
    batch: int
    """How many sources are solved together."""
    memory: int
    """The expected peak of one process, in bytes."""
    budget: int
    facts: tuple[tuple[str, str], ...]
    """The model's size, resolution and boundary conditions, as (title, text)."""
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        split = f", in {len(self.bands)} sub-bands" if len(self.bands) > 1 else ""
        memory = f"about {gigabytes(self.memory)} expected, of {gigabytes(self.budget)} allowed{split}"
        return table([*self.facts, ("Memory", memory), *(("Warning", text) for text in self.warnings)])


@dataclass(frozen=True, eq=False)
class LayoutChoice:
    """One way to lay out the tensors of a sub-band, of which each medium has one."""

    matrices: Sequence[LayerOperator]
    layouts: Sequence[Layout]
    usage: Usage
    sizes: Estimate
    solver_bytes: float
    """What the solver holds beside the tensor and its slices."""

    @cached_property
    def sampled(self) -> Estimate:
        """A closer estimate, where the size of the tensor matters."""
        if self.sizes.tensor < _SMALL_TENSOR:
            return self.sizes
        pairs = zip(self.matrices, self.layouts, strict=True)
        return _total([_estimate(matrix, layout, self.usage, sample=True) for matrix, layout in pairs])

    @property
    def seconds(self) -> float:
        """The expected time, to compare with that of another."""
        return self.sizes.build_seconds + self.sizes.use_seconds


class Planner:
    """Splits the work of a stage so that it is fastest, with each process within a budget."""

    def __init__(self, stage: MeshStage, resources: Resources) -> None:
        self.stage, (self._budget, self._processes) = stage, resources
        if not stage.job.operator:
            require_room(len(stage.scene.mesh.triangles), resources)
        self._matrices = discretize(stage.formulation, stage.band, stage.job.tol)
        self._layouts = [Layout.build(matrix) for matrix in self._matrices]
        large = stage.formulation.size >= _WIDE_FROM * stage.columns**0.5
        self._width = WIDE if large else NARROW
        self._choices: dict[tuple[Band, int], list[LayoutChoice]] = {}

    def _pieces(self, band: Band) -> int:
        return max(math.ceil((band[1] - band[0]) * self.stage.formulation.surface.extent / self._width), 1)

    def _candidates(self, band: Band, batch: int) -> list[LayoutChoice]:
        """Return the layouts of a sub-band that are worth a look, the best first."""
        if (band, batch) in self._choices:
            return self._choices[band, batch]
        stage, formulation, tol = self.stage, self.stage.formulation, self.stage.job.tol
        matrices, n, parts = discretize(formulation, band, tol), formulation.size, len(formulation.parities)
        sources, digits = stage.columns, -np.log10(tol)
        width = (band[1] - band[0]) * formulation.surface.extent / self._pieces(band)
        d = _degree(width, digits)
        peaks, all_peaks = (count_resonances(stage, own)[1][-1] for own in (band, stage.whole.band))
        steps, solves = d + min(peaks, RESONANCES), d * self._pieces(band) + _SOLVES_PER_RESONANCE * peaks
        solves *= math.ceil(sources / batch)
        resonant = min(peaks / d, 1)
        products = (formulation.steps_per_digit * digits + _FIXED_PRODUCTS) * (
            1 + _RESONANT_PRODUCTS * resonant
        )
        usage = Usage(solves, products, d, batch * parts, _ROUGH_SHARE * (1 - resonant))
        # A combined source has its weights, and those that give it have a sketch.
        mixing = (
            len(stage.scene.sources) + 2 * _COMMON_ROWS * d * d if sources < len(stage.scene.sources) else 0
        )
        results = _COMPLEX_BYTES * (n * d + mixing) * sources * self._pieces(stage.whole.band)
        results += _COMPLEX_BYTES * n * _SOLVES_PER_RESONANCE * all_peaks * sources
        vectors = d * steps + _VECTORS_PER_STEP * steps + _FIXED_VECTORS
        found: list[LayoutChoice] = []
        for chosen, sizes in _ever_denser(matrices, self._layouts, usage):
            each = _COMPLEX_BYTES * n * vectors + d * parts * sizes.vector * (1 + get_threads() / 4)
            solver = batch * each + formulation.solver_bytes * n + results
            found.append(LayoutChoice(matrices, chosen, usage, sizes, solver))
            best = min(map(self._price, found))
            dense = sizes.slice / self._processes
            if BASELINE + 2 * dense > self._budget or self._price(found[-1]) > _WORST_PRICE * best:
                break
        return self._choices.setdefault((band, batch), sorted(found, key=self._price))

    def _peak(self, choice: LayoutChoice, sizes: Estimate, factor: float = 1.0) -> int:
        """Return the peak of one process, if the tensor is so many times as large as estimated."""
        stage, share = self.stage, factor / self._processes
        # The solver's bytes are those of a sphere, which takes the most, and need no margin.
        solving = share * sizes.slice + choice.solver_bytes / _MARGIN
        work = solving if stage.job.operator else share * sizes.tensor + max(solving, factor * sizes.scratch)
        return int(BASELINE + _MARGIN * (PER_TRIANGLE * len(stage.formulation.unit.mesh.triangles) + work))

    def _price(self, choice: LayoutChoice) -> float:
        return float(choice.seconds * self._peak(choice, choice.sizes) ** _THRIFT)

    def _fits(self, choice: LayoutChoice) -> bool:
        low, high = (self._peak(choice, choice.sizes, factor) for factor in (1 / _DOUBT, _DOUBT))
        return high <= self._budget or (
            low <= self._budget and self._peak(choice, choice.sampled) <= self._budget
        )

    def _choice(self, band: Band, batch: int) -> LayoutChoice:
        """Return the best layout of a sub-band that fits, or else the smallest."""
        found = self._candidates(band, batch)
        return next(filter(self._fits, found), None) or min(
            found, key=lambda each: self._peak(each, each.sizes)
        )

    def layouts(self, band: Band, batch: int) -> Sequence[Layout]:
        """Return that of each medium's tensor on a sub-band."""
        return self._choice(band, batch).layouts

    def seconds(self, band: Band, batch: int) -> tuple[float, float]:
        """Return the expected times to build the tensors of a sub-band, and to solve on them."""
        sizes = self._choice(band, batch).sizes
        return 0.0 if self.stage.job.operator else sizes.build_seconds, sizes.use_seconds

    def split(self) -> StageDivision:
        """Return the decisions of :meth:`plan` on which the names of a checkpoint's files depend."""
        planned = self.plan()
        return StageDivision(planned.bands, planned.batch, self._width)

    def fits_smooth(self, band: Band, batch: int) -> bool:
        """Return whether there is room for a slice in double precision, and a basis of twice the degree."""
        choice = self._choice(band, batch)
        entries = sum(int(layout.near_entries.sum()) for layout in choice.layouts)
        wider = replace(choice, solver_bytes=2 * choice.solver_bytes)
        return self._peak(wider, replace(choice.sampled, slice=_COMPLEX_BYTES * entries)) <= self._budget

    def _cut(self, count: int) -> tuple[Band, ...]:
        """Cut the band where its pieces end, as long as there are enough of them."""
        band, pieces = self.stage.band, max(self._pieces(self.stage.band), count)
        marks = np.arange(count + 1) * pieces // count
        return tuple(pairwise(np.linspace(*band, pieces + 1)[marks].tolist()))

    def plan(self, whole: bool = False, compiling: bool = False) -> Plan:
        """Return the fastest split that fits. ``whole`` forbids sub-bands.

        For a plan that will be carried out, ``compiling`` gets all kernels ready before any is called.
        """
        stage, scene, band = self.stage, self.stage.scene, self.stage.band
        counts = (1,) if whole or stage.job.operator or band[0] == band[1] else _SPLITS
        batches = sorted({_even_batch(stage.columns, size) for size in _BATCHES}, reverse=True)
        fitting: list[tuple[float, tuple[Band, ...], int]] = []
        for bands in map(self._cut, counts):
            if fitting and (len(bands) > self._pieces(band) or fitting[-1] != min(fitting)):
                break
            # The top sub-band is the likeliest not to fit, and ends the search for a batch soonest.
            fit = (
                size for size in batches if all(self._fits(self._choice(part, size)) for part in bands[::-1])
            )
            if batch := next(fit, 0):
                choices = [self._choice(part, batch) for part in bands]
                memory = max(self._peak(choice, choice.sizes) for choice in choices)
                fitting.append((sum(choice.seconds for choice in choices) * memory**_THRIFT, bands, batch))
        if not fitting:
            least = self._choice(self._cut(counts[-1])[-1], 1)
            need = gigabytes(max(self._peak(least, least.sizes), 1.01 * self._budget))
            job = f"{len(scene.mesh.triangles):,} triangles, tol {stage.job.tol:g}"
            raise over_budget(
                f"about {need} of memory" + ", even in sub-bands" * (len(counts) > 1), self._budget, job
            )
        _, bands, batch = min(fitting)
        if compiling and self._processes == 1:
            compile_for(stage, self._matrices[0], self._layouts[0])
        choices = [self._choice(part, batch) for part in bands]
        guesses = np.array([self._peak(choice, choice.sizes) for choice in choices])
        large = compress(choices, guesses > _NEAR_PEAK * guesses.max())
        memory, given = max(self._peak(each, each.sampled) for each in large), stage.whole.scene
        warnings = given.warnings(band[1]) if scene.warnings(band[1]) else ()
        warnings += () if self.stage.job.accuracy else scene.unfollowed(band[1])
        return Plan(band, bands, batch, memory, self._budget, given.facts(band), warnings)


def _degree(width: float, digits: float) -> float:
    """Return the degree on a piece, and so its solves. This fits spheres; other shapes take fewer solves."""
    return 1 if width == 0 else 1.3 * digits + 0.9 * np.sqrt(width) + 0.18 * width


def _estimate(matrix: LayerOperator, layout: Layout, usage: Usage, sample: bool = False) -> Estimate:
    return estimate(matrix, layout, matrix.band, matrix.tol, matrix.dtype, usage, sample=sample)


def _total(parts: Sequence[Estimate]) -> Estimate:
    """Return the estimate of some tensors that are built one after the other."""
    total = Estimate(*map(sum, zip(*map(astuple, parts), strict=True)))
    return replace(total, nodes=total.nodes / len(parts), scratch=max(part.scratch for part in parts))


def _ever_denser(
    matrices: Sequence[LayerOperator], first: Sequence[Layout], usage: Usage
) -> Iterator[tuple[list[Layout], Estimate]]:
    """Yield a layout for each matrix and their estimate, with more and more dense blocks."""
    streams = [
        layouts(matrix, layout, matrix.band, matrix.tol, matrix.dtype, usage)
        for matrix, layout in zip(matrices, first, strict=True)
    ]
    chosen, sizes = list(first), dict[int, Estimate]()
    for step in zip_longest(*streams):
        for k, layout in enumerate(step):
            if layout is not None:
                chosen[k], sizes[k] = layout, _estimate(matrices[k], layout, usage)
        yield list(chosen), _total(list(sizes.values()))


def _even_batch(sources: int, most: int) -> int:
    """Return the size of the fewest batches, all about as large. Products take 8 at a time."""
    return int(min(padded(math.ceil(sources / math.ceil(sources / most))), most, sources))
