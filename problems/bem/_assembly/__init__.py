"""Galerkin integrals of the Helmholtz kernel over flat triangles, with linear functions.

May touch: paramsolve, backends, hierarchical, mesh, bem, _physics.
"""
