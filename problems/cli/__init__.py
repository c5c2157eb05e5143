"""The ``paramsolve`` command.

May touch: paramsolve, comparison, backends, hierarchical, problems, bem.
"""

from ._main import main

__all__ = ["main"]
