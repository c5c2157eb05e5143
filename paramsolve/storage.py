"""Versioned HDF5 files, written atomically. Back ends store their own objects through this module."""

from __future__ import annotations

import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ._errors import InputError, StorageError
from ._types import Array

__all__ = [
    "FORMAT_VERSION",
    "Group",
    "Location",
    "atomic",
    "get",
    "get_text",
    "open_file",
    "put",
    "put_text",
    "write_file",
]

FORMAT_VERSION = 4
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
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
        _sync_folder(target.parent)
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error}. Any earlier file is unchanged") from error
    finally:
        temporary.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """Make a rename last through a loss of power. Windows and some file systems offer no way to."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


@contextmanager
def write_file(path: Location, kind: str) -> Iterator[Group]:
    """Create a file that holds one object of the named kind."""
    import h5py

    # From HDF5 1.10 on, object headers carry checksums. Without a chunk cache a full disk fails the write
    # itself, and not a later flush, which crashes the process.
    options = {"libver": ("v110", "v110"), "locking": False, "rdcc_nbytes": 0}
    with atomic(path) as temporary:
        file = h5py.File(temporary, "w", **options)
        try:
            put_text(file, format="paramsolve", kind=kind)
            file.attrs["version"] = FORMAT_VERSION
            yield file
        finally:
            try:
                file.close()
            except RuntimeError as error:
                # h5py raises this if it cannot write what it has held back.
                raise OSError(error) from error


@contextmanager
def open_file(path: Location, kind: str) -> Iterator[Group]:
    """Open a file of the named kind. Damage met inside the block becomes a :class:`StorageError`."""
    import h5py

    if not Path(path).is_file():
        raise StorageError(f"cannot read {path}: there is no such file")
    try:
        if not h5py.is_hdf5(path):
            raise StorageError(f"{path} is not a paramsolve file: it is empty, truncated or not HDF5")
        try:
            opened = h5py.File(path, "r", locking=False)
        except OSError:
            # If the caller has the file open too, HDF5 insists on the same locking.
            opened = h5py.File(path, "r")
        with opened as file:
            if "format" not in file.attrs or get_text(file, "format") != "paramsolve":
                raise StorageError(f"{path} is an HDF5 file, but not a paramsolve file")
            if (version := int(file.attrs["version"])) > FORMAT_VERSION:
                raise StorageError(
                    f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
                    "release reads; upgrade paramsolve"
                )
            if (found := get_text(file, "kind")) != kind:
                article = "an" if found[:1] in "aeiou" else "a"
                raise StorageError(f"{path} holds {article} {found}, which is no {kind}; load it as that")
            yield file
    except (StorageError, InputError):
        raise
    except (OSError, KeyError, ValueError, IndexError, RuntimeError, TypeError) as error:
        raise StorageError(
            f"{path} is truncated or damaged ({error}); restore it or compute it again"
        ) from error


def put_text(group: Group, **texts: str) -> None:
    """Store texts as attributes of fixed length. Those of variable length would have no checksum."""
    group.attrs.update({name: np.bytes_(text.encode()) for name, text in texts.items()})


def get_text(group: Group, name: str) -> str:
    """Read a text attribute."""
    value = group.attrs[name]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def put(group: Group, **arrays: Any) -> None:
    """Store arrays as datasets with checksums."""
    from h5py import h5d, h5p, h5s, h5t

    for name, value in arrays.items():
        array = np.asarray(value)
        if array.ndim:
            dataset = group.create_dataset(name, data=array, fletcher32=bool(array.size))
            # Fletcher-32 passes a chunk that is all zeros, as a crash or a full disk can leave one.
            dataset.attrs["crc32"] = np.uint32(_checksum(array))
            continue
        # A scalar can have no filter, but the compact layout puts it under the checksum of its header.
        layout = h5p.create(h5p.DATASET_CREATE)
        layout.set_layout(h5d.COMPACT)
        kind = h5t.py_create(array.dtype, logical=True)
        h5d.create(group.id, name.encode(), kind, h5s.create(h5s.SCALAR), dcpl=layout)
        group[name][()] = array


def get(group: Group, *names: str) -> list[Array]:
    """Read datasets, and check them."""
    arrays = [np.asarray(group[name][()]) for name in names]
    for name, array in zip(names, arrays, strict=True):
        if "crc32" in group[name].attrs and group[name].attrs["crc32"] != _checksum(array):
            raise StorageError(
                f"{group.file.filename} is damaged (the checksum of {group[name].name} is wrong); restore it"
                " or compute it again"
            )
    return arrays


def _checksum(array: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
