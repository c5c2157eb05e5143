"""What the acoustic solver raises and warns of."""

from paramsolve import ParamsolveError


class MemoryBudgetError(ParamsolveError, MemoryError):
    """A job would need more memory than it may take. Nothing has been built yet."""


class AcousticsWarning(UserWarning):
    """The job runs, but its answer may not be what was meant: a coarse mesh, a point inside the body."""
