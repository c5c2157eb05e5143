"""The memory of a tensor, from its layout and before any of it is built."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ._layout import Layout
from ._near import sample_count
from ._protocols import Discretization

# Leaves that are looked at to guess the number of terms.
_SAMPLED_LEAVES = 24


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


def estimate(
    discretization: Discretization, layout: Layout, band: tuple[float, float], tol: float, dtype: DTypeLike
) -> Estimate:
    """Estimate the memory of a tensor. The constants are fitted to kernels like exp(i mu r) / r."""
    tree, size, digits = layout.tree, np.dtype(dtype).itemsize, -np.log10(tol)
    leaves = tree.leaves[:: len(tree.leaves) // _SAMPLED_LEAVES + 1]
    nodes = float(np.mean([sample_count(discretization, layout, t, band, tol) for t in leaves]))
    terms = min(nodes, (0.35 + 0.03 * digits) * nodes + 0.7)
    active = np.isfinite(layout.far_ranges[:, 0])
    points = (1.35 * digits + 0.4 * tree.radii * abs(band[1])) ** 2
    ranks = np.where(active, discretization.kernel.components * points, 0)
    kinds = sum(len(factors) for factors in discretization.factors(band[0]))
    leaf = tree.children[:, 0] < 0
    fine = np.where(leaf, kinds * (tree.stop - tree.start), ranks[tree.children].sum(axis=1))
    near = 2 * size * int(layout.near_entries.sum())
    vector = 2 * size * (2 * ranks.sum() + sum(layout.shape)) + 64 * layout.shape[0]
    return Estimate(int(terms * near + size * ranks @ fine), near, int(vector), nodes)
