"""Galerkin integrals of the Helmholtz kernel over flat triangles, with continuous linear functions."""
