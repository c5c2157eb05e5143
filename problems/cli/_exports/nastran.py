"""Nastran's DMIG cards and OP4 files, through pyyeti."""

from __future__ import annotations

import io
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from paramsolve import needs_extra

from .entries import Entries, labels

_SQUARE, _SYMMETRIC = 1, 6


def _library() -> Any:
    with needs_extra("nastran", "A matrix of Nastran"):
        from pyyeti import nastran
    return nastran


def read_op4(path: Path) -> dict[str, Any]:
    """Return the matrices of an OUTPUT4 file, binary or text."""
    names, matrices, *_ = _library().op4.load(str(path), into="list", sparse=True)
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"it holds {twice[0].upper()} twice")
    return dict(zip(map(str.upper, names), matrices, strict=True))


def read_dmig(text: str) -> dict[str, Entries]:
    """Return the matrices of some bulk data. pyyeti's own rddmig would be dense, and miss polar entries."""
    if re.search(r"(?im)^\s*include\b", text):
        raise ValueError("it includes other files; give the files with the DMIG cards themselves")
    # pyyeti ends a card at a comment or an empty line.
    lines = [line for line in re.sub(r"\$.*", "", text).split("\n") if line.strip()]
    bulk, cards = "\n".join(lines) + "\n", defaultdict(list)
    for name, *fields in _library().rdcards(io.StringIO(bulk), "dmig", return_var="list", blank=0) or []:
        cards[str(name).upper()].append(fields + [0] * 7)
    # It also passes over what it cannot split. Each value has a decimal point, so that shows.
    written = sum(card.count(".") for card in re.findall(r"(?im)^dmig.*(?:\n[^a-z].*)*", bulk))
    if written != sum(isinstance(field, float) for own in cards.values() for card in own for field in card):
        raise ValueError(
            "some of its values cannot be read. Each DMIG card must keep to small, large or short free"
            " fields, with at most ten fields in a line"
        )
    return {name: _matrix(name, own) for name, own in cards.items()}


def _matrix(name: str, cards: list[list[Any]]) -> Entries:
    """A header card has 0 for its node. Each other has a column, and then four fields for each row in it."""
    headers = [card for card in cards if card[0] == 0]
    if len(headers) != 1:
        raise ValueError(f"its matrix {name} has {len(headers)} header cards, and needs one")
    _, form, kind, _, polar, _, count = headers[0][:7]
    rows = [
        [*card[:2], *card[k : k + 4]]
        for card in cards
        if card[0]
        for k in range(3, len(card) - 3, 4)
        if card[k]
    ]
    if not rows and name.startswith(("K", "M")) and not name.startswith("K4"):
        raise ValueError(f"its matrix {name} has no entries")
    table = np.array(rows, dtype=float).reshape(-1, 6).T
    columns, places, (first, second) = labels(*table[:2]), labels(*table[2:4]), table[4:]
    pairs = np.sort([places, columns], axis=0) if form == _SYMMETRIC else np.array([places, columns])
    if np.unique(pairs, axis=1).shape[1] < len(rows):
        raise ValueError(f"its matrix {name} holds an entry twice, which Nastran forbids")
    values = first if kind < 3 else first * np.exp(1j * np.radians(second)) if polar else first + 1j * second
    if form in (_SQUARE, _SYMMETRIC):
        return Entries(places, columns, values, "both", form == _SYMMETRIC)
    # Columns count from 1 if they can, and else only their order is given.
    own = (
        table[0].astype(int) - 1
        if table[0].max(initial=0) <= count
        else np.unique(columns, return_inverse=True)[1]
    )
    return Entries(places, own, values, "rows", False)
