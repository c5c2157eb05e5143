"""All that the command line prints. Under MPI, only the first rank prints."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console

from paramsolve import progress_bar


class _Terminal(logging.Handler):
    """Prints results to standard output, and warnings, errors and progress to standard error."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.silent = False
        self._said: set[str] = set()
        settings: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False, "soft_wrap": True}
        self._out, self._err = Console(**settings), Console(stderr=True, **settings)

    def _print(self, console: Console, text: str, style: str | None = None) -> None:
        # Names come from files, and could hold terminal escapes or letters that cannot be encoded.
        plain = "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
        if not self.silent:
            console.print(plain.encode(console.encoding, "replace").decode(console.encoding), style=style)

    def say(self, text: str) -> None:
        """Print a result."""
        self._said.add(text)
        self._print(self._out, text)

    def warn(self, text: str) -> None:
        """Print a warning, unless it has been said."""
        if not any(text in said for said in self._said):
            self._said.add(text)
            self._print(self._err, text, "yellow")

    def error(self, text: str) -> None:
        """Print an error."""
        self._print(self._err, f"Error: {text}", "red")

    def emit(self, record: logging.LogRecord) -> None:
        # A command prints the verdict itself, with its own remedies.
        if not record.getMessage().startswith(("Converged:", "Missed ")):
            self.warn(record.getMessage())

    @contextmanager
    def capturing(self) -> Iterator[None]:
        """Show the library's warnings and log messages as plain lines."""
        logger, self.silent, self._said = logging.getLogger("paramsolve"), False, set()
        level = logger.level
        logger.addHandler(self)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing from")
                warnings.filterwarnings("ignore", "numpy.* size changed")
                warnings.showwarning = lambda message, *_, **__: self.warn(str(message))
                yield
        finally:
            logger.removeHandler(self)
            logger.setLevel(level)

    @contextmanager
    def progress(self) -> Iterator[Callable[[Any], None]]:
        """Give a callback that shows one bar for a whole sweep, or in a log a line now and then."""

        def show(report: Any) -> None:
            step = f"{'Building' if report.stage == 'build' else 'Solving'} {report.label}"
            left = "" if report.seconds_left is None else f"About {_duration(report.seconds_left)} left. "
            residual = "" if report.residual is None else f": residual {report.residual:.1e}"
            bar(report.overall, left + step + residual)

        with progress_bar(not self.silent, self._err) as bar:
            yield show


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


terminal = _Terminal()
