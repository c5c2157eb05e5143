"""A finished sweep: its fields, what follows from them, and its files and plots.

May touch: paramsolve, backends, mesh, bem, _physics, _assembly, _formulations.
"""
