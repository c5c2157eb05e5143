"""The layout of a reduced model in an HDF5 group. docs/formats.md describes it."""

from __future__ import annotations

from .._linearization.companion import Companion
from .._ranges import Interval, LogInterval, Points, Range, Segment
from ..storage import Group, get, get_text, put, put_text
from .patch import KrylovIterate, Patch, PlainNorm

_KINDS = {"interval": Interval, "log-interval": LogInterval, "segment": Segment, "points": Points}


def write_patch(group: Group, patch: Patch) -> None:
    """Store a patch in an empty group."""
    span, companion = patch.span, patch.companion
    put_text(group, range=next(name for name, kind in _KINDS.items() if type(span) is kind))
    put(group, span=span.values if isinstance(span, Points) else [span.start, span.stop])
    put(group, columns=patch.columns, basis=patch.basis, T=patch.T, Tb=patch.Tb, noise=patch.noise)
    put(group, M=companion.M, N=companion.N, A=companion.A, B=companion.B)
    if patch.plain:
        put(group.create_group("plain"), **vars(patch.plain))
    iterates = group.create_group("iterates")
    for index, iterate in enumerate(patch.iterates):
        put(iterates.create_group(str(index)), K=iterate.K, H=iterate.H, lift=iterate.lift)


def read_patch(group: Group) -> Patch:
    """Read what :func:`write_patch` stored."""
    values, columns, basis, T, Tb, noise = get(group, "span", "columns", "basis", "T", "Tb", "noise")
    kind = _KINDS[get_text(group, "range")]
    span: Range = Points(values) if kind is Points else kind(*values.tolist())
    stored = group["iterates"]
    iterates = tuple(KrylovIterate(*get(stored[str(k)], "K", "H", "lift")) for k in range(len(stored)))
    companion, plain = Companion(*get(group, "M", "N", "A", "B")), None
    if "plain" in group:
        plain_T, plain_Tb, plain_noise = get(group["plain"], "T", "Tb", "noise")
        plain = PlainNorm(plain_T, plain_Tb, float(plain_noise))
    return Patch(span, columns, basis, companion, T, Tb, iterates, float(noise), plain)
