"""A finished sweep: its fields, what follows from them, and its files and plots.

May touch: paramsolve, backends, problems, mesh, bem, _physics, _assembly, _formulations.
"""
