"""Put the results of several runs together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple, replace

from paramsolve import History, Iteration, ReducedModel, Result, Work


def total_work(parts: Sequence[Work]) -> Work:
    """Return the sum of some work."""
    return Work(*map(sum, zip(*map(astuple, parts), strict=True)))


def merge(results: Sequence[Result], combine: Callable[[Sequence[ReducedModel]], ReducedModel]) -> Result:
    """Return one result for runs on consecutive pieces (``join``) or on batches of sources (``stack``)."""
    steps: list[Iteration] = []
    solves = products = 0
    for index, result in enumerate(results):
        clock, piece = steps[-1].seconds if steps else 0.0, index * (combine == ReducedModel.join)
        steps += [
            replace(
                step,
                piece=piece,
                solves=step.solves + solves,
                products=step.products + products,
                seconds=step.seconds + clock,
            )
            for step in result.history
        ]
        solves, products = solves + result.solves, products + result.work.products
    worst = max(results, key=lambda result: (not result.converged, result.residual))
    residual = max(result.residual for result in results)
    summary = f"Converged: the residual is at most {residual:.1e} after {solves} solves."
    return Result(
        combine([result.model for result in results]),
        worst.status,
        summary if worst.converged and not worst.singularities else worst.message,
        worst.tol,
        residual,
        History(steps),
        total_work([result.work for result in results]),
        tuple(point for result in results for point in result.singularities),
        worst=worst.worst,
    )
