"""The options that a sweep passes on to :func:`paramsolve.solve`."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

import paramsolve
from paramsolve import InputError
from paramsolve.backends import SplitFamily

_RESERVED = {"family", "span", "solver", "applier", "initial_bases", "keep_products", "outputs", "output_tol"}
_RESERVED |= {"combinable"}


def check_options(options: dict[str, Any]) -> None:
    """Have the solver refuse bad options now, on a trivial problem, and not after the build."""
    if unknown := set(options) - (set(inspect.signature(paramsolve.solve).parameters) - _RESERVED):
        raise InputError(
            f"sweep takes no option {', '.join(sorted(unknown))}; see the options of paramsolve.solve"
        )
    strategies = {
        "shifts": paramsolve.ShiftStrategy,
        "inner_tolerance": paramsolve.ToleranceStrategy,
        "stopping": paramsolve.StoppingRule,
    }
    for name, kind in strategies.items():
        if options.get(name) is not None and (
            isinstance(options[name], type) or not isinstance(options[name], kind)
        ):
            raise InputError(f"{name} must be a {kind.__name__}, got {options[name]!r}")
    # A caller's strategies may keep state, so only plain values are tried out.
    plain = {
        name: options[name]
        for name in ("method", "extraction", "max_iterations", "adaptive")
        if name in options
    }
    if plain:
        paramsolve.solve(SplitFamily([np.eye(1)], [1], [1.0]), (0, 1), **plain)
