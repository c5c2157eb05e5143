"""What a user says: sources, boundaries, media and mirrors, and the limits on a band.

May touch: paramsolve, problems, mesh, _formats, bem.
"""
