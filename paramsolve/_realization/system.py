"""A real, stable state-space system: its response, its passivity, and its exports."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import storage
from .._errors import InputError, are_finite, check_positive
from .._types import Array

# An excess up to this part of the response is rounding.
_ROUNDING = 1e-12


class Passivity(NamedTuple):
    """Where a system gives out more power than it takes in. It is true if that is nowhere."""

    bands: tuple[tuple[float, float], ...]
    """The ends of each such stretch of mu. The last may be infinite."""
    excess: float
    """The most that was found of a singular value of S above 1, or an eigenvalue of Re Z or Y below 0."""

    def __bool__(self) -> bool:
        return not self.bands


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The system x' = A x + B u, y = C x + D u that :func:`realize` returns.

    Calling it gives C (sI - A)^-1 B + D at s = i mu, in the shape of the output model.
    """

    A: Array = field(repr=False)
    B: Array = field(repr=False)
    C: Array = field(repr=False)
    D: Array = field(repr=False)
    shape: tuple[int, ...]
    band: tuple[float, float]
    """The range of mu on which it holds."""
    error: float
    """Its largest difference there from the output model, over the peak of that."""

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @cached_property
    def _schur(self) -> tuple[Array, Array]:
        return scipy.linalg.schur(self.A, "complex")

    def _response(self, mu: Array) -> Array:
        T, U = self._schur
        B, C, identity = U.conj().T @ self.B, self.C @ U, np.eye(self.order)
        states = (scipy.linalg.solve_triangular(1j * each * identity - T, B) for each in mu.tolist())
        return np.array([C @ x + self.D for x in states]).reshape(len(mu), *self.D.shape)

    def __call__(self, mu: ArrayLike) -> Array:
        if not are_finite(mu):
            raise InputError("mu must be finite numbers, with no NaN or infinity")
        return self._response(np.ravel(mu)).reshape(*np.shape(mu), *self.shape)

    def rescaled(self, factor: float) -> StateSpace:
        """Return the system for a mu that is so many times as large.

        Its time is in seconds once mu is in rad/s: the factor is 2 pi for hertz, and c for a wavenumber.
        """
        check_positive("factor", factor)
        band = (self.band[0] * factor, self.band[1] * factor)
        return replace(self, A=self.A * factor, B=self.B * factor**0.5, C=self.C * factor**0.5, band=band)

    def passivity(self, kind: Literal["S", "Y", "Z"]) -> Passivity:
        """Check passivity at all frequencies, for a scattering matrix, an admittance or an impedance.

        The response can cross its bound only at an eigenvalue of a Hamiltonian pencil, so it is looked at
        between those.
        """
        check_network(kind, self.D.shape)
        unit = self.band[1] or 1.0
        scaled = self.rescaled(1 / unit)
        edges = np.unique(np.append(scaled._crossings(kind), 0)) * unit
        poles = abs(np.diag(self._schur[0]).imag)
        mu = np.concatenate(
            [
                (edges[:-1] + edges[1:]) / 2,
                [2 * edges[-1] + unit],
                poles,
                np.linspace(0, edges[-1], 200),
                [1e9 * (edges[-1] + unit)],
            ]
        )
        y = self._response(mu)
        if kind == "S":
            excess = np.linalg.svd(y, compute_uv=False)[:, 0] - 1
        else:
            excess = -np.linalg.eigvalsh((y + y.conj().swapaxes(1, 2)) / 2)[:, 0]
        active = excess > _ROUNDING * abs(y).max()
        ends = np.append(edges, np.inf)[
            np.flatnonzero(np.diff(active[: len(edges)], prepend=False, append=False))
        ]
        bands = tuple((low, high) for low, high in ends.reshape(-1, 2).tolist())
        return Passivity(bands, float(excess[active].max(initial=0.0)) if bands else 0.0)

    def _crossings(self, kind: str) -> Array:
        """Return values of mu, among which are all those at which passivity begins or ends."""
        A, B, C, D = self.A, self.B, self.C, self.D
        none, one = np.zeros_like(A), np.eye(len(D))
        if kind == "S":
            rows = [
                [A, none, B, 0 * B],
                [none, -A.T, 0 * B, -C.T],
                [0 * C, B.T, -one, D.T],
                [C, 0 * C, D, -one],
            ]
        else:
            size = (np.linalg.norm(B) * np.linalg.norm(C) + np.linalg.norm(D)) ** 0.5 or 1.0
            B, C, D = B / size, C / size, D / size**2
            rows = [[A, none, B], [none, -A.T, -C.T], [C, B.T, D + D.T]]
        pencil = np.block(rows)
        with np.errstate(all="ignore"):
            values = scipy.linalg.eigvals(pencil, np.diag(1.0 * (np.arange(len(pencil)) < 2 * len(A))))
        return abs(values[np.isfinite(values)].imag)

    def to_scipy(self) -> Any:
        """Return it as a ``scipy.signal.StateSpace``."""
        import scipy.signal

        return scipy.signal.StateSpace(self.A, self.B, self.C, self.D)

    def save_mat(self, path: storage.Location) -> None:
        """Write ``A``, ``B``, ``C``, ``D``, ``band`` and ``fit_error`` to a MATLAB file, atomically."""
        import scipy.io

        matrices = {name: getattr(self, name) for name in "ABCD"}
        with storage.atomic(path) as temporary:
            scipy.io.savemat(
                temporary, matrices | {"band": self.band, "fit_error": self.error}, appendmat=False
            )


def check_network(kind: str, shape: tuple[int, ...]) -> None:
    """Refuse what are no network parameters."""
    if kind not in ("S", "Y", "Z"):
        raise InputError(f'kind must be "S", "Y" or "Z", got {kind!r}')
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"a network has one output for each input, and this response has the shape {shape}")
