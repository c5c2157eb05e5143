"""Read named matrices from Matrix Market, MATLAB and NumPy files."""

from __future__ import annotations

import bz2
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from paramsolve import InputError

_KINDS = "Matrix Market (.mtx, also compressed), MATLAB (.mat), or NumPy (.npz, .npy)"
_DAMAGED = (
    ValueError, OSError, EOFError, KeyError, IndexError, TypeError, OverflowError, RuntimeError,
    zipfile.BadZipFile, zlib.error, scipy.io.matlab.MatReadError,
)  # fmt: skip


def read_matrices(path: Path) -> dict[str, Any]:
    """Return the numeric arrays in a file, whose kind is told by its content. A lone one has the name ""."""
    if not path.is_file():
        raise InputError(f"there is no file {str(path)!r}")
    with path.open("rb") as file:
        start = file.read(1024)
    try:
        if start.startswith(b"\x1f\x8b") or start.startswith(b"BZh"):
            return {"": _market((gzip if start[0] == 0x1F else bz2).decompress(path.read_bytes()))}
        if b"%matrixmarket" in start.lower():
            return {"": _market(path.read_bytes())}
        if start.startswith(b"\x93NUMPY"):
            return {"": np.load(path)}
        if start.startswith(b"PK"):
            return _numpy(path)
        if start[512:516] == b"\x89HDF":
            return dict(_matlab_hdf5(path))
        if start.startswith(b"# Created by Octave"):
            raise ValueError("it is in Octave's text format; write it with save -v7")
        if start.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
            return dict(_flattened(scipy.io.loadmat(path, appendmat=False), ""))
    except _DAMAGED as error:
        raise InputError(f"cannot read {path}: {str(error).rstrip('.')}. Export it again") from error
    raise InputError(f"{path} is not a file of matrices; give {_KINDS}")


def _market(text: bytes) -> Any:
    text = text.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    banner, _, body = text.lstrip().partition(b"\n")
    words = banner.lower().split()
    if b"pattern" in words:
        raise ValueError("it holds a pattern and no values")
    start = 0
    while body[start : start + 1] in (b"%", b"\n"):
        start = body.index(b"\n", start) + 1
    # SciPy would end a number at Fortran's exponent D or at a decimal comma, and say nothing.
    numbers = body[start:].translate(bytes.maketrans(b"dD", b"ee"))
    if stray := numbers.translate(None, b"0123456789+-.eE \t\n")[:8]:
        raise ValueError(
            f"its entries hold {stray.decode(errors='replace')!r}, and must be plain finite numbers"
        )
    # Fortran drops the letter from an exponent of three digits.
    numbers = re.sub(rb"(?<=[0-9.])(?=[+-][0-9]{3}\s)", b"e", numbers + b"\n")
    first = re.match(rb".*\n\s*(.*)", numbers)
    expected = 1 + 2 * (b"coordinate" in words) + (b"complex" in words)
    if first and len(first[1].split()) not in (0, expected):
        raise ValueError(
            f"its header asks for {expected} numbers in a line, and it has {first[1].decode()!r}"
        )
    clean = b" ".join([b"%%MatrixMarket", *words[1:]]) + b"\n" + numbers.rstrip() + b"\n"
    matrix = scipy.io.mmread(io.BytesIO(clean))
    if scipy.sparse.issparse(matrix) and b"general" not in words:
        places = matrix.row.astype(np.int64) * matrix.shape[1] + matrix.col
        half = len(places) - (len(places) - np.sum(matrix.row == matrix.col)) // 2
        if np.isin(places[half:], places[:half]).any():
            raise ValueError("it is declared symmetric, yet holds both triangles, which would count twice")
    return matrix


def _numpy(path: Path) -> dict[str, Any]:
    with np.load(path) as file:
        if {"format", "shape", "data"} <= set(file):
            return {"": scipy.sparse.load_npz(path)}
        try:
            return {name: value for name in file if _numeric(value := file[name])}
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise ValueError(
                "it holds pickled objects, which are not loaded. A sparse matrix needs a file of its own, "
                "from scipy.sparse.save_npz"
            ) from error


def _numeric(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "biufc"


def _flattened(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield MATLAB's matrices, and those in a structure as ``structure.field``."""
    for name, value in variables.items():
        if name.startswith("__"):
            continue
        if _numeric(value):
            yield prefix + name, value
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _flattened(fields, f"{prefix}{name}.")


def _matlab_hdf5(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield the matrices of a file of version 7.3, which stores each one transposed."""
    import h5py

    def values(dataset: Any) -> Any:
        array = dataset[()]
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def walk(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for name, item in group.items():
            if (
                name.startswith("#")
                or item.attrs.get("MATLAB_class") in (b"char", b"cell")
                or "MATLAB_empty" in item.attrs
            ):
                continue
            if "MATLAB_sparse" in item.attrs:
                starts = item["jc"][()].astype(np.int64)
                entries = (values(item["data"]), item["ir"][()].astype(np.int64)) if starts[-1] else ([], [])
                shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
                matrix = scipy.sparse.csc_array((*entries, starts), shape)
                matrix.check_format()
                yield prefix + name, matrix
            elif isinstance(item, h5py.Group):
                yield from walk(item, f"{prefix}{name}.")
            elif _numeric(array := values(item)):
                yield prefix + name, array.T

    with h5py.File(path, "r") as file:
        yield from walk(file, "")
