"""The generated bodies of :mod:`paramsolve.problems.mesh.shapes`, beside the acoustics that use them."""

from ..mesh.shapes import SHAPES, box, hull, indented_cube, lathe, sphere, torus, trefoil

__all__ = ["SHAPES", "box", "hull", "indented_cube", "lathe", "sphere", "torus", "trefoil"]
