"""Type aliases shared by the whole package."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array. Docstrings give the shape."""

ArrayFunction: TypeAlias = Callable[[Array], Array]
