"""The sparse parts of Burton and Miller's equation: all that surrounds the tensors in a product."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import scipy.sparse

from paramsolve import Array

from .._assembly.domain import Domain
from .._assembly.maps import Map
from .._assembly.traces import Trace
from .protocol import Blocks, Layers


def _jumps(domains: Sequence[Domain], of_flux: bool) -> Any:
    """Return M / 2 between the values of the tests and the pressure, or their derivatives and the flux."""

    def block(test: Trace, trial: Trace) -> Any:
        ends = (test.derivative, trial.value) if of_flux else (test.value, trial.derivative)
        return test.space.mass_with(trial.space) * (0.5 * all(map(any, ends)))

    blocks = ([[block(test, trial) for trial in each.trials] for test in each.tests] for each in domains)
    return scipy.sparse.block_diag([*map(scipy.sparse.block_array, blocks)], format="csr")


class LeftSide:
    """The left side of the equation, for the unknowns and a flux of the walls.

    Args:
        domains: The media.
        columns: The sparse maps to all their columns: from the unknowns, and from the flux of the walls.
        reduce: That from their rows to the equations.
        patches: The mass matrix of the patches in the ground, from the unknowns to the rows.
        couplings: The constant of c, and its factor on -i kappa. Each is a column over the equations.
    """

    def __init__(
        self,
        domains: Sequence[Domain],
        columns: tuple[Any, Any],
        reduce: Any,
        patches: Any,
        couplings: tuple[Array, Array],
    ) -> None:
        self.reduce, self._couplings, of_flux = Map(reduce), couplings, reduce @ _jumps(domains, True)
        self._columns, self._wall_columns = map(Map, columns)
        self._mass = Map(reduce @ (_jumps(domains, False) @ columns[0] + patches))
        self._flux_mass, self._wall_mass = (Map(of_flux @ own) for own in columns)

    def __call__(self, kappa: Array, x: Array, fluxes: Blocks | None, layers: Layers) -> Blocks:
        """Apply it to some unknowns at each kappa, with a flux of the walls for each or for none."""
        own, mass, (offsets, slownesses) = self._columns(x), self._mass(x), self._couplings
        rest = self._flux_mass(x) if self._flux_mass.matrix.nnz else None
        columns = [own] * len(kappa) if fluxes is None else [own + self._wall_columns(q) for q in fluxes]
        y = [*map(self.reduce, layers(kappa, columns))]
        for m, block in enumerate(y):
            block += (offsets - 1j * kappa[m] * slownesses) * mass
            if rest is not None:
                block += rest
            if fluxes is not None:
                block += self._wall_mass(fluxes[m])
        return y
