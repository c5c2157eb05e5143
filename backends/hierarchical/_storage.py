"""The layout of a tensor in an HDF5 group. docs/formats.md describes it."""

from __future__ import annotations

import numpy as np

from paramsolve import StorageError
from paramsolve.storage import Group, get, put

from ._bases import SubtreeBasis
from ._far import FarField
from ._layout import Layout
from ._matrix import Frame
from ._near import Panel
from ._partition import Partition
from ._protocols import Alone, Discretization, Kernel, Team
from ._tensor import HTensor
from ._terms import Terms
from ._tiles import aligned
from ._tree import ClusterTree

_TREE = ("order", "start", "stop", "children", "centers", "radii")
_FAR = ("ranks", "centers", "offsets", "table")
_BASIS = ("root", "data", "up", "down")


def _write(group: Group, name: str, source: object, fields: tuple[str, ...]) -> None:
    put(group.create_group(name), **{field: getattr(source, field) for field in fields})


def write_tensor(group: Group, tensor: HTensor) -> None:
    """Store this process's share of a tensor in an empty group. The discretization is not stored."""
    frame = tensor._frame
    layout, team = frame.layout, frame.team
    put(
        group,
        band=tensor.band,
        tol=tensor.tol,
        share=[team.rank, team.size],
        column_sites=layout.column_sites,
    )
    if len(layout.images) > 1:
        put(group, images=layout.images)
    put(group, counts=[len(frame.far.bases), len(tensor._panels)])
    _write(group, "tree", layout.tree, _TREE)
    _write(group, "partition", layout.partition, ("far", "near"))
    _write_far(group, frame.far)
    if tensor._rough:
        _write_far(group.create_group("rough"), tensor._rough.far)
    for k, panel in enumerate(tensor._panels):
        _write_panel(group.create_group(f"panels/{k}"), panel)


def _write_far(group: Group, far: FarField) -> None:
    _write(group, "far", far, (*_FAR, "copies") if len(far.copies) else _FAR)
    for k, basis in enumerate(far.bases):
        _write(group, f"bases/{k}", basis, _BASIS)


def _read_far(group: Group, kernel: Kernel, count: int) -> FarField:
    bases = []
    for k in range(count):
        root, data, up, down = get(group[f"bases/{k}"], *_BASIS)
        bases.append(SubtreeBasis(int(root), aligned([data], data.dtype), up, down))
    ranks, centers, offsets, table = get(group["far"], *_FAR)
    copies = get(group["far"], "copies")[0] if "copies" in group["far"] else np.zeros((0, 5), dtype=int)
    return FarField(kernel, ranks, centers, offsets, bases, table, copies)


def _write_panel(group: Group, panel: Panel) -> None:
    terms = panel.terms
    put(group, table=terms.table, counts=terms.counts[:, 0], terms=terms.full, series=panel.series)
    if len(terms.short):
        put(group, short_counts=terms.counts[:, 1], short=terms.short)
    if terms.delays.any():
        put(group, delays=terms.delays, turning=terms.turning)


def _read_panel(group: Group) -> Panel:
    table, fulls, full, series = get(group, "table", "counts", "terms", "series")
    none = np.zeros(len(table), dtype=np.int64)
    shorts, short = get(group, "short_counts", "short") if "short" in group else (none, np.zeros(0, np.int16))
    delays, turning = get(group, "delays", "turning") if "delays" in group else (none * 1.0, none > 0)
    counts = np.column_stack([fulls, shorts])
    full, short = aligned([full], full.dtype), aligned([short], short.dtype)
    return Panel(Terms(table, counts, full, short, delays, turning), series)


def read_tensor(group: Group, discretization: Discretization, team: Team | None = None) -> HTensor:
    """Read what :func:`write_tensor` stored, for the discretization that it was built from."""
    team = team or Alone()
    band, tol, share, column_sites, counts = get(group, "band", "tol", "share", "column_sites", "counts")
    if share.tolist() != [team.rank, team.size]:
        raise StorageError(f"the file holds share {share[0]} of {share[1]}, not {team.rank} of {team.size}")
    layout = Layout(
        ClusterTree(*get(group["tree"], *_TREE)),
        Partition(*get(group["partition"], "far", "near")),
        column_sites,
        *(get(group, "images") if "images" in group else ()),
    )
    if layout.shape[0] != len(discretization.centers) or not np.array_equal(
        column_sites, discretization.column_sites
    ):
        raise StorageError("the stored tensor belongs to another discretization; build it again")
    panels = [_read_panel(group[f"panels/{k}"]) for k in range(counts[1])]
    frame, *rough = (
        Frame(layout, _read_far(part, discretization.kernel, counts[0]), team)
        for part in ([group, group["rough"]] if "rough" in group else [group])
    )
    return HTensor(discretization, (float(band[0]), float(band[1])), float(tol), frame, panels, *rough)
