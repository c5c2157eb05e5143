"""A shift strategy and a tolerance strategy of one's own, compared with the default."""

import numpy as np

from paramsolve.backends import IterativeSolver, fixed_preconditioner
from paramsolve.comparison import Cork, ReducedBasis, compare
from paramsolve.problems import fem


class WidestGap:
    """Put each shift in the middle of the widest gap between the earlier ones."""

    def next_shift(self, state):
        known = np.sort([state.span.start, state.span.stop, *(step.shift for step in state.history)])
        k = np.argmax(np.diff(known))
        return (known[k] + known[k + 1]) / 2


class Proportional:
    """Ask each solve for the digits that the model still lacks, and one more."""

    def inner_tolerance(self, state, system):
        return system.remaining * 0.1 * state.tol / state.residual


family = fem.helmholtz(cells=40).family
solver = IterativeSolver(family, preconditioner=fixed_preconditioner(family.matrices[0]))
methods = {
    "default": Cork(),
    "my strategies": Cork(shifts=WidestGap(), inner_tolerance=Proportional()),
    "reduced basis": ReducedBasis(),
}
table = compare(family, (0.0, 2.0), 1e-8, methods, solver=solver)
print(table)
table.plot_convergence().savefig("own_strategy.png")
