"""The memory and the time of a tensor, from its layout and before it is built."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from paramsolve import Array

from ..threads import get_threads, parallel_map, serial_blas
from ._cost import Costs, Usage
from ._layout import Layout
from ._protocols import Discretization
from ._sampling import Sampler
from ._terms import Places

# The fewest and the most dense blocks to sample, and their share of all. 64 give the mean size to about 3%.
_SAMPLED_BLOCKS, _SAMPLED_SHARE = (24, 64), 0.015


@dataclass(frozen=True)
class Estimate:
    """Expected sizes in bytes, for all processes together."""

    tensor: int
    slice: int
    """A slice that does not store its far blocks."""
    vector: int
    """The work space of one vector in a product, on one thread."""
    nodes: float
    """Not bytes: the mean number of samples in mu that the near field takes."""
    scratch: int = 0
    """What the threads of one process hold during the build."""
    build_seconds: float = 0.0
    """On one core of a certain machine; use it to compare."""
    use_seconds: float = 0.0
    """The same for all of the usage."""


def estimate(
    discretization: Discretization,
    layout: Layout,
    band: tuple[float, float],
    tol: float,
    dtype: DTypeLike,
    usage: Usage | None = None,
    *,
    sample: bool = False,
) -> Estimate:
    """Estimate the memory and the time of a tensor. The constants are fitted to kernels like exp(i mu r) / r.

    The memory may be off by a third. With ``sample``, a few dense blocks are built to find their size.
    """
    costs = Costs(discretization, layout, band, tol, dtype, usage or Usage())
    tree, size, components = layout.tree, np.dtype(dtype).itemsize, discretization.kernel.components
    active = np.isfinite(layout.far_ranges[:, 0])
    leaf = tree.children[:, 0] < 0
    (t, s) = layout.partition.near.T
    entries, points = layout.rows.width[t] * layout.cols.width[s], np.where(active, costs.points, 0)
    ranks, (rows, columns) = components * points, map(len, discretization.factors(band[0]))
    sites = tree.stop - tree.start
    fine = np.where(leaf, (rows + columns) * sites, ranks[tree.children].sum(axis=1))
    terms = _sampled_terms(costs, entries).T if sample else np.array(costs.terms)[:, None]
    stored, sliced = costs.entry_bytes(*terms).mean(axis=1) * entries.sum()
    # A fit holds the kernel between its sources and its proxies. A leaf has a few dozen sources at each site.
    sources = np.where(leaf, 30 * components * sites, fine)
    bases = float(size * ranks @ fine)
    pairs = points[layout.partition.far % tree.own].prod(axis=1).sum()
    partners = np.unique(layout.partition.far[:, 1])
    slots = ranks.sum() + ranks[partners[partners >= tree.own] % tree.own].sum()
    return Estimate(
        int(stored + bases * (1 + costs.roughness**1.3)),
        int(sliced),
        int(2 * size * (2 * slots + layout.rows.size + layout.cols.size) + 64 * layout.shape[0]),
        costs.nodes,
        int(get_threads() * (100 * ranks * (sources + 2 * ranks)).max()),
        float(entries @ np.sqrt(costs.entry_builds[t] * costs.entry_builds[s]) + costs.fits[active].sum()),
        float(entries.sum() * costs.entry_use + pairs * costs.pair_use + bases * costs.basis_use),
    )


def _sampled_terms(costs: Costs, entries: Array) -> Array:
    """Return the numbers of full and short terms in blocks that are spread evenly over all distances."""
    discretization, layout, near = costs.discretization, costs.layout, costs.layout.partition.near
    order = np.argsort(np.linalg.norm(np.subtract(*layout.tree.centers[near.T]), axis=1), kind="stable")
    count = int(np.clip(_SAMPLED_SHARE * len(near), *_SAMPLED_BLOCKS))
    marks = (np.arange(count) + 0.5) / count * entries.sum()
    blocks = near[order[np.searchsorted(np.cumsum(entries[order]), marks)]]
    places = Places.build(layout, discretization.centers, costs.dtype)
    sampler = Sampler(discretization, layout, places, costs.band, costs.tol)
    with serial_blas():
        return np.array(parallel_map(lambda block: sampler.counts(*block), blocks.tolist()))
