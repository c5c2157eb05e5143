"""The ``paramsolve`` command.

May touch: paramsolve, comparison, backends, problems, bem, _physics, _results, _sweeping.
"""

from ._main import main

__all__ = ["main"]
