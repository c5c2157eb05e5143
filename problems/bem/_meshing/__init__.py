"""From files and raw arrays to a closed, oriented surface. Nothing here uses numba."""
