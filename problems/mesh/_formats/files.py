"""Read a mesh file of any supported format. Whatever goes wrong becomes a :class:`MeshError`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from paramsolve import Array

from .._errors import MeshError
from .._soup import Soup
from .gmsh import read_gmsh
from .nastran import read_nastran
from .obj import read_obj
from .ply import read_ply
from .stl import read_stl
from .vtk_legacy import read_vtk
from .vtk_xml import read_vtk_values, read_vtk_xml

T = TypeVar("T")
_READERS: dict[str, Callable[[bytes], Soup]] = {
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
    ".msh": read_gmsh,
    ".vtk": read_vtk,
    ".vtu": read_vtk_xml,
    ".vtp": read_vtk_xml,
    ".bdf": read_nastran,
    ".nas": read_nastran,
    ".fem": read_nastran,
}


def read_soup(path: Path) -> Soup:
    """Read the faces of a file, whose suffix names its format in any letter case."""
    return _read(path, _READERS)


def read_values(path: Path) -> tuple[Soup, dict[str, Array], dict[str, Array]]:
    """Read the faces of a file, its arrays at their vertices, and its fields."""
    try:
        return _read(path, dict.fromkeys((".vtu", ".vtp"), read_vtk_values))
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from error.__cause__


def _read(path: Path, readers: dict[str, Callable[[bytes], T]]) -> T:
    if not path.is_file():
        raise MeshError("it is a folder; give a mesh file" if path.is_dir() else "there is no such file")
    reader = readers.get(path.suffix.lower())
    if reader is None:
        raise MeshError(
            f"the format '{path.suffix}' is not supported; export a surface mesh as one of"
            f" {', '.join(readers)}"
        )
    try:
        data = path.read_bytes()
    except OSError as error:
        raise MeshError(f"it cannot be read ({error.strerror})") from error
    if not data.strip():
        raise MeshError("the file is empty; export the mesh again")
    try:
        return reader(data)
    except MeshError:
        raise
    except Exception as error:
        # A damaged file shows through whichever exception its parsing happens to meet.
        detail = f"{type(error).__name__}: {error}"[:200]
        raise MeshError(
            f"the file is truncated, damaged or not in the format of its suffix ({detail}); export it again"
        ) from error
