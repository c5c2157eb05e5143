"""The progress bar of a run. rich is imported on first use."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._strategies.state import RunState


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[RunState], None] | None]:
    """Give a function that shows a state on standard error: as a bar, or in a log as a line now and then."""
    if not shown:
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console, done = Console(stderr=True, highlight=False), 0.0
    live = console.is_terminal or console.is_jupyter

    def show(state: RunState) -> None:
        nonlocal done
        before, done = done, max(done, state.progress)
        text = f"{state.work.solves} solves, mu from {state.span.start:.4g} to {state.span.stop:.4g}"
        bar.update(task, completed=done, description=text)
        if not live and int(10 * done) > int(10 * before):
            console.print(f"{done:4.0%}. {text}")

    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=console, transient=True, disable=not live) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield show
