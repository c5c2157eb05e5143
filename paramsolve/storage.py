"""Versioned HDF5 files, written atomically. Back ends store their own objects through this module."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ._errors import InputError, StorageError
from ._types import Array

__all__ = ["FORMAT_VERSION", "Group", "Location", "atomic", "get", "open_file", "put", "write_file"]

FORMAT_VERSION = 1
"""The version of the file layout that this release writes, and the newest that it reads."""

Location: TypeAlias = str | os.PathLike[str]
Group: TypeAlias = Any
"""An ``h5py.Group``. h5py is imported on first use."""


@contextmanager
def atomic(path: Location) -> Iterator[Path]:
    """Give a temporary path that replaces ``path`` if the block succeeds, and is removed if not."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise StorageError(f"cannot write {path}: the folder {target.parent} does not exist; create it first")
    if target.is_dir():
        raise StorageError(f"cannot write {path}: it is a folder; give a file name")
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{target.suffix}")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error}. Any earlier file is unchanged") from error
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def write_file(path: Location, kind: str) -> Iterator[Group]:
    """Create a file that holds one object of the named kind."""
    import h5py

    # From HDF5 1.10 on, all metadata carries checksums.
    with atomic(path) as temporary, h5py.File(temporary, "w", libver=("v110", "v110"), locking=False) as file:
        file.attrs.update(format=np.bytes_("paramsolve"), kind=np.bytes_(kind), version=FORMAT_VERSION)
        yield file


@contextmanager
def open_file(path: Location, kind: str) -> Iterator[Group]:
    """Open a file of the named kind. Damage met inside the block becomes a :class:`StorageError`."""
    import h5py

    if not Path(path).is_file():
        raise StorageError(f"cannot read {path}: there is no such file")
    try:
        if not h5py.is_hdf5(path):
            raise StorageError(f"{path} is not a paramsolve file: it is empty, truncated or not HDF5")
        with h5py.File(path, "r", locking=False) as file:
            if _text(file.attrs.get("format")) != "paramsolve":
                raise StorageError(f"{path} is an HDF5 file, but not a paramsolve file")
            if (version := int(file.attrs["version"])) > FORMAT_VERSION:
                raise StorageError(
                    f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
                    "release reads; upgrade paramsolve"
                )
            if (found := _text(file.attrs["kind"])) != kind:
                raise StorageError(f"{path} holds a {found}, not a {kind}; load it as one")
            yield file
    except (StorageError, InputError):
        raise
    except (OSError, KeyError, ValueError, IndexError, RuntimeError, TypeError) as error:
        raise StorageError(
            f"{path} is truncated or damaged ({error}); restore it or compute it again"
        ) from error


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def put(group: Group, **arrays: Any) -> None:
    """Store arrays as datasets with checksums."""
    for name, value in arrays.items():
        array = np.asarray(value)
        group.create_dataset(name, data=array, fletcher32=bool(array.ndim and array.size))


def get(group: Group, *names: str) -> list[Array]:
    """Read datasets."""
    return [np.asarray(group[name][()]) for name in names]
