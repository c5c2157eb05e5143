"""Which equation a scene gets, and which one a file holds."""

from __future__ import annotations

from paramsolve import storage

from .._assembly.unit_mesh import UnitMesh
from .._physics.scene import Scene
from .._physics.surface import Surface
from .burton_miller import BurtonMiller
from .protocol import Formulation
from .soft import Soft

FORMULATIONS: tuple[type[Formulation], ...] = (Soft, BurtonMiller)
"""The first that suits a scene is taken. The last suits all."""


def choose(scene: Scene) -> type[Formulation]:
    """Return the formulation of a scene."""
    return next(kind for kind in FORMULATIONS if kind.suits(scene))


def write_formulation(group: storage.Group, formulation: Formulation) -> None:
    """Store a formulation with its mesh in an empty group."""
    formulation.unit.write(group)
    formulation.surface.write(group)
    formulation.write(group)


def read_formulation(group: storage.Group) -> Formulation:
    """Read what :func:`write_formulation` stored."""
    unit = UnitMesh.read(group)
    surface = Surface.read(group, unit.mesh)
    for kind in FORMULATIONS:
        if (formulation := kind.read(group, unit, surface)) is not None:
            return formulation
    raise ValueError("it names no known equation")
