"""The solver's verdict, with the remedies of Python replaced by those that a command has."""

from __future__ import annotations

import click

from paramsolve import Result, Status

_LOOSEN = ["loosen --tol", "loosen --output-tol"]
_REMEDIES = {
    Status.MAX_ITERATIONS: ["raise --max-iterations", "sweep a narrower band"],
    Status.ROUNDING_LIMIT: [*_LOOSEN, "sweep a narrower band"],
    Status.APPROXIMATION_LIMIT: [*_LOOSEN, "raise --memory", "sweep a narrower band"],
    Status.SINGULAR: ["check the model and its boundary conditions", "leave that frequency out"],
}
_OTHERWISE = ["check the model and its units", "loosen --tol", "sweep a narrower band"]


def verdict(result: Result) -> str:
    """Return the message of a result, for the command that is running."""
    facts = result.message.partition(" Remedy: ")[0].replace("output_tol", "--output-tol")
    if result.converged:
        return facts
    flags = {flag for option in click.get_current_context().command.params for flag in option.opts}
    if "--tol" not in flags:
        return f"{facts} Remedy: run the sweep again, as it advised."
    # Only one of the two tolerances has been missed.
    flags.discard("--tol" if facts.startswith("Missed --output-tol") else "--output-tol")
    remedies = [
        text
        for text in _REMEDIES.get(result.status, _OTHERWISE)
        if "--" not in text or text.split()[-1] in flags
    ]
    remedies += ["leave out --galerkin"] * bool(click.get_current_context().params.get("galerkin"))
    remedies += ["leave out an output that is zero but for rounding"] * ("--output-tol" in flags)
    return f"{facts} Remedy: {', or '.join(remedies)}."
