"""A folder from which an interrupted sweep resumes. Every file in it is written atomically.

A run is named ``[STAGE.]SUB_BAND.0-PIECE[-BASIS][+...]-FIRST_COLUMN[-DIGITS]``, with a plus for each further
attempt on a basis of sources, and the digits of any run in double precision. Released folders have these
names.
"""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from paramsolve import Array, Range, Result, StorageError, storage

from ...mesh._mesh import Mesh, read_mesh
from .._physics.scene import Band
from .._results.layout import read_result, write_result
from .interpolation import NARROW
from .job import MeshStage
from .mesh_error import MeshErrors

logger = logging.getLogger("paramsolve")

T = TypeVar("T")

# Sources whose sketches differ by less than this part of their size are the same but for rounding.
_SAME = 1e-11


class StageDivision(NamedTuple):
    """How a stage is divided."""

    bands: Sequence[Band]
    batch: int
    """The most sources in one batch."""
    width: float
    """That of the widest piece, in wavenumber times diameter."""

    @classmethod
    def read(cls, stored: dict[str, Any]) -> StageDivision:
        """The first release stored no width."""
        return cls(
            [(low, high) for low, high in stored["bands"]], stored["batch"], stored.get("width", NARROW)
        )


def digest(*arrays: Any) -> str:
    """Return a hash of the bytes of some arrays."""
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()


def _fingerprint(whole: MeshStage, options: dict[str, Any]) -> dict[str, Any]:
    """Return what tells this job from all others. Folders of earlier releases hold these very digests."""
    scene, formulation, sources, given = whole.scene, whole.formulation, whole.excitation, whole.job.operator
    sampled = np.round(scene.admittances(np.linspace(*whole.band, 17)), 10) + 0
    lasting = ("method", "extraction", "shared_basis")
    return {
        "mesh": digest(scene.given.vertices, scene.given.triangles),
        "boundary": digest(*formulation.key, scene.zones, formulation.flux.dofs, sampled),
        "sources": digest(sources.kinds, sources.vectors, sources.amplitudes, sources.velocities),
        "operator": None if given is None else [*given.wavenumbers, given.tol],
        "band": list(whole.band),
        "tol": whole.job.tol,
        "solver settings": {name: str(options[name]) for name in lasting if name in options},
    }


def _sketch(whole: MeshStage) -> Array:
    """Return a few numbers for each source, which another processor's rounding hardly moves.

    Each row has the norm of some data, and the two parts of their sum with fixed, irregular phases.
    """
    sources, rows = whole.excitation, []
    for data in (sources.kinds[:, None], sources.vectors, sources.amplitudes[:, None], sources.velocities):
        sums = data @ np.exp(1j * np.arange(data.shape[1]) ** 2)
        rows.append(np.column_stack([np.linalg.norm(data, axis=1), sums.real, sums.imag]))
    return np.vstack(rows)


def stage_name(stage: MeshStage) -> str:
    """Return the prefix of a stage's files. The whole band on the given mesh has none."""
    mesh = stage.scene.mesh
    if mesh is stage.whole.scene.mesh and stage.band == stage.whole.band:
        return ""
    return digest(mesh.vertices, mesh.triangles, stage.band)[:12] + "."


def salvage(path: Path, read: Callable[[Path], T]) -> T | None:
    """Read a file of a checkpoint, or return None if it is missing or damaged."""
    try:
        return read(path) if path.exists() else None
    except StorageError as error:
        logger.warning("Computing a part of the checkpoint again: %s", error)
        return None


def checkpoint_mesh(folder: storage.Location, mesh: Mesh) -> Mesh | None:
    """Return what the first release's remesher made of a mesh, if a checkpoint of that release holds it.

    Today's remesher gives another mesh, so such a checkpoint resumes only on this one.
    """

    def read(path: Path) -> Mesh | None:
        with storage.open_file(path, "boundary operator") as file:
            return read_mesh(file["surface/mesh"]) if file.attrs["version"] == 1 else None

    for path in sorted(Path(folder).glob("tensor-*.h5"))[:1]:
        stored = salvage(path, read)
        if stored and any(
            text.startswith(f"remeshed from {len(mesh.triangles):,} ") for text in stored.repairs
        ):
            alike = np.allclose([stored.volume, stored.diameter], [mesh.volume, mesh.diameter], 0.05, 0)
            return stored if alike and abs(stored.center - mesh.center).max() < 0.01 * mesh.diameter else None
    return None


class Checkpoint:
    """Holds the tensors, each finished run's result, and the bases of the runs under way. It has no state
    but its files. Without a folder it keeps nothing, and finds nothing.
    """

    def __init__(self, folder: storage.Location | None) -> None:
        self.folder = None if folder is None else Path(folder)

    def claim(self, whole: MeshStage, options: dict[str, Any], split: StageDivision) -> None:
        """Take the folder for a job, or check that it is that job's."""
        if self.folder is None:
            return
        job, sketch = _fingerprint(whole, options), _sketch(whole)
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
            claim = {
                "version": storage.FORMAT_VERSION,
                "job": job,
                "split": split._asdict(),
                "sketch": sketch.tolist(),
            }
            with storage.atomic(path) as temporary:
                temporary.write_text(json.dumps(claim, indent=1))
        try:
            stored = json.loads(path.read_text())
            newer, other = stored["version"] > storage.FORMAT_VERSION, dict(stored["job"])
            sketched = np.array(stored.get("sketch", []), dtype=float)
            StageDivision.read(stored["split"])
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

    def split(self, stage: str, planned: StageDivision) -> StageDivision:
        """Return how the stage of this name was first split, so that its files fit any later call."""
        if self.folder is None:
            return planned
        if not stage:
            return StageDivision.read(json.loads((self.folder / "job.json").read_text())["split"])
        name = f"split-{stage}h5"  # A stage's name ends in a dot.
        stored = self._load(
            name, "split", lambda file: StageDivision.read(json.loads(storage.get_text(file, "split")))
        )
        if stored is None:
            with storage.write_file(self.folder / name, "split") as file:
                storage.put_text(file, split=json.dumps(planned._asdict()))
        return stored or planned

    def tensor_file(self, sub_band: str, share: int, shares: int) -> Path | None:
        """Return the file for one process's share of the operator of a sub-band."""
        return self.folder and self.folder / f"tensor-{sub_band}-share-{share}-of-{shares}.h5"

    def errors(self, piece: str) -> MeshErrors | None:
        """Return the errors of the mesh on a finished piece."""

        def read(file: storage.Group) -> MeshErrors:
            wavenumbers, values, held, shares = storage.get(file, *MeshErrors._fields)
            return MeshErrors(wavenumbers, values, float(held), shares)

        return self._load(f"errors-{piece}.h5", "errors", read)

    def save_errors(self, piece: str, errors: MeshErrors) -> None:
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
