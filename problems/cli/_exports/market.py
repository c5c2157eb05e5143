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
_FORTRAN = bytes.maketrans(b"dD", b"ee")


def with_plain_exponents(text: bytes) -> bytes:
    """Rewrite Fortran's 1.5D+02, and its 1.5-102, which drops the letter to make room for three digits."""
    text = text.translate(_FORTRAN)
    marks = text.translate(None, _DIGITS)
    if b".-" in marks or b".+" in marks:
        text = re.sub(rb"(?<=[0-9.])(?=[+-][0-9]{3}(?![^\s,]))", b"e", text)
    return text


def _is_plain(block: bytes) -> bool:
    """Return whether some lines hold only numbers that SciPy reads whole."""
    marks = np.frombuffer(b" " + (skeleton := block.translate(None, _DIGITS)), np.uint8)
    before, after = marks[:-1], marks[1:]
    # The characters + , - . are neighbours in ASCII, and the bit 32 makes a letter small.
    odd = (before == ord(".")) & (after - np.uint8(ord("+")) <= 3)
    odd |= (after == ord("+")) & (before | 32 != ord("e"))
    return not odd.any() and not skeleton.translate(None, _SIGNS)


def _mended(block: bytes) -> bytes:
    """Return whole lines without comments, Fortran's exponents and the plus signs that SciPy refuses."""
    if _is_plain(block):
        return block
    block = with_plain_exponents(re.sub(rb"%.*", b"", block))
    block = (b" " + block).replace(b" +", b" ").replace(b"\t+", b" ").replace(b"\n+", b"\n")
    if not _is_plain(block):
        word = next(word for word in block.split() if not _is_plain(word))[:30]
        stray = word.translate(None, _DIGITS + _SIGNS) or word
        raise ValueError(
            f"its entries hold {stray.decode(errors='replace')!r}, and must be plain finite numbers"
        )
    return block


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
