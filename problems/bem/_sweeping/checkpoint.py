"""A folder from which an interrupted sweep resumes. Every file in it is written atomically."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from paramsolve import Array, Range, Result, StorageError, storage

from ...mesh import Mesh
from .._results.layout import read_result, write_result
from .mesh_error import Errors
from .request import Request

logger = logging.getLogger("paramsolve")

T = TypeVar("T")

# Sources whose sketches differ by less than this part of their size are the same but for rounding.
_SAME = 1e-11


def digest(*arrays: Any) -> str:
    """Return a hash of the bytes of some arrays."""
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()


def _fingerprint(request: Request, options: dict[str, Any]) -> dict[str, Any]:
    """Return what tells this job from all others. Folders of earlier releases hold these very digests."""
    scene, formulation, sources, given = (
        request.scene,
        request.formulation,
        request.excitation,
        request.operator,
    )
    sampled = np.round(scene.admittances(np.linspace(*request.band, 17)), 10) + 0
    lasting = ("method", "extraction", "shared_basis")
    return {
        "mesh": digest(scene.given.vertices, scene.given.triangles),
        "boundary": digest(*formulation.key, scene.zones, formulation.flux.dofs, sampled),
        "sources": digest(sources.kinds, sources.vectors, sources.amplitudes, sources.velocities),
        "operator": None if given is None else [*given.wavenumbers, given.tol],
        "band": list(request.band),
        "tol": request.tol,
        "solver settings": {name: str(options[name]) for name in lasting if name in options},
    }


def _sketch(request: Request) -> Array:
    """Return a few numbers for each source, which another processor's rounding hardly moves.

    Each row has the norm of some data, and the two parts of their sum with fixed, irregular phases.
    """
    sources, rows = request.excitation, []
    for data in (sources.kinds[:, None], sources.vectors, sources.amplitudes[:, None], sources.velocities):
        sums = data @ np.exp(1j * np.arange(data.shape[1]) ** 2)
        rows.append(np.column_stack([np.linalg.norm(data, axis=1), sums.real, sums.imag]))
    return np.vstack(rows)


def stage_name(request: Request) -> str:
    """Return the prefix of a stage's files. The whole band on the given mesh has none."""
    mesh = request.scene.mesh
    if mesh is request.whole.scene.mesh and request.band == request.whole.band:
        return ""
    return digest(mesh.vertices, mesh.triangles, request.band)[:12] + "."


def tensor_file(request: Request, band: str, share: int, shares: int) -> Path:
    """Return the file for one share of the operator of a sub-band."""
    assert request.folder is not None
    return request.folder / f"tensor-{band}-share-{share}-of-{shares}.h5"


def salvage(path: Path, read: Callable[[Path], T]) -> T | None:
    """Read a file of a checkpoint, or return None if it is missing or damaged."""
    try:
        return read(path) if path.exists() else None
    except StorageError as error:
        logger.warning("Computing a part of the checkpoint again: %s", error)
        return None


def remeshed_earlier(folder: Path, mesh: Mesh) -> Mesh | None:
    """Return what the first release's remesher made of a mesh, if a checkpoint holds that."""

    def read(path: Path) -> Mesh | None:
        with storage.open_file(path, "boundary operator") as file:
            return Mesh._read(file["surface/mesh"]) if file.attrs["version"] == 1 else None

    for path in sorted(folder.glob("tensor-*.h5"))[:1]:
        stored = salvage(path, read)
        if stored and any(
            text.startswith(f"remeshed from {len(mesh.triangles):,} ") for text in stored.repairs
        ):
            alike = np.allclose([stored.volume, stored.diameter], [mesh.volume, mesh.diameter], 0.05, 0)
            return stored if alike and abs(stored.center - mesh.center).max() < 0.01 * mesh.diameter else None
    return None


class Checkpoint:
    """Holds each finished run's result and the basis of the run under way, beside the worker's tensors.

    Without a folder it keeps nothing, and finds nothing.
    """

    def __init__(self, request: Request) -> None:
        self._request, self.folder = request, request.folder

    def open(self, options: dict[str, Any], split: dict[str, Any]) -> dict[str, Any]:
        """Claim the folder for a job, or check that it is that job's. Returns how the job was first split."""
        if self.folder is None:
            return split
        job, sketch = _fingerprint(self._request, options), _sketch(self._request)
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
            claim = {"version": storage.FORMAT_VERSION, "job": job, "split": split, "sketch": sketch.tolist()}
            with storage.atomic(path) as temporary:
                temporary.write_text(json.dumps(claim, indent=1))
        try:
            stored = json.loads(path.read_text())
            newer, other = stored["version"] > storage.FORMAT_VERSION, dict(stored["job"])
            sketched = np.array(stored.get("sketch", []), dtype=float)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StorageError(
                f"{path} is damaged, or not part of a checkpoint; give an empty folder"
            ) from error
        if newer:
            raise StorageError(f"the checkpoint {self.folder} is of a newer format; upgrade paramsolve")
        if sketched.shape == sketch.shape and (abs(sketched - sketch) <= _SAME * sketch[:, :1]).all():
            del job["sources"]
        if differing := [name for name, value in job.items() if other.get(name) != value]:
            raise StorageError(
                f"the checkpoint {self.folder} belongs to another job: it differs in {', '.join(differing)}. "
                "Repeat that job's settings, or give another folder"
            )
        for leftover in self.folder.glob(".????????????.partial.*"):
            leftover.unlink()
        return dict(stored["split"])

    def split(self, stage: str, split: dict[str, Any]) -> dict[str, Any]:
        """Return how a part of the job was first split."""
        name = f"split-{stage}h5"
        stored = self._load(name, "split", lambda file: dict(json.loads(storage.get_text(file, "split"))))
        if self.folder is not None and stored is None:
            with storage.write_file(self.folder / name, "split") as file:
                storage.put_text(file, split=json.dumps(split))
        return stored or split

    def errors(self, piece: str) -> Errors | None:
        """Return the errors of the mesh on a finished piece."""

        def read(file: storage.Group) -> Errors:
            wavenumbers, values, held, shares = storage.get(file, *Errors._fields)
            return Errors(wavenumbers, values, float(held), shares)

        return self._load(f"errors-{piece}.h5", "errors", read)

    def save_errors(self, piece: str, errors: Errors) -> None:
        """Store the errors of the mesh on a piece."""
        if self.folder is not None:
            with storage.write_file(self.folder / f"errors-{piece}.h5", "errors") as file:
                storage.put(file, **errors._asdict())

    def _load(self, name: str, kind: str, read: Callable[[storage.Group], T]) -> T | None:
        def from_file(path: Path) -> T:
            with storage.open_file(path, kind) as file:
                return read(file)

        return None if self.folder is None else salvage(self.folder / name, from_file)

    def begun(self, run: str) -> bool:
        """Return whether the folder holds anything of a run."""
        return self.folder is not None and any(
            (self.folder / f"{kind}-{run}.h5").exists() for kind in ("result", "basis")
        )

    def result(self, run: str, span: Range) -> Result | None:
        """Return the result of a finished run, unless an earlier release gave its piece another span."""
        stored = self._load(f"result-{run}.h5", "run", read_result)
        ends = [stored.model.pieces[0].start, stored.model.pieces[-1].stop] if stored else np.nan
        return stored if np.allclose(ends, [span.start, span.stop], 1e-9, 0) else None

    def save_result(self, run: str, result: Result) -> None:
        """Store a finished run in place of its basis."""
        if self.folder is not None:
            with storage.write_file(self.folder / f"result-{run}.h5", "run") as file:
                write_result(file, result)
            (self.folder / f"basis-{run}.h5").unlink(missing_ok=True)

    def bases(self, run: str) -> list[Array] | None:
        """Return the bases after the last finished iteration of a run."""
        return self._load(
            f"basis-{run}.h5", "basis", lambda file: storage.get(file, *map(str, range(len(file))))
        )

    def save_bases(self, run: str, bases: Sequence[Array]) -> None:
        """Store the bases of a run."""
        if self.folder is not None:
            with storage.write_file(self.folder / f"basis-{run}.h5", "basis") as file:
                storage.put(file, **{str(k): basis for k, basis in enumerate(bases)})
