"""The transpose of a back end, as a back end of its own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ._errors import InputError
from ._protocols import CoefficientApplier, InexactShiftSolver, NonlinearFamily
from ._types import Array


def transpose_of(owner: Any, name: str) -> Callable[..., Any] | None:
    """Return the transposed partner of a method, or None.

    One that is inherited does not count if the method itself is overridden, since the two need not agree.
    """
    partner = f"{name}_transposed"
    spaces = getattr(owner, "__dict__", {}), *map(vars, type(owner).__mro__)
    nearest = next((space for space in spaces if name in space or partner in space), [partner])
    return getattr(owner, partner, None) if partner in nearest else None


class Transposed:
    """The adjoint systems P(mu)^T z = c, with nothing conjugated. They use the family's own factors.

    Args:
        family: One with ``apply_transposed``. Its split form is kept if that can be transposed too.
        rhs: c, of shape (n,) or (n, q), or a function of mu that returns it. For outputs C x, it is C^T.
        solver: One with ``solve_transposed``. By default, the family.
        applier: The split form. By default, the family.
    """

    def __init__(
        self,
        family: NonlinearFamily,
        rhs: ArrayLike | Callable[[Any], ArrayLike],
        *,
        solver: InexactShiftSolver | None = None,
        applier: CoefficientApplier | None = None,
    ) -> None:
        self._rhs, split = rhs, family if applier is None else applier
        self.apply = _required(family, "apply")
        """Returns P(mu)^T x."""
        self.solve = _required(family if solver is None else solver, "solve")
        """Solves with P(shift)^T."""
        if isinstance(split, CoefficientApplier) and (product := transpose_of(split, "apply_coefficient")):
            self.weights, self.apply_coefficient = split.weights, product

    def rhs(self, mu: complex) -> Array:
        """Return c(mu)."""
        c: Any = self._rhs(mu) if callable(self._rhs) else self._rhs
        return np.asarray(c.toarray() if scipy.sparse.issparse(c) else c)

    def split_rhs(self) -> tuple[Callable[[Array], Array], Array] | None:
        """Return c as one constant term, or None if it depends on mu."""
        return None if callable(self._rhs) else (lambda mu: np.ones((len(mu), 1)), self.rhs(0)[None])


def _required(owner: Any, name: str) -> Callable[..., Any]:
    if (method := transpose_of(owner, name)) is None:
        raise InputError(f"{type(owner).__name__} has no method {name}_transposed beside {name}; add one")
    return method
