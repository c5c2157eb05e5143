"""Tell the format of a file of matrices, and read it."""

from __future__ import annotations

import bz2
import gzip
import io
import re
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from paramsolve import InputError

from ..text import decode
from ._exports.arrays import read_matlab, read_numpy
from ._exports.lists import read_list
from ._exports.market import read_market
from ._exports.nastran import read_dmig, read_op4

_KINDS = (
    "Matrix Market (.mtx), MATLAB (.mat), NumPy (.npz, .npy), or an export of CalculiX (.sti, .mas, .dof), "
    "Abaqus (.mtx) or Nastran (DMIG cards, .op4)"
)
_DAMAGED = (
    ValueError, OSError, EOFError, KeyError, IndexError, TypeError, OverflowError, RuntimeError, struct.error,
    zipfile.BadZipFile, zlib.error, scipy.io.matlab.MatReadError,
)  # fmt: skip
# No packer shrinks a file of numbers by more.
_PACKED = 10_000


def read_matrices(path: Path) -> dict[str, Any]:
    """Return the arrays, ``Entries`` or ``RowLabels`` in a file, by name. A lone one has the name ""."""
    if not path.is_file():
        raise InputError(f"there is no file {str(path)!r}")
    try:
        found = _read(path)
    except _DAMAGED as error:
        raise InputError(f"cannot read {path}: {str(error).rstrip('.')}. Export it again") from error
    if found is None:
        raise InputError(f"{path} is not a file of matrices; give {_KINDS}")
    return found


def _read(path: Path) -> dict[str, Any] | None:
    with path.open("rb") as file:
        start, suffixes = file.read(1024), {suffix.lower() for suffix in path.suffixes}
    if start.startswith(b"\x93NUMPY"):
        return {"": np.load(path)}
    if start.startswith(b"PK"):
        return read_numpy(path)
    if start.startswith(b"# Created by Octave"):
        raise ValueError("it is in Octave's text format; write it with save -v7")
    hdf5, named = start[512:516] == b"\x89HDF", path.suffix.lower() == ".mat"
    if hdf5 or start.startswith(b"MATLAB") or (named and b"%matrixmarket" not in start.lower()):
        return read_matlab(path, hdf5)
    # An OP4 file starts with a record of 24 or 48 bytes, or as text with four numbers and a name.
    if ".op4" in suffixes or re.match(rb"[\x18\x30]\0\0\0|\0\0\0[\x18\x30]|( +-?\d+){4}[A-Z]\w* *1P,", start):
        return read_op4(path)
    opener: Any = (
        gzip.open if start.startswith(b"\x1f\x8b") else bz2.open if start.startswith(b"BZh") else open
    )
    with opener(path, "rb") as file:
        size = path.stat().st_size * (1 if opener is open else _PACKED)
        return _from_text(file, size, bool(suffixes & {".sti", ".mas"}))


def _from_text(file: IO[bytes], size: int, calculix: bool) -> dict[str, Any] | None:
    # A large Matrix Market file is plain ASCII, and is not held in memory.
    plain = re.match(rb"(?i)%+matrixmarket[ \w\t-]*\r?\n", file.read(1024))
    file.seek(0)
    if plain:
        return {"": read_market(file, size)}
    text = decode(file.read())
    if re.match(r"(?i)\s*%+matrixmarket", text):
        return {"": read_market(io.BytesIO(text.encode()), size)}
    if (found := read_list(text, calculix)) is not None:
        return {"": found}
    return read_dmig(text) if re.search(r"(?im)^dmig", text) else None
