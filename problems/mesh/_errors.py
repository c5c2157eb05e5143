"""What a mesh raises."""

from paramsolve import InputError


class MeshError(InputError):
    """A mesh or its file cannot be used. The message names the cause and the remedy."""
