"""The command ``compare``."""

from __future__ import annotations

import logging
import runpy
from pathlib import Path
from typing import Any

import click

from paramsolve import InputError, comparison

from . import _options as options
from ._folder import Folder
from ._terminal import terminal

_RESULTS = "comparison.csv", "convergence.png", "range.png"


def _load(problem: str, cells: int) -> tuple[Any, Any, Any]:
    """Return the family, the range and any outputs of a named problem."""
    if problem == "fem":
        from .. import fem

        return fem.helmholtz(cells).family, fem.RANGE, None
    if not Path(problem).is_file():
        raise InputError(f"the problem must be 'fem' or a Python file, and there is no file {problem!r}")
    names = runpy.run_path(problem)
    if "family" not in names:
        raise InputError(f"{problem} must define a variable 'family', and may define 'span'")
    return names["family"], names.get("span"), names.get("outputs")


@click.command()
@click.argument("problem", default="fem")
@click.option("--cells", type=int, default=100, help="Cells across the square, for the FEM benchmark.")
@click.option("--range", "span", type=float, nargs=2, metavar="LO HI", help="By default the problem's own.")
@options.tol(1e-8)
@click.option("--points", type=click.IntRange(1), default=200, help="How many solutions are wanted.")
@options.repeated(
    "--method", "wanted", "TEXT", "Run only the methods whose names hold this text. May be repeated."
)
@click.option("--no-memory", is_flag=True, help="Skip the second, traced run of each method.")
@click.option(
    "--outputs",
    "by_outputs",
    is_flag=True,
    help="Rank the methods at an equal error of the file's 'outputs'. --tol is that, over their peak.",
)
@options.folder
def compare(
    problem: str,
    cells: int,
    span: Any,
    tol: float,
    points: int,
    wanted: tuple[str, ...],
    no_memory: bool,
    by_outputs: bool,
    out: Path,
    overwrite: bool,
) -> None:
    """Compare CORK settings and rival methods on one problem.

    PROBLEM is "fem", the 2D Helmholtz benchmark, or a Python file that is run and defines "family" and
    "span".
    """
    folder = Folder(out, overwrite)
    folder.claim((*_RESULTS, "history-*.csv"))
    folder.reserve(_RESULTS)
    family, own, outputs = _load(problem, cells)
    if by_outputs and outputs is None:
        raise InputError("--outputs needs a Python file that defines a variable 'outputs'")
    every = comparison.default_methods(family, outputs=by_outputs)
    if unknown := [text for text in wanted if not any(text.lower() in name.lower() for name in every)]:
        raise InputError(f"no method is named like {unknown[0]!r}; they are: {'; '.join(every)}")
    methods = {
        name: method
        for name, method in every.items()
        if any(text.lower() in name.lower() for text in wanted or [""])
    }
    if span is None and own is None:
        raise InputError("give the range, by --range LO HI or as a variable 'span' in the file")
    # The table says how each run ended.
    logging.getLogger("paramsolve").setLevel(logging.ERROR)
    table = comparison.compare(
        family,
        span or own,
        tol,
        methods,
        points=points,
        memory=not no_memory,
        outputs=outputs if by_outputs else None,
    )
    terminal.say(str(table))
    table.write(folder.path())
    folder.finish()
