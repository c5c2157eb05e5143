"""The iteration: the CORK recurrence, its subspace, a step, a run and its verdict.

May touch: paramsolve, _linearization, _model, _strategies.
"""
