"""A folder of results: claimed before any long work, and rid of earlier results after it."""

from __future__ import annotations

import json
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from paramsolve import InputError, StorageError, storage

from ._terminal import terminal

SWEEP_FILE = "sweep.h5"
# Marks a folder whose results are still being written.
UNFINISHED = ".unfinished"


class Folder:
    """Where results that match some patterns go. A run that is ``resuming`` may replace unfinished ones."""

    def __init__(
        self,
        out: Path,
        patterns: tuple[str, ...],
        overwrite: bool,
        resuming: bool = False,
        inputs: Sequence[Any] = (),
    ) -> None:
        self._out, self._written = out, list[Path]()
        self._earlier = sorted(path for pattern in patterns for path in out.glob(pattern))
        if self._earlier and not (overwrite or (resuming and (out / UNFINISHED).exists())):
            raise InputError(
                f"{out} already holds results ({self._earlier[0].name}); choose another --out, or pass"
                " --overwrite"
            )
        for path in filter(None, inputs):
            if Path(path).resolve() in [result.resolve() for result in self._earlier]:
                raise InputError(f"the input {path} would be replaced by the results; choose another --out")
        nearest = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
        try:
            # On Windows, the tempfile module tries new names without end in a folder that refuses them.
            (probe := nearest / f".{uuid.uuid4().hex}").touch(exist_ok=False)
            probe.unlink()
        except OSError as error:
            raise StorageError(f"cannot write to {out}: {error.strerror}; choose another --out") from error

    def path(self, name: str) -> Path:
        """Return where a result goes."""
        if not self._written:
            self._out.mkdir(parents=True, exist_ok=True)
            (self._out / UNFINISHED).touch()
        self._written.append(self._out / name)
        return self._written[-1]

    def keep(self, paths: list[Path]) -> None:
        """Note the files that were written into a folder from :meth:`path`."""
        self._earlier = sorted(set(self._earlier) - set(paths))

    def figure(self, figure: Any, name: str) -> None:
        """Write a plot."""
        with storage.atomic(self.path(name)) as temporary:
            figure.savefig(temporary, format="png")

    def summary(self, facts: dict[str, Any]) -> None:
        """Write summary.json."""
        with storage.atomic(self.path("summary.json")) as temporary:
            temporary.write_text(json.dumps(facts, indent=2) + "\n")

    def clear(self) -> None:
        """Remove the earlier results that were not replaced."""
        for stale in {self._out / UNFINISHED, *self._earlier} - set(self._written):
            stale.unlink(missing_ok=True)

    def finish(self) -> None:
        """Do that, and say what was written."""
        self.clear()
        names = [path.name + "/" * path.is_dir() for path in self._written]
        terminal.say(f"Wrote {', '.join(names)} to {self._out}")
