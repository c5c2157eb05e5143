"""Several parameters: one basis for P(mu, p) x = b(mu, p), on a range of mu and a box of p.

solve       the entry point
greedy      the loop: find a p at which the model is poor, sweep in mu there, add what the basis lacks
terms       the caller's family as a problem at each p, and as fixed terms with their functions
pool        the shared basis, and what a sweep or a correction adds to it
survey      where the model is measured
result      the result, and its message
model       the stored model, of x or of its outputs
small       the small problem for the coordinates, and ``along`` the same for many mu at one p
separation  the functions of mu and p, as sums of products that can be stored and differentiated
box         the positions in the unit cube that stand for mu and p

May touch: paramsolve, _krylov, _linearization, _model.
"""
