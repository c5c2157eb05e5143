"""The field over a band as a function of the shape and the impedances, with its gradient.

May touch: paramsolve, jax, problems, mesh, bem, _physics, _assembly, _results, _sweeping.
"""
