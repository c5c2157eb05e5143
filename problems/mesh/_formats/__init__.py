"""From the bytes of a file to unchecked triangles. Each format has a file, and ``files`` picks by suffix.

May touch: paramsolve, problems, mesh.
"""
