"""The integral equations, one a file, behind the protocol :class:`Formulation`.

May touch: paramsolve, backends, mesh, _physics, _assembly.
"""
