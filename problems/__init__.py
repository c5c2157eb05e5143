"""Problems that come with paramsolve: ``bem`` for 3D acoustics on a ``mesh``, and ``fem`` in 2D.

May touch: paramsolve, backends.
"""
