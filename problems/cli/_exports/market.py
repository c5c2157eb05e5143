"""Matrix Market files, through SciPy. Its parser ends a number at any stray character, and says nothing."""

from __future__ import annotations

import io
import re
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

_BLOCK = 1 << 18
_DIGITS, _SIGNS = b"0123456789", b"+-.eE \t\r\n"
_SHORT = re.compile(rb"\.[-+.]")
_FORTRAN = bytes.maketrans(b"dD", b"ee")


def with_plain_exponents(text: bytes) -> bytes:
    """Rewrite Fortran's 1.5D+02, and its 1.5-102, which drops the letter to make room for three digits."""
    text = text.translate(_FORTRAN)
    marks = text.translate(None, _DIGITS)
    if b".-" in marks or b".+" in marks:
        text = re.sub(rb"(?<=[0-9.])(?=[+-][0-9]{3}(?![^\s,]))", b"e", text)
    return text


def _mended(block: bytes) -> bytes:
    """Return whole lines without comments, Fortran's exponents and the plus signs that SciPy refuses."""
    marks = block.translate(None, _DIGITS)
    if b"%" in marks:
        block = re.sub(rb"%.*", b"", block)
        marks = block.translate(None, _DIGITS)
    signed = b"+" in marks
    if b"d" in marks or b"D" in marks or _SHORT.search(marks):
        block, marks = with_plain_exponents(block), marks.translate(_FORTRAN)
        marks = block.translate(None, _DIGITS) if _SHORT.search(marks) else marks
        if _SHORT.search(marks):
            raise ValueError("its entries hold a number with two points, or a sign after its decimals")
    if stray := marks.translate(None, _SIGNS)[:8]:
        raise ValueError(
            f"its entries hold {stray.decode(errors='replace')!r}, and must be plain finite numbers"
        )
    # The sign of an exponent may go too.
    return block.replace(b"+", b"") if signed else block


class _Body(io.RawIOBase):
    """A header and then the mended lines of a file, whose numbers it counts on the way."""

    def __init__(self, header: bytes, file: IO[bytes]) -> None:
        self._file, self._rest, self.count = file, memoryview(header), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._rest and (block := self._file.read(_BLOCK) + self._file.readline()):
            self._rest = memoryview(_mended(block if block.endswith(b"\n") else block + b"\n"))
            written = np.frombuffer(self._rest, np.uint8) > ord(" ")
            self.count += int(np.count_nonzero(written[:-1] > written[1:]))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def read_market(file: IO[bytes], most: int) -> Any:
    """Return a dense or a sparse matrix, from a file that has room for ``most`` numbers at the most."""
    lines = (line.split() for line in file if line.strip())
    banner = [word.lower() for word in next(lines)[1:]]
    sizes = next((words for words in lines if not words[0].startswith(b"%")), [])
    if b"pattern" in banner:
        raise ValueError("it holds a pattern and no values")
    # SciPy would cut off the decimals of what is declared whole.
    words = [b"real" if word == b"integer" else word for word in banner]
    header = b" ".join([b"%%MatrixMarket", *words]) + b"\n" + b" ".join(sizes) + b"\n"
    rows, _, entries, form, field, symmetry = scipy.io.mminfo(io.BytesIO(header))
    if form == "array" and symmetry != "general":
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    each = 1 + (field == "complex") + (form == "coordinate") * (1 + (b"vector" not in banner))
    if entries * each > most:
        raise ValueError(f"it is too short for the {entries:,} entries that its header declares")
    body = _Body(header, file)
    matrix = scipy.io.mmread(io.BufferedReader(body, _BLOCK))
    if body.count != entries * each:
        raise ValueError(
            f"its header asks for {each} number{'s' * (each > 1)} in each of {entries:,} lines, and it has "
            f"{body.count:,} in all"
        )
    values = matrix.data if form == "coordinate" else matrix
    if b"integer" in banner and (values != np.rint(values)).any():
        raise ValueError("it is declared integer, yet has decimals; declare it real")
    if form == "coordinate" and symmetry != "general":
        _refuse_both_triangles(matrix, entries)
    return matrix


def _refuse_both_triangles(matrix: Any, stored: int) -> None:
    """SciPy puts the mirror images after the entries that were stored."""
    below = matrix.row[stored:] > matrix.col[stored:]
    if below.any() and not below.all():
        places = matrix.row.astype(np.int64) * matrix.shape[1] + matrix.col
        if np.isin(places[stored:], places[:stored]).any():
            raise ValueError("it is declared symmetric, yet holds both triangles, which would count twice")
