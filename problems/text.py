"""Text that users bring and read: files in any common encoding, tables of points, and places in words."""

from ._point_table import read_points
from ._points import named, place
from ._text import decode

__all__ = ["decode", "named", "place", "read_points"]
