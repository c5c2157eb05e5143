"""Decode a text file that a user brings."""

from __future__ import annotations

import io

import chardet

_ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be cp1252"


def decode(data: bytes, no_break_space: str = " ") -> str:
    """Return text with plain line ends. A no-break space is replaced by ``no_break_space``."""
    found = chardet.detect(data, include_encodings=_ENCODINGS.split(), max_bytes=len(data) + 1)
    text = io.TextIOWrapper(io.BytesIO(data), found["encoding"] or "utf-8", "replace").read()
    return text.replace("\ufeff", "").replace("\xa0", no_break_space).rstrip("\x1a")
