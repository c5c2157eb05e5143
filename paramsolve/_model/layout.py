"""The layout of a reduced model in an HDF5 group. docs/formats.md describes it."""

from __future__ import annotations

from typing import Any

from .._linearization.companion import Companion
from .._ranges import Interval, LogInterval, Points, Range, Root, Rooted, Segment
from .._types import Array
from ..storage import Group, get, get_text, put, put_text
from .combined import CombinedPatch
from .patch import KrylovIterate, NormFactors, Patch
from .projection import ProjectedTerms

_KINDS = {
    "interval": Interval,
    "log-interval": LogInterval,
    "segment": Segment,
    "points": Points,
    "rooted": Rooted,
}
_MIXING = ("weights", "part_delays", "delays", "errors")


def write_patch(group: Group, patch: Patch | CombinedPatch, written: dict[Any, Any]) -> None:
    """Store a patch in an empty group. A basis that is among those ``written`` becomes a link to that."""
    if isinstance(patch, CombinedPatch):
        put(group, columns=patch.columns, **{name: getattr(patch, name) for name in _MIXING})
        for index, part in enumerate(patch.parts):
            write_patch(group.create_group(f"parts/{index}"), part, written)
        return
    companion = patch.companion
    write_range(group, patch.span)
    _write_root(group, "root", companion.root)
    put(group, columns=patch.columns, T=patch.T, Tb=patch.Tb, noise=patch.noise)
    if (key := (patch.basis.ctypes.data, patch.basis.shape)) in written:
        group["basis"] = written[key]
    else:
        put(group, basis=patch.basis)
        written[key] = group["basis"]
    put(group, M=companion.M, N=companion.N, A=companion.A, B=companion.B)
    for name in ("plain", "sketch", "projection"):
        if part := getattr(patch, name):
            put(group.create_group(name), **vars(part))
    if patch.rhs_floor is not None:
        put(group, rhs_floor=patch.rhs_floor)
    iterates = group.create_group("iterates")
    for index, iterate in enumerate(patch.iterates):
        put(iterates.create_group(str(index)), K=iterate.K, H=iterate.H, lift=iterate.lift)


def read_patch(group: Group, known: dict[Any, Array]) -> Patch | CombinedPatch:
    """Read what :func:`write_patch` stored. Linked bases are read once, and kept in ``known``."""
    if "parts" not in group:
        return _read_solved(group, known)
    parts = tuple(_read_solved(group[f"parts/{index}"], known) for index in range(len(group["parts"])))
    return CombinedPatch(get(group, "columns")[0], parts, *get(group, *_MIXING))


def write_range(group: Group, span: Range) -> None:
    """Store a range in a group."""
    put_text(group, range=next(name for name, kind in _KINDS.items() if type(span) is kind))
    put(group, span=span.values if isinstance(span, Points) else [span.start, span.stop])
    _write_root(group, "span_root", span.root)


def read_range(group: Group) -> Range:
    """Read what :func:`write_range` stored."""
    (values,), kind, root = (
        get(group, "span"),
        _KINDS[get_text(group, "range")],
        _read_root(group, "span_root"),
    )
    return Points(values) if kind is Points else kind(*values.tolist(), *filter(None, [root]))


def _write_root(group: Group, name: str, root: Root | None) -> None:
    if root:
        put(group, **{name: [root.point, root.direction]})


def _read_root(group: Group, name: str) -> Root | None:
    return Root(*get(group, name)[0].tolist()) if name in group else None


def read_norm(group: Group) -> NormFactors:
    """Read the factors of one norm of the residual."""
    T, Tb, noise = get(group, "T", "Tb", "noise")
    return NormFactors(T, Tb, float(noise))


def read_projection(group: Group) -> ProjectedTerms | None:
    """Read the projected terms of a group, if it has any."""
    return ProjectedTerms(*get(group["projection"], "G", "Gb", "metric")) if "projection" in group else None


def _read_solved(group: Group, known: dict[Any, Array]) -> Patch:
    columns, T, Tb, noise = get(group, "columns", "T", "Tb", "noise")
    if (basis := known.get(group["basis"])) is None:
        basis = known[group["basis"]] = get(group, "basis")[0]
    span, root = read_range(group), _read_root(group, "root")
    stored = group["iterates"]
    iterates = tuple(KrylovIterate(*get(stored[str(k)], "K", "H", "lift")) for k in range(len(stored)))
    companion = Companion(*get(group, "M", "N", "A", "B"), root=root)
    plain, sketch = (read_norm(group[name]) if name in group else None for name in ("plain", "sketch"))
    floor = get(group, "rhs_floor")[0] if "rhs_floor" in group else None
    projection = read_projection(group)
    return Patch(
        span, columns, basis, companion, T, Tb, iterates, float(noise), plain, sketch, floor, projection
    )
