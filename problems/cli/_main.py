"""The command group, and how errors become exit codes."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import NoReturn

import click

import paramsolve

from ._acoustics import evaluate, inspect, scatter
from ._compare import compare
from ._hrtf import hrtf
from ._sweep import sweep
from ._terminal import terminal

_LEAST_ADDRESSES = 400e6


@click.group(
    commands=[scatter, inspect, evaluate, hrtf, sweep, compare],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(paramsolve.__version__, prog_name="paramsolve", message="%(prog)s %(version)s")
def command() -> None:
    """Frequency sweeps of meshes and of matrices, and comparisons of solvers for P(mu) x = b(mu)."""
    from paramsolve.backends.limits import free_addresses

    # With less, loading the libraries can abort the process or hang it.
    if (free := free_addresses()) < _LEAST_ADDRESSES:
        raise MemoryError(
            f"ulimit leaves {free / 1e6:.0f} MB, and {_LEAST_ADDRESSES / 1e6:.0f} MB are needed to start"
        )


def _with_notes(text: str, error: BaseException) -> str:
    notes = getattr(error, "__notes__", [])
    return " ".join([text.rstrip(".") + "." * bool(notes), *notes])


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command.

    The exit code is 1 if the tolerance was missed, and 2 for input that cannot be used.
    """
    with terminal.capturing():
        try:
            code = command.main(arguments, prog_name="paramsolve", standalone_mode=False)
        except click.ClickException as error:
            error.show()
            code = 2
        except (paramsolve.ParamsolveError, OSError) as error:
            terminal.error(_with_notes(str(error), error))
            code = 2
        except MemoryError as error:
            terminal.error(
                _with_notes(f"out of memory ({error}); raise the limit, or make the job smaller", error)
            )
            code = 2
        except click.Abort:
            resumes = any(word.partition("=")[0] == "--checkpoint" for word in arguments or sys.argv)
            terminal.error("interrupted" + "; the same command resumes from its checkpoint" * resumes)
            code = 130
    sys.exit(code or 0)
