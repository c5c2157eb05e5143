"""What a user says: sources, boundaries and the medium, and the limits on a band.

May touch: paramsolve, problems, mesh.
"""
