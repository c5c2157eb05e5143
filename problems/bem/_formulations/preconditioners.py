"""Preconditioners that keep the inner iteration counts flat under refinement.

They invert the symbol that an equation has on a plane. With s = sqrt(xi^2 - kappa^2), that of Burton and
Miller is (c + s) (s u + q) / (2 s). Functions of xi^2 are fitted by a few terms 1 / (xi^2 + pole), and xi^2
is then the Laplace-Beltrami operator, as in on-surface radiation conditions (Antoine and Darbas).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse

from paramsolve import Array
from paramsolve.backends import fixed_preconditioner

from .._assembly.maps import Map
from .._assembly.traces import Factor
from .._physics.media import Medium

Inverse = Callable[[Array], Array]

# The ratio between neighbouring poles. At 30 the fit is within about a third everywhere.
_POLE_RATIO = 30.0
# Curvature smooths the symbol at grazing incidence; an imaginary part in kappa stands for that.
_DAMPING = 0.25


def _lumped(mass: Any) -> Array:
    return np.asarray(abs(mass).sum(axis=1))


def inverse_mass(mass: Any) -> Map:
    """Return the best line in D^-1 M, whose eigenvalues lie in [1/4, 1] on any mesh. It errs by 22%."""
    lumped = scipy.sparse.diags_array(1 / _lumped(mass))
    return Map(3.90 * lumped - 3.12 * lumped @ mass @ lumped)


class Resolvents:
    """Functions of the Laplace-Beltrami operator, times the inverse of the mass matrix.

    The poles are real and fixed, so their sparse factorizations serve the whole band. ``least`` is the
    modulus of the coupling.
    """

    def __init__(self, mass: Any, stiffness: Any, least: float) -> None:
        top, first = 6 * float(np.quantile(stiffness.diagonal() / _lumped(mass), 0.999)), 2 * least**2
        count = max(int(np.ceil(np.log(max(top / first / 6, 1)) / np.log(_POLE_RATIO))), 1)
        poles = first * _POLE_RATIO ** np.arange(count)
        self._solvers: list[Inverse] = [
            inverse_mass(mass),
            *(fixed_preconditioner(stiffness + pole * mass)(0) for pole in poles),
        ]
        self.squares = np.geomspace(first / 50, max(top, 4 * first), 60)
        """The values of xi^2 at which functions are given."""
        self._terms = np.column_stack([np.ones(len(self.squares)), 1 / (self.squares[:, None] + poles)])

    def _fit(self, values: Array) -> Array:
        terms = self._terms / values[:, None]
        sizes = abs(terms).max(axis=0)
        return np.linalg.lstsq(terms / sizes, np.ones(len(terms)))[0] / sizes

    def of(self, symbols: Array) -> Callable[[Sequence[Array]], list[Array]]:
        """Return the map of a matrix of functions, shape (k, k, squares), on k blocks of vectors."""
        weights = np.apply_along_axis(self._fit, 2, symbols)

        def inverse(blocks: Sequence[Array]) -> list[Array]:
            terms = np.array([[solver(block) for solver in self._solvers] for block in blocks])
            return list(np.tensordot(weights, terms, 2))

        return inverse


class Part(NamedTuple):
    """Unknowns of one kind, with the mass and the stiffness matrix of their functions."""

    kind: Literal["wall", "soft", "patch", "interface"]
    media: tuple[int, ...]
    """The medium that they lie in, or the two of an interface."""
    indices: Sequence[Array]
    """Their places among all unknowns, for each medium."""
    mass: Any
    stiffness: Any


class BlockInverse:
    """Nearly inverts Burton and Miller's operator, part by part. ``weights`` are those of its rows."""

    def __init__(
        self, parts: Sequence[Part], media: Sequence[Medium], couplings: Sequence[Factor], weights: Array,
        band: tuple[float, float],
    ) -> None:  # fmt: skip
        self._parts, self._media, self._couplings, self._weights = parts, media, couplings, weights
        least = [abs(c(np.mean(band) * medium.ratio)) for c, medium in zip(couplings, media, strict=True)]
        self._resolvents = [
            Resolvents(part.mass, part.stiffness, float(np.mean([least[k] for k in part.media])))
            for part in parts
        ]

    def _symbols(self, part: Part, squares: Array, kappa: float, admittances: Array) -> Array:
        """Return the inverse of a part's symbol."""
        own = [self._media[k].slowness * kappa for k in part.media]
        s = np.sqrt(squares - (np.array(own)[:, None] + 1j * _DAMPING * np.real(own)[:, None]) ** 2)
        c = np.array(
            [[self._couplings[k](wavenumber)] for k, wavenumber in zip(part.media, own, strict=True)]
        )
        rows, g = self._weights[list(part.media), None], [self._media[k].density for k in part.media]
        if part.kind == "patch":
            return np.asarray([(1 / (rows * c * (1 - 1j * kappa * g[0] * admittances[part.media[0]] / s)))])
        # These leave s u + q.
        plain = 2 * s / (rows * (c + s))
        if part.kind == "interface":
            return np.array([np.outer([g[1], g[0]], s[0] ** 0) * plain, [s[1], -s[0]] * plain]) / (
                g[1] * s[0] + g[0] * s[1]
            )
        return np.array(
            [plain / (g[0] if part.kind == "soft" else s - 1j * kappa * g[0] * admittances[part.media[0]])]
        )

    def at(self, kappa: float, admittances: Array) -> Inverse:
        """Return the preconditioner at a wavenumber, for walls with this mean admittance in each medium."""
        maps = [
            (part.indices, own.of(self._symbols(part, own.squares, kappa, admittances)))
            for part, own in zip(self._parts, self._resolvents, strict=True)
        ]

        def inverse(x: Array) -> Array:
            y = np.empty(x.shape, dtype=complex)
            for indices, apply in maps:
                for index, block in zip(indices, apply([x[index] for index in indices]), strict=True):
                    y[index] = block
            return y

        return inverse
