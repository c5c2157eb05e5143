"""From a request to a sweep: the plan, sub-bands, runs and checkpoints. Only this room knows of ranks.

May touch: paramsolve, backends, hierarchical, mesh, bem, _physics, _assembly, _formulations, _results.
"""
