"""The files of NumPy and MATLAB."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse


def read_numpy(path: Path) -> dict[str, Any]:
    """Return the dense arrays of an archive by name, or its one sparse matrix."""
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


def read_matlab(path: Path, hdf5: bool) -> dict[str, Any]:
    """Return the numeric variables of a MATLAB file."""
    return dict(_matlab_hdf5(path) if hdf5 else _flattened(scipy.io.loadmat(path, appendmat=False), ""))


def _flattened(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield MATLAB's matrices, those in a structure as ``structure.field``, and cells as ``name{1}``."""
    for name, value in variables.items():
        if name.startswith("__"):
            continue
        if _numeric(value):
            yield prefix + name, value
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _flattened(fields, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype == object:
            yield from _flattened({f"{name}{{{k + 1}}}": cell for k, cell in enumerate(value.flat)}, prefix)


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
