"""The kernels that a tensor will call, with arguments of their types, so that they can be compiled ahead."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ..simd import Call
from ._bases import ascend_narrow, descend_narrow, pass_wide
from ._moments import SERIES_FROM, Strip, apply_all
from ._near import weigh
from ._proxies import farthest
from ._sampling import pack_and_correlate, rotate, share_out
from ._selection import pursue
from ._terms import Places, Terms, apply_each, evaluate
from ._tiles import multiply_narrow, multiply_wide
from ._vectors import pack, unpack
from ._wide import WIDE_FROM


def kernel_calls(dtype: DTypeLike, entries: float, vectors: int, far: bool) -> list[Call]:
    """Return what :func:`paramsolve.backends.simd.compile_ahead` takes, the largest kernels first.

    They serve about so many dense entries, with or without far blocks, and so many vectors at a time.
    """
    a1, a2, a3, a4 = (np.zeros((2,) * axes, dtype) for axes in (1, 2, 3, 4))
    d1, d2, i1, table = np.zeros(2), np.zeros((2, 2)), np.zeros(2, np.int64), np.zeros((2, 2), np.int64)
    short, mask, z1, z2 = np.zeros(2, np.int16), np.zeros(2, bool), d1.astype(complex), d2.astype(complex)
    terms = Terms(table, table, a1, short, d1, mask)
    places = Places(a2, a2)
    sampled = (a3 * 1j).swapaxes(0, 1)
    wide, series = vectors >= WIDE_FROM, entries >= SERIES_FROM
    calls: list[tuple[bool, Call]] = [
        (series, (apply_all, terms, places, a3, d1, d1, Strip.build(1, 1, dtype), a3, a4)),
        (wide or not series, (apply_each, terms, places, a3, d1, a1, a1, d1, a4, a4, wide or None)),
        (True, (evaluate, terms, places, a2, 0.0, a1, a1, table, d1, a1, short)),
        (True, (pack_and_correlate, sampled, i1, table, places, d1, mask, d1, a3, a1, d1, a1, z2[None])),
        (far, (pursue, d2, d2, mask, 0.0, 0.0, 0.0, 0, d2, i1, d2)),
        (not wide, (multiply_narrow, table, d1, a1, a3, a3, False)),
        (wide, (multiply_wide, table, a1, a3, a3, False)),
        (wide and far, (pass_wide, table, a1, 0, z1, a3, a3, True)),
        (far, (ascend_narrow, table, a1, 0, z1, a3, a3)),
        (far, (descend_narrow, table, a1, 0, z1, a3, a3)),
        (far, (farthest, np.zeros((2, 2), np.float32), i1)),
        (True, (weigh, z2, table, d1, d2, d1, a3, d1)),
        (True, (pack, z2, 0, i1, d1, a3)),
        (True, (rotate, a1, table, i1, a2, a1, d1)),
        (True, (share_out, a1, table, table, d1, a1, short)),
        (True, (unpack, a3, 0, i1, d1, z2)),
    ]
    return [call for needed, call in calls if needed]
