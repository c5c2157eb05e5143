"""The progress bar. rich is imported on first use."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar(shown: bool = True, console: Any = None) -> Iterator[Callable[[float, str], None]]:
    """Give a function ``show(fraction, text)`` that reports on a long job, from any thread.

    A terminal or a notebook gets a bar that never falls. A log gets a line for each tenth of the job.

    Args:
        shown: Whether to show anything.
        console: A ``rich.console.Console``. By default, one for standard error.
    """
    if not shown:
        yield lambda fraction, text: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console, lock, done = console or Console(stderr=True, highlight=False), threading.Lock(), -1.0
    live = console.is_terminal or console.is_jupyter

    def show(fraction: float, text: str) -> None:
        nonlocal done
        with lock:
            before, done = done, max(done, fraction)
            bar.update(task, completed=done, description=text)
            if not live and 10 * done // 1 > 10 * before // 1:
                console.print(f"{done:4.0%}. {text}")

    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=console, transient=True, disable=not live) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield show
