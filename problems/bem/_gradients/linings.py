"""The impedances that a field function is called with, as a boundary condition."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from paramsolve import Array, InputError, Interval, aaa

from .. import _budget as budget
from .._physics.boundaries import Boundary, Impedance


def impedances_by_region(given: Any) -> dict[Any, Any]:
    """Return the caller's argument as a mapping, in which None stands for the whole surface."""
    found = dict(given) if isinstance(given, Mapping) else {} if given is None else {None: given}
    named = not isinstance(given, Mapping) or None not in given
    if not named or any(isinstance(value, str | Impedance) or callable(value) for value in found.values()):
        raise InputError(
            "give an impedance as a plain number or array, or as a mapping from region names to those"
        )
    return found


def through(hertz: Array, values: Array) -> Impedance:
    """Return the impedance that has some values at some frequencies, and is smooth between them."""
    values = np.broadcast_to(values, hertz.shape)
    if not np.isfinite(values).all() or not values.all():
        raise InputError("an impedance must be finite and not 0")
    if (values == values[0]).all():
        return Impedance(complex(values[0]))
    known, first = np.unique(hertz, return_index=True)
    table = values[first]
    if len(known) > 1:
        basis = aaa(
            known,
            (table / abs(table).min())[:, None],
            Interval(known[0], known[-1]),
            budget.FINEST_INTERPOLATION,
        )
        at_support, between = (
            table[np.searchsorted(known, basis.support)],
            np.linspace(known[:-1], known[1:], 9),
        )
        # A fit of rough values passes through them all, and swings between them.
        swings = abs(
            (basis(between.ravel()) @ at_support).reshape(between.shape)
            - np.linspace(table[:-1], table[1:], 9)
        )
        if (
            np.allclose(basis(hertz) @ at_support, values, 1e-8, 0)
            and swings.max() <= abs(np.diff(table)).max() / 2
        ):
            return Impedance(lambda f: complex((basis(np.array([f])) @ at_support)[0]))
    raise InputError("an impedance must vary smoothly with the frequency; compute it from a few parameters")


def relined(boundary: Boundary, linings: dict[Any, Impedance]) -> Boundary:
    """Return a boundary condition with other impedances. The region None is the whole surface."""
    if not linings or None in linings:
        return linings.get(None, boundary)
    if not isinstance(boundary, Mapping) and boundary != "hard":
        raise InputError("impedances by region need a boundary condition that is 'hard', or by region too")
    return {**(boundary if isinstance(boundary, Mapping) else {}), **linings}
