"""The ``paramsolve`` command.

May touch: paramsolve, comparison, backends, problems, bem, _physics, _results, _sweeping, mesh, _formats.
"""

from ._main import main

__all__ = ["main"]
