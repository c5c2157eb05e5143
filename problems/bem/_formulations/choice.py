"""Which equation a scene gets, and which one a file holds."""

from __future__ import annotations

from paramsolve import InputError, storage

from .._assembly.unit_mesh import UnitMesh
from .._physics.scene import Scene
from .burton_miller import BurtonMiller
from .protocol import Formulation
from .soft import Soft

FORMULATIONS: tuple[type[Formulation], ...] = (Soft, BurtonMiller)
"""The first that suits a scene is taken. These two ask only for the walls, so others go before them."""


def choose(scene: Scene) -> type[Formulation]:
    """Return the formulation of a scene, or say why it has none."""
    for kind in FORMULATIONS:
        if kind.suits(scene):
            kind.check(scene)
            return kind
    # Those two leave only a surface that is soft in part.
    raise InputError(
        "'soft' must hold on the whole surface; for a nearly soft region use a small Impedance, such as 0.01"
    )


def write_formulation(group: storage.Group, formulation: Formulation) -> None:
    """Store a formulation with its mesh in an empty group."""
    formulation.unit.write(group)
    formulation.write(group)


def read_formulation(group: storage.Group) -> Formulation:
    """Read what :func:`write_formulation` stored."""
    unit = UnitMesh.read(group)
    for kind in FORMULATIONS:
        if (formulation := kind.read(group, unit)) is not None:
            return formulation
    raise ValueError("it names no known equation")
