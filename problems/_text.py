"""Decode a text file that a user brings, however it was saved."""

from __future__ import annotations

import codecs
import re

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(data: bytes, no_break_space: str = " ") -> str:
    """Return text with plain line ends and no byte-order mark.

    What is neither marked nor UTF-8 is read as Windows-1252. That can garble a name, never a number.
    A no-break space is replaced by ``no_break_space``.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and len(head) > 8 and 0.45 <= head.count(0) / len(head) <= 0.5:
        encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
    if encoding is not None:
        text = data.decode(encoding, errors="replace")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").replace("\xa0", no_break_space).rstrip("\x1a")
    return re.sub("\r+\n?", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
