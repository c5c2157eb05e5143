"""Numbers from text or bytes. No count that a file declares is believed beyond the data that it holds."""

from __future__ import annotations

import struct
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from paramsolve import Array

from .._errors import MeshError

TOO_SHORT = "the file is truncated or damaged: it holds less than it counts. Copy or export it again"


def _hint(words: str) -> str:
    return "use a decimal point, not a comma" if "," in words else "the file is truncated or damaged"


def parse(text: str | bytes) -> Array:
    """Return the numbers between white space, or name the first word that is none."""
    if not text or text.isspace():
        return np.zeros(0)
    try:
        with warnings.catch_warnings():
            # Before version 2.3, NumPy stops at a bad word with a warning alone.
            warnings.simplefilter("error", DeprecationWarning)
            return np.fromstring(text, sep=" ")
    except (ValueError, DeprecationWarning):
        pass
    values = []
    for word in (text if isinstance(text, str) else text.decode(errors="replace")).split():
        try:
            values.append(float(word.lower().replace("d", "e").replace("\N{MINUS SIGN}", "-")))
        except ValueError:
            raise MeshError(f"{word[:40]!r} stands where a number should; {_hint(word)}") from None
    return np.array(values)


def whole(values: Array) -> Array:
    """Return counts or indices as integers."""
    if values.dtype.kind == "f" and not (good := (values == np.rint(values)) & (abs(values) <= 2**53)).all():
        raise MeshError(
            f"{values[~good][0]:g} stands where a whole number should; the file is truncated or damaged"
        )
    return values.astype(np.int64, copy=False)


def coordinates(rows: list[str]) -> Array:
    """Return the first three numbers of each row, or name the first row that has none."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            points = np.loadtxt(rows, usecols=(0, 1, 2), ndmin=2, comments=None)
        if len(points) == len(rows):
            return points
    except ValueError:
        pass
    points = np.empty((len(rows), 3))
    for index, row in enumerate(rows):
        try:
            points[index] = parse(" ".join(row.split()[:3])).reshape(3)
        except ValueError:
            raise MeshError(
                f"vertex {index + 1} is '{row.strip()[:80]}', not three numbers; {_hint(row)}"
            ) from None
    return points


class Stream:
    """The numbers of a file in order. Types go by the codes of :mod:`struct`, which text ignores."""

    def __init__(self, data: bytes | str, order: str | None, start: int = 0) -> None:
        """``order`` is "<" or ">" for binary data, and None for text."""
        self._order, self.at = order, start
        self._data: Any = data if order else parse(data).view(np.uint8)

    def _format(self, code: str) -> str:
        return self._order + code if self._order else "=d"

    def _size(self, code: str) -> int:
        return struct.calcsize(self._format(code))

    def _advance(self, size: int) -> int:
        """Pass over some bytes, and return where they start."""
        if not 0 <= size <= len(self._data) - self.at:
            raise MeshError(TOO_SHORT)
        self.at += size
        return self.at - size

    def _strided(self, code: str, start: int, shape: tuple[int, ...], strides: tuple[int, ...]) -> Array:
        return np.ndarray(shape, self._format(code), self._data, start if all(shape) else 0, strides)

    @staticmethod
    def _typed(code: str, values: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return values.astype(float) if code in "fd" else whole(values)

    @property
    def finished(self) -> bool:
        """Whether nothing but padding is left."""
        return (
            not bytes(self._data[self.at :]).strip(b"\0 \r\n") if self._order else self.at == len(self._data)
        )

    def take(self, code: str, count: int) -> Array:
        """Return the next numbers."""
        return self.rows([(code, 1)], count)[0][:, 0]

    def count(self, code: str) -> int:
        """Return the next number, which is whole."""
        return int(self.take(code, 1)[0])

    def rows(self, fields: Sequence[tuple[str, int]], count: int) -> list[Array]:
        """Return the next rows, which are made of fields (code, width): an array (count, width) for each."""
        step = sum(self._size(code) * width for code, width in fields)
        start, columns = self._advance(step * int(count)), []
        for code, width in fields:
            columns.append(
                self._typed(code, self._strided(code, start, (count, width), (step, self._size(code))))
            )
            start += self._size(code) * width
        return columns

    def records(self, fields: Sequence[tuple[str | None, str]], count: int) -> list[tuple[Array, Array]]:
        """Return (sizes, values) for each field of the next records.

        A field is (None, code) for one number, or a list: the code of its length, and that of its values.
        """
        if not 0 <= count <= len(self._data):
            raise MeshError(TOO_SHORT)
        start, layout = self.at, []
        for (prefix, code), (sizes, _) in zip(fields, self._walk(fields, min(count, 1)), strict=True):
            layout += [(prefix, 1)] * bool(prefix) + [(code, int(sizes.sum()))]
        # As a rule all lists are as long as those of the first record.
        self.at, found = start, []
        try:
            columns = iter(self.rows(layout, count))  # type: ignore[arg-type]
            for prefix, _ in fields:
                sizes, values = next(columns)[:, 0] if prefix else np.ones(count, dtype=int), next(columns)
                if (sizes != values.shape[1]).any():
                    break
                found.append((sizes, values.ravel()))
            else:
                return found
        except MeshError:
            pass
        self.at = start
        return self._walk(fields, count)

    def _walk(self, fields: Sequence[tuple[str | None, str]], count: int) -> list[tuple[Array, Array]]:
        """Do what :meth:`records` does, with a look at the length of each list."""
        plan = [(prefix and struct.Struct(self._format(prefix)), self._size(code)) for prefix, code in fields]
        at, starts, sizes = self.at, [], []
        for _ in range(count if fields else 0):
            for prefix, step in plan:
                size = 1
                if prefix:
                    if (
                        at + prefix.size > len(self._data)
                        or not 0 <= (size := prefix.unpack_from(self._data, at)[0]) < 2**31
                    ):
                        raise MeshError(TOO_SHORT)
                    at += prefix.size
                starts.append(at)
                sizes.append(size)
                at += int(size) * step
        self._advance(at - self.at)
        found = []
        for k, (_, code) in enumerate(fields):
            own, step = whole(np.array(sizes[k :: len(fields)], dtype=float)), self._size(code)
            places = np.repeat(
                np.array(starts[k :: len(fields)], dtype=int) - step * (np.cumsum(own) - own), own
            )
            anywhere = self._strided(code, 0, (max(len(self._data) - step + 1, 0),), (1,))
            found.append((own, self._typed(code, anywhere[places + step * np.arange(len(places))])))
        return found
