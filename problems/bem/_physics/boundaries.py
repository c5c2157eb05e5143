"""Boundary conditions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from paramsolve import Array, InputError, storage

from ...mesh import Mesh
from .impedance_table import ImpedanceTable
from .media import Fluid
from .sources import by_region
from .surface import SOLID, VOID


@dataclass(frozen=True)
class Impedance:
    """A locally reacting surface: pressure over inward velocity, in units of density times sound speed.

    ``value`` is a number, or a smooth function of one frequency in hertz. 1 absorbs a wave that meets
    the surface head-on. The sign of the imaginary part follows the job's time convention.
    """

    value: complex | Callable[[float], complex]

    def __post_init__(self) -> None:
        if not callable(self.value):
            self.admittance(np.ones(1))

    @classmethod
    def read(cls, path: storage.Location) -> Impedance:
        """Read a table of impedance, admittance, reflection factor or absorption coefficient by frequency.

        Its heading says what it holds, and ``str(impedance.value)`` what was understood. A job converts
        SI units with its own medium; outside a job, ``value`` does so with air.
        """
        return cls(ImpedanceTable.read(Path(path)))

    def admittance(self, frequencies: Array) -> Array:
        """Return the inverse of the impedance at each frequency."""
        given = [self.value(f) if callable(self.value) else self.value for f in frequencies.tolist()]
        values = np.array(given)
        if values.dtype.kind not in "iufc" or values.shape != frequencies.shape:
            raise InputError(f"an impedance must be one number at each frequency, got {given[0]!r}")
        bad = ~np.isfinite(values) | (values == 0) | (values.real < -1e-12 * abs(values))
        if bad.any():
            where = f" at {frequencies[bad][0]:.6g} Hz" if callable(self.value) else ""
            raise InputError(
                f"the impedance{where} is {values[bad][0]}; it must be finite and not 0, with a real part of"
                " 0 or more. For the two limits use 'soft' and 'hard'"
            )
        return np.asarray(1 / values, dtype=complex)


Condition: TypeAlias = Literal["soft", "hard"] | Impedance | Fluid
Boundary: TypeAlias = Condition | Mapping[str, Condition]


@dataclass(frozen=True)
class Ground:
    """An infinite plane z = ``level`` under everything, in metres: "hard", or "soft" (zero pressure)."""

    level: float = 0.0
    boundary: Literal["soft", "hard"] = "hard"

    def __post_init__(self) -> None:
        if not isinstance(self.level, Real) or isinstance(self.level, bool) or not np.isfinite(self.level):
            raise InputError(f"the level of the ground must be a number of metres, got {self.level!r}")
        if not isinstance(self.boundary, str) or self.boundary not in ("soft", "hard"):
            raise InputError(
                f"the ground must be 'hard' or 'soft', got {self.boundary!r}. A ground with an impedance is"
                " not supported; give that to a patch of triangles in a hard ground"
            )


@dataclass(frozen=True, eq=False)
class Walls:
    """A boundary condition, resolved on a mesh."""

    behind: Array
    """For each triangle, the index of its fluid; else ``VOID`` if its pressure is zero, or ``SOLID``."""
    fluids: tuple[Fluid, ...]
    impedances: tuple[Impedance, ...]
    zones: Array
    """For each triangle, the index of its impedance, or -1."""
    description: str

    @classmethod
    def resolve(cls, mesh: Mesh, boundary: Boundary, medium: float, convention: str) -> Walls:
        """Check a boundary condition for a medium's impedance. Triangles in no listed region are hard."""
        zones, behind = np.full(len(mesh.triangles), -1), np.full(len(mesh.triangles), SOLID)
        impedances: list[Impedance] = []
        fluids: list[Fluid] = []
        parts = by_region(mesh, boundary, "boundary condition")
        for triangles, condition in parts:
            if isinstance(condition, Impedance):
                zones[triangles] = len(impedances)
                if isinstance(condition.value, ImpedanceTable):
                    condition = Impedance(replace(condition.value, medium=medium, convention=convention))
                impedances.append(condition)
            elif isinstance(condition, Fluid):
                behind[triangles] = len(fluids)
                fluids.append(condition)
            elif isinstance(condition, str) and condition in ("soft", "hard"):
                behind[triangles] = VOID if condition == "soft" else SOLID
            else:
                raise InputError(
                    f"a boundary condition must be 'soft', 'hard' or an Impedance or Fluid, got {condition!r}"
                )
        if isinstance(boundary, Mapping):
            texts = [f"{_describe(condition)} on {name!r}" for name, condition in boundary.items()]
            rest = ["hard elsewhere"] if sum(len(triangles) for triangles, _ in parts) < len(zones) else []
            return cls(behind, tuple(fluids), tuple(impedances), zones, ", ".join(texts + rest))
        return cls(behind, tuple(fluids), tuple(impedances), zones, _describe(boundary))

    @property
    def tables(self) -> list[ImpedanceTable]:
        """The impedances that were read from files."""
        return [
            impedance.value for impedance in self.impedances if isinstance(impedance.value, ImpedanceTable)
        ]


def _describe(condition: Condition) -> str:
    if not isinstance(condition, Impedance):
        return str(condition)
    return "impedance by frequency" if callable(condition.value) else f"impedance {condition.value:g}"
