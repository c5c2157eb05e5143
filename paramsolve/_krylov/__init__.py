"""The method. Start reading at ``iteration.py``, which has the loop.

The recurrence is the paper's, and builds the basis Q. By default, x(mu) is then not the paper's GMRES iterate
but the vector in Q with the least true residual, which ``_model/small.py`` computes.

cover       cuts the range into pieces, and has a run solve each
iteration   the run on one piece: choose a shift, take a step, measure, stop
process     one step for all right-hand sides, with its inner solve
cork        the recurrence of the paper, for one right-hand side
basis       Q, and all work on vectors of length n
monitor     the true residual of a model, and the error of its outputs
adjoint     the same error from a sweep of the transposed problem
cutting     where a piece is cut, and which vectors each half keeps
verdict     whether a run has stalled, and whether it has converged
summary     the result, and its message
options     the arguments of ``solve``

May touch: paramsolve, _linearization, _model, _strategies.
"""
