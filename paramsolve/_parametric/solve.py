"""The entry point for several parameters."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .._errors import check_count, untraced
from .._krylov.options import Options, checked_output_tol
from .._protocols import AffineFamily
from .._ranges import Range
from .box import Box
from .greedy import GreedySearch
from .result import ParametricResult
from .terms import Slices


@untraced()
def solve_parametric(
    family: AffineFamily,
    span: Range | ArrayLike,
    bounds: Any,
    tol: float = 1e-6,
    *,
    outputs: Any = None,
    output_tol: float | None = None,
    equilibrate: bool = True,
    max_sweeps: int = 100,
    progress: bool = False,
    throw: bool = True,
) -> ParametricResult:
    """Solve P(mu, p) x = b(mu, p) for all mu in a range and all p in a box, by sweeps at a few p.

    A positive pair whose ends differ by a factor of 20 or more is searched logarithmically. An
    :class:`Interval` or a :class:`LogInterval` in its place is taken as it is.

    Args:
        family: For example a :class:`paramsolve.backends.ParametricFamily`.
        span: That of mu: a pair (start, stop), or a :class:`Range`.
        bounds: A pair (lowest, highest) for each entry of p, and at most 8. The work rises steeply with them.
        tol: The bound on the true relative residual, as for :func:`solve`. A box cannot be searched in full,
            so the result says where it was checked.
        outputs: C, of shape (q, n), dense or sparse, or a smooth function of mu and p that returns it.
        output_tol: The bound on the estimated error of each entry of C x, as for :func:`solve`.
        equilibrate: Whether to scale rows and unknowns whose sizes differ. All p share the scales of the
            first sweep.
        max_sweeps: The limit on the values of p at which the range is swept.
        progress: Whether to show a progress bar on standard error.
        throw: Whether to raise when a tolerance is missed.

    Raises:
        ConvergenceError: A tolerance was missed. Its ``result`` holds the partial model.
        KeyboardInterrupt: As ever on Ctrl-C. After the first sweep, it has such a ``result`` too.
        InputError: An argument is invalid.
        ApproximationError: A function is not smooth enough in mu and p to be stored.
    """
    output_tol = checked_output_tol(output_tol, outputs)
    options = Options(tol, output_tol=output_tol, equilibrate=equilibrate, progress=progress)
    box, limit = Box.of(span, bounds), check_count("max_sweeps", max_sweeps)
    return GreedySearch(Slices(family, box, outputs), box, options, limit).advance(tol, None, throw)
