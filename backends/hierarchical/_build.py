"""Build a tensor, or a matrix, on all threads and processes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from itertools import count
from threading import Lock

import numpy as np
from numpy.typing import DTypeLike

from paramsolve import Array, InputError

from ..threads import parallel_map, split_work
from ._bases import SubtreeBasis
from ._far import FarField
from ._layout import Layout
from ._matrix import Frame, HMatrix
from ._near import Panel
from ._protocols import Alone, Discretization, Team
from ._proxies import Outlines
from ._sampling import Sampler
from ._skeleton import skeletonize
from ._tensor import HTensor
from ._terms import Places

# Products in single precision are accurate to about 1e-6.
_SINGLE_FROM = 5e-6
_TIGHTEST = 1e-11
# Rough skeletons are kept if they spare this many pairs of points for each dense entry: a third of a product.
_WORTHWHILE = 0.2


def precision(tol: float) -> np.dtype[np.floating]:
    """Return the cheapest floating-point type that can meet a tolerance."""
    return np.dtype(np.float32 if tol >= _SINGLE_FROM else np.float64)


def shares(layout: Layout, team: Team) -> tuple[Array, Array]:
    """Return the subtree roots and the leaves that this process builds and holds."""
    tree, roots = layout.tree, layout.roots
    sizes, loads = (tree.stop - tree.start)[roots], np.zeros(team.size)
    own = []
    for k in np.argsort(-sizes, kind="stable"):
        lightest = int(np.argmin(loads))
        loads[lightest] += sizes[k]
        if lightest == team.rank:
            own.append(roots[k])
    return np.array(own, dtype=int), tree.leaves[split_work(layout.near_entries, team.size)[team.rank]]


def build_tensor(
    discretization: Discretization,
    band: tuple[float, float],
    tol: float,
    *,
    layout: Layout | None = None,
    dtype: DTypeLike | None = None,
    team: Team | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> HTensor:
    """Compress A(mu) for all mu in a real band.

    Args:
        discretization: The matrix.
        band: The least and the greatest mu.
        tol: The relative accuracy of a product.
        layout: The layout, if it has been built already.
        dtype: ``float32`` or ``float64``. By default single precision serves tol >= 5e-6.
        team: The processes that share the tensor, such as a :class:`paramsolve.backends.mpi.MPITeam`.
        progress: Called with the numbers of finished and of all tasks, from any thread.
    """
    if np.shape(band) != (2,) or not np.isrealobj(band) or not -np.inf < band[0] <= band[1] < np.inf:
        raise InputError(f"the band must be two finite real numbers in rising order, got {band!r}")
    if not _TIGHTEST <= tol < 1:
        raise InputError(f"the tolerance of a tensor must lie between {_TIGHTEST} and 1, got {tol!r}")
    band, team = (float(band[0]), float(band[1])), team or Alone()
    layout, dtype = layout or Layout.build(discretization), dtype or precision(tol)
    roots, leaves = shares(layout, team)
    row_kinds = len(discretization.factors(band[0])[0])
    # Of the fine skeletons, and of the rough ones.
    bases: tuple[dict[int, SubtreeBasis], ...] = {}, {}
    points: tuple[dict[int, Array], ...] = {}, {}
    panels: dict[int, Panel] = {}
    sampler = Sampler(discretization, layout, Places.build(layout, discretization.centers, dtype), band, tol)

    outlines, lock = cache(partial(Outlines.build, discretization, layout)), Lock()

    def subtree(root: int) -> None:
        with lock:
            known = outlines()
        for k, skeletons in enumerate(skeletonize(discretization, known, root, band, tol, dtype)):
            bases[k][root] = SubtreeBasis.build(layout, root, skeletons, row_kinds, dtype)
            points[k].update({t: skeleton.points for t, skeleton in skeletons.items()})

    def leaf(t: int) -> None:
        panels[t] = sampler.panel(t)

    # Skeletons hold the GIL part of the time and panels hardly at all, so the two are interleaved. While the
    # first subtree makes the outlines for all, the other threads have panels.
    places = (0.1 * (k > 0) + 0.6 * k / len(roots) for k in range(len(roots)))
    tasks = [(place, partial(subtree, root)) for place, root in zip(places, roots.tolist(), strict=True)]
    tasks += [(k / len(leaves), partial(leaf, t)) for k, t in enumerate(leaves.tolist())]
    finished = count(1)

    def run(task: tuple[float, Callable[[], None]]) -> None:
        task[1]()
        if progress is not None:
            progress(next(finished), len(tasks))

    def build_share() -> tuple[dict[int, Array], ...]:
        parallel_map(run, sorted(tasks, key=lambda task: task[0]))
        return points

    frames, pairs, kernel = [], [], discretization.kernel
    for own, parts in zip(bases, zip(*team.gather(build_share), strict=True), strict=True):
        known = dict(sorted((t, found) for part in parts for t, found in part.items()))
        counts = np.array([len(known.get(t, ())) for t in range(layout.tree.own)])
        offsets = np.vstack(list(known.values()) or [np.zeros((0, 3))])
        offsets[:, :3] -= np.repeat(layout.tree.centers[: len(counts)], counts, axis=0)
        ranks, held = counts * kernel.components, [own[root] for root in roots]
        far = FarField.build(layout, ranks, offsets.T.astype(dtype, order="C"), held, kernel, team)
        frames.append(Frame(layout, far, team))
        pairs.append(counts[layout.partition.far % len(counts)].prod(axis=1).sum())
    rough = frames[1] if pairs[0] - pairs[1] > _WORTHWHILE * layout.near_entries.sum() else None
    return HTensor(discretization, band, tol, frames[0], [panels[t] for t in leaves], rough)


def build_matrix(discretization: Discretization, mu: float, tol: float) -> HMatrix:
    """Compress A(mu) at one mu, so that a product has relative accuracy ``tol``."""
    return build_tensor(discretization, (mu, mu), tol).slice(mu)
