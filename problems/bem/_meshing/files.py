"""Read a mesh file of any supported format. Whatever goes wrong becomes a :class:`MeshError`."""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from paramsolve import Array

from .._errors import MeshError
from .cells import surface
from .gmsh import read_gmsh
from .plain import read_obj, read_stl
from .polydata import read_polydata
from .soup import Soup, from_faces
from .text import decode


def _meshio(module: str, data: bytes) -> Any:
    """Call one of meshio's readers. ``meshio.read`` itself exits the process on a bad file."""
    import meshio

    chatter = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(),
        contextlib.redirect_stderr(chatter),
    ):
        warnings.simplefilter("ignore")
        path = Path(folder) / "mesh"
        path.write_bytes(data)
        mesh = getattr(meshio, module).read(str(path))
    if "cannot handle" in chatter.getvalue():
        raise MeshError(
            "it holds cells of a type that cannot be read, such as triangle strips; export plain triangles"
        )
    return mesh


def _labelled(mesh: Any, key: str | None) -> dict[str, list[Array]]:
    """Return a region for each value of an integer cell array."""
    blocks = [np.ravel(block) for block in mesh.cell_data.get(key, [])]
    if [len(block) for block in blocks] != [len(cells) for cells in mesh.cells]:
        return {}
    return {
        str(int(label)): [block == label for block in blocks] for label in np.unique(np.concatenate(blocks))
    }


def _read_vtk(data: bytes, module: str) -> Soup:
    if module == "vtu" and b'encoding="raw"' not in data:
        data = re.sub(r"^\s*<\?xml.*?\?>", "", decode(data)).strip().encode()
    elif module == "vtk":
        if not re.search(rb"(?im)^BINARY\s*$", data[:1024]):
            data = (re.sub(r"[ \t]*\n[ \t]*", "\n", decode(data).strip()) + "\n").encode()
        data = re.sub(rb"\n[^\n]*", b"\ntitle", data, count=1)
        if re.search(rb"(?i)DATASET\s+POLYDATA", data[:1024]):
            return read_polydata(data)
    mesh = _meshio(module, data)
    key = next(
        (
            key
            for key in mesh.cell_data
            if key.lower() in ("region", "regionid", "cellentityids", "gmsh:physical")
        ),
        None,
    )
    return surface(mesh, _labelled(mesh, key))


def _read_nastran(data: bytes) -> Soup:
    """Read bulk data. Property numbers are regions."""
    text = decode(data).upper()
    bulk = re.split(r"(?m)^\s*BEGIN\s+BULK.*$", text)[-1]
    lines = [line.partition("$")[0].rstrip().expandtabs(8) for line in bulk.split("\n")]
    if any(line.startswith("INCLUDE") for line in lines):
        raise MeshError("it has INCLUDE statements; write the whole model to one file")
    cards = [re.sub(r"^CTRIAR", "CTRIA3", re.sub(r"^CQUADR", "CQUAD4", line)) for line in lines if line]
    mesh = _meshio("nastran", "\n".join(["BEGIN BULK", *cards, "ENDDATA", ""]).encode("ascii", "replace"))
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        raise MeshError("some GRID cards use a local coordinate system; export in the basic system")
    return surface(mesh, _labelled(mesh, "nastran:ref"))


def _read_ply(data: bytes) -> Soup:
    """Read PLY by trimesh, which takes any extra properties, or by meshio, which takes mixed polygons."""
    from trimesh.exchange.ply import load_ply

    if not re.search(rb"format\s+binary", data[:1024]):
        data = (re.sub(r"[ \t]*\n\s*", "\n", decode(data).strip()) + "\n").encode()
    end = re.search(rb"end_header\r?\n", data)
    if end is None:
        raise MeshError("the file is truncated, or not PLY: its header has no end")
    lines = [
        line.strip()
        for line in data[: end.end()].splitlines()
        if not line.strip().startswith((b"comment", b"obj_info"))
    ]
    header = b"\n".join(lines) + b"\n"
    count = re.search(rb"element\s+face\s+(\d+)", header)
    if count is None or not int(count[1]):
        raise MeshError("the file holds points but no faces; reconstruct a surface first")
    data = header + data[end.end() :]
    try:
        raw = load_ply(io.BytesIO(data), fix_texture=False, skip_materials=True)
        vertices, lists = raw["vertices"], raw["metadata"]["_ply_raw"]["face"]["data"]
        name = "vertex_indices" if b"vertex_indices" in header else "vertex_index"
        rows = lists[name] if isinstance(lists, dict) else lists[name]["f1"]
        faces = [np.ravel(face).astype(int).tolist() for face in rows]
    except (ValueError, IndexError, KeyError):
        if b"format ascii" in header:
            raise
        mesh = _meshio("ply", data)
        vertices, faces = mesh.points, [face for block in mesh.cells for face in block.data.tolist()]
    if len(faces) != int(count[1]) or min(map(len, faces)) < 3:
        raise MeshError(
            f"the file is truncated: its header counts {int(count[1]):,} faces, and fewer are whole"
        )
    return from_faces(np.asarray(vertices, dtype=float), faces, {})


_READERS: dict[str, Callable[[bytes], Soup]] = {
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": _read_ply,
    ".msh": partial(read_gmsh, load=partial(_meshio, "gmsh")),
    ".vtk": partial(_read_vtk, module="vtk"),
    ".vtu": partial(_read_vtk, module="vtu"),
    ".bdf": _read_nastran,
    ".nas": _read_nastran,
    ".fem": _read_nastran,
}


def read_soup(path: Path) -> Soup:
    """Read the faces of a file, whose suffix names its format in any letter case."""
    if not path.is_file():
        raise MeshError("it is a folder; give a mesh file" if path.is_dir() else "there is no such file")
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise MeshError(
            f"the format '{path.suffix}' is not supported; export a surface mesh as one of"
            f" {', '.join(_READERS)}"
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
        # The libraries report a damaged file through any exception that their parsing happens to meet.
        detail = f"{type(error).__name__}: {error}"[:200]
        raise MeshError(
            f"the file is truncated, damaged or not in the format of its suffix ({detail}); export it again"
        ) from error
