"""The folder of a command's results, whose old set is replaced by the new one as a whole.

Its subfolder ``.paramsolve`` holds the lock, the record of the files that were written, and during a run the
new ones. Only a file that matches the record is ever replaced or removed.
"""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import click
import filelock

from paramsolve import InputError, StorageError, storage

from ._terminal import terminal
from ._unrecorded import UNFINISHED, earlier_results

SWEEP_FILE = "sweep.h5"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Folder:
    """A run calls :meth:`claim` before any long work, writes to :meth:`path`, and calls :meth:`finish`.

    The folder is given up when the running command ends.
    """

    def __init__(self, out: Path, overwrite: bool) -> None:
        self.out, self._overwrite, self._own = out, overwrite, out / ".paramsolve"
        self._new, self._old, self._journal = (self._own / name for name in ("new", "old", "moves.json"))
        self._lock: filelock.BaseFileLock | None = None
        self._made: list[Path] = []
        self._digests: dict[str, str] = {}
        self._unfinished: set[str] = set()
        self._earlier: list[str] = []
        """The recorded files that this run replaces or removes."""
        self._written: dict[str, Path] = {}
        """Where each result of this run is."""
        click.get_current_context().call_on_close(self._close)

    def _close(self) -> None:
        if self._lock is None:
            return
        with suppress(OSError, ValueError):
            self._clean()
            if self._written and set(self._earlier) - self._unfinished:
                terminal.warn(f"The earlier results in {self.out} are whole.")
        for path in self._written.values():
            if path.parent == self.out and path.name.endswith(SWEEP_FILE):
                terminal.warn(f"The sweep is kept as {path}, and evaluate or hrtf can write its results.")
        self._lock.release()
        with suppress(OSError):
            if not (self._own / "record.json").exists():
                Path(self._lock.lock_file).unlink(missing_ok=True)
            for folder in self._made:
                folder.rmdir()

    def claim(self, results: Sequence[str], resuming: bool = False, inputs: Iterable[Any] = ()) -> None:
        """Take the folder for a command whose results match some patterns, or refuse it.

        A run that is ``resuming`` may replace the sweep of an unfinished one.
        """
        self._results = results
        try:
            self._made = list(takewhile(lambda path: not path.exists(), [self._own, *self._own.parents]))
            self._own.mkdir(parents=True, exist_ok=True)
            (lock := filelock.FileLock(self._own / "lock")).acquire(timeout=0)
            self._lock = lock
            self._clean()
            self._new.mkdir()
        except filelock.Timeout:
            raise StorageError(
                f"another run is writing to {self.out}; wait for it, or choose another --out"
            ) from None
        except ValueError as error:
            raise StorageError(f"{self._journal} is damaged; check the results, and remove it") from error
        except OSError as error:
            raise StorageError(
                f"cannot write to {self.out}: {error.strerror}; choose another --out"
            ) from error
        self._read_record()
        self._earlier = [name for name in self._digests if self._is_result(name.removeprefix("new-"))]
        for name in self._earlier:
            spare = name in self._unfinished and (resuming or not name.endswith(SWEEP_FILE))
            if not (spare or self._overwrite):
                raise InputError(
                    f"{self.out} already holds results ({name}); choose another --out, or pass --overwrite"
                )
        replaced = {(self.out / name).resolve() for name in self._earlier}
        for path in filter(None, inputs):
            if Path(path).resolve() in replaced:
                raise InputError(f"the input {path} would be replaced by the results; choose another --out")

    def reserve(self, names: Iterable[str]) -> None:
        """Refuse the run if one of the files that it will write is there, and is no result."""
        for name in names:
            path = self.out / name
            blocked = path.parent if path.parent.is_file() else path
            if os.path.lexists(blocked) and name not in self._digests:
                raise InputError(
                    f"{blocked} is in the way of a result, and no earlier run wrote it, so --overwrite leaves"
                    " it; move it, or choose another --out"
                )

    def _is_result(self, name: str) -> bool:
        return any(fnmatchcase(name, pattern) for pattern in self._results)

    def _read_record(self) -> None:
        try:
            record = json.loads((self._own / "record.json").read_bytes())
            digests, self._unfinished = dict(record["sha256"]), set(record["unfinished"])
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            digests = {name: _digest(self.out / name) for name in earlier_results(self.out)}
            self._unfinished = set(digests) if (self.out / UNFINISHED).exists() else set()
        self._digests = {name: digest for name, digest in digests.items() if (self.out / name).is_file()}

    def path(self, name: str = "") -> Path:
        """Return where to write a result, a subfolder of results, or with no name any of them."""
        if name:
            self._written[name] = self._new / name
        return self._new / name

    def figure(self, figure: Any, name: str) -> None:
        """Write a plot."""
        figure.savefig(self.path(name), format="png")

    def summary(self, facts: dict[str, Any]) -> None:
        """Write summary.json."""
        self.path("summary.json").write_text(json.dumps(facts, indent=2) + "\n")

    def show(self, name: str) -> Path:
        """Put one file into the folder now, so that it stays if the run fails, and return its place.

        Beside a whole set of earlier results, its name starts with "new-" until the run has finished.
        """
        beside = self._is_result(name) and set(self._earlier) - self._unfinished
        shown = f"new-{name}" if beside else name
        self._swap({shown: self._written[name]}, [], finished=False)
        self._written[name] = self.out / shown
        return self._written[name]

    def finish(self) -> None:
        """Replace the earlier results by all that has been written, and say so."""
        files = {path.relative_to(self._new).as_posix(): path for path in sorted(self._new.rglob("*"))}
        names = [name for name in self._written | files if "/" not in name]
        self._swap(
            {name: path for name, path in (self._written | files).items() if path.is_file()}, self._earlier
        )
        self._written = {}
        terminal.say(
            f"Wrote {', '.join(name + '/' * (self.out / name).is_dir() for name in names)} to {self.out}"
        )

    def _swap(self, fresh: dict[str, Path], stale: list[str], finished: bool = True) -> None:
        """Move files in, and move out the stale ones and those that are replaced: all, or none."""
        staying = {name for name in (*fresh, *stale) if self.out / name in fresh.values()}
        moves, kept = [], []
        for name in sorted({*fresh, *stale} - staying):
            if (path := self.out / name).is_file() and self._digests.get(name) == _digest(path):
                moves.append((path, self._old / name))
            elif name in fresh and os.path.lexists(path):
                spare = (path.with_stem(f"{path.stem}.kept{k or ''}") for k in count())
                kept.append((path, next(each for each in spare if not os.path.lexists(each))))
        moves += kept + [(path, self.out / name) for name, path in fresh.items() if path != self.out / name]
        digests = {name: digest for name, digest in self._digests.items() if name not in {*stale, *staying}}
        digests |= {name: _digest(path) for name, path in fresh.items()}
        unfinished = (self._unfinished - set(fresh) if finished else self._unfinished | set(fresh)) & set(
            digests
        )
        record, following = self._own / "record.json", self._new / "record.json"
        following.write_text(json.dumps({"sha256": digests, "unfinished": sorted(unfinished)}, indent=1))
        moves += [(record, self._old / record.name)] * record.exists() + [(following, record)]
        self._move(moves)
        self._digests, self._unfinished = digests, unfinished
        for path, spare_path in kept:
            terminal.warn(f"{path} was not as a run had left it, so it is kept as {spare_path.name}.")
        with suppress(OSError):
            (self.out / UNFINISHED).unlink(missing_ok=True)
            for folder in {(self.out / name).parent for name in stale} - {self.out}:
                folder.rmdir()

    def _move(self, moves: list[tuple[Path, Path]]) -> None:
        """While the journal is there, :meth:`_clean` undoes the moves, even after a kill."""
        for source, _ in moves:
            if source.is_relative_to(self._new):
                with source.open("rb+") as file:
                    os.fsync(file.fileno())
        with storage.atomic(self._journal) as temporary:
            temporary.write_text(
                json.dumps([[str(path.relative_to(self.out)) for path in move] for move in moves])
            )
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.rename(source, target)
        self._journal.unlink()
        shutil.rmtree(self._old, ignore_errors=True)

    def _clean(self) -> None:
        """Undo the moves of a swap that has not ended, and remove what is left of a run."""
        if self._journal.exists():
            for move in reversed(json.loads(self._journal.read_bytes())):
                source, target = (self.out / name for name in move)
                inside = not any(".." in Path(name).parts or Path(name).is_absolute() for name in move)
                if inside and os.path.lexists(target) and not os.path.lexists(source):
                    os.rename(target, source)
            self._journal.unlink()
        for folder in (self._new, self._old):
            shutil.rmtree(folder, ignore_errors=True)
