"""A folder from which an interrupted sweep resumes. Every file in it is written atomically."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from paramsolve import Array, Result, StorageError, storage
from paramsolve.backends.hierarchical import Team

from ._operator import BoundaryOperator
from ._results import read_result, write_result

logger = logging.getLogger("paramsolve")

T = TypeVar("T")


def digest(*arrays: Any) -> str:
    """Return a fingerprint of some arrays."""
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()


class Checkpoint:
    """Holds each sub-band's tensor, each finished run's result, and the basis of the run under way."""

    def __init__(self, folder: storage.Location) -> None:
        self.folder = Path(folder)

    def open(self, job: dict[str, Any], split: dict[str, Any]) -> dict[str, Any]:
        """Claim the folder for a job, or check that it is that job's. Returns how the job was first split."""
        path = self.folder / "job.json"
        if not path.exists():
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise StorageError(
                    f"cannot make the checkpoint folder {self.folder}: {error.strerror}"
                ) from error
            if any(next(self.folder.glob(f"{kind}-*.h5"), None) for kind in ("tensor", "result", "basis")):
                raise StorageError(
                    f"{self.folder} holds checkpoint files but no job.json; give an empty folder"
                )
            with storage.atomic(path) as temporary:
                temporary.write_text(
                    json.dumps({"version": storage.FORMAT_VERSION, "job": job, "split": split}, indent=1)
                )
        try:
            stored = json.loads(path.read_text())
            newer, other = stored["version"] > storage.FORMAT_VERSION, dict(stored["job"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StorageError(
                f"{path} is damaged, or not part of a checkpoint; give an empty folder"
            ) from error
        if newer:
            raise StorageError(f"the checkpoint {self.folder} is of a newer format; upgrade paramsolve")
        if differing := [name for name, value in job.items() if other.get(name) != value]:
            raise StorageError(
                f"the checkpoint {self.folder} belongs to another job: it differs in {', '.join(differing)}. "
                "Repeat that job's settings, or give another folder"
            )
        for leftover in self.folder.glob(".????????????.partial.*"):
            leftover.unlink()
        return dict(stored["split"])

    def _load(self, name: str, read: Callable[[Path], T]) -> T | None:
        path = self.folder / name
        try:
            return read(path) if path.exists() else None
        except StorageError as error:
            logger.warning("Computing a part of the checkpoint again: %s", error)
            return None

    @staticmethod
    def _tensor_name(band: str, team: Team) -> str:
        return f"tensor-{band}-share-{team.rank}-of-{team.size}.h5"

    def operator(self, band: str, team: Team, build: Callable[[], BoundaryOperator]) -> BoundaryOperator:
        """Load the operator of a sub-band if every process has its share, and else build and store it."""
        name = self._tensor_name(band, team)
        loaded = team.each(lambda: self._load(name, lambda path: BoundaryOperator.load(path, team)))
        if all(team.gather(partial(bool, loaded))) and loaded is not None:
            logger.info("Resuming with the stored tensor %s", name)
            return loaded
        del loaded
        operator = build()
        team.each(lambda: operator.save(self.folder / name))
        return operator

    def result(self, run: str) -> Result | None:
        """Return the result of a finished run."""

        def read(path: Path) -> Result:
            with storage.open_file(path, "run") as file:
                return read_result(file)

        return self._load(f"result-{run}.h5", read)

    def save_result(self, run: str, result: Result) -> None:
        """Store a finished run in place of its basis."""
        with storage.write_file(self.folder / f"result-{run}.h5", "run") as file:
            write_result(file, result)
        (self.folder / f"basis-{run}.h5").unlink(missing_ok=True)

    def bases(self, run: str) -> list[Array] | None:
        """Return the bases after the last finished iteration of a run."""

        def read(path: Path) -> list[Array]:
            with storage.open_file(path, "basis") as file:
                return storage.get(file, *map(str, range(len(file))))

        return self._load(f"basis-{run}.h5", read)

    def save_bases(self, run: str, bases: Sequence[Array]) -> None:
        """Store the bases of a run."""
        with storage.write_file(self.folder / f"basis-{run}.h5", "basis") as file:
            storage.put(file, **{str(k): basis for k, basis in enumerate(bases)})
