"""Which row of a system belongs to which node and direction."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from paramsolve import Array, InputError

from ._exports.entries import DIRECTION_NAMES, Entries, RowLabels, labels, unlabelled

# A rigid translation leaves the first part of a row's terms, as files round them. It must do so in the
# second part of all rows: those beside a support or a spring differ.
_ROUNDED, _FREE = 1e-5, 0.6
# Directions at each node of a solid, a shell and a plane model, and how many of them are translations.
_LAYOUTS = (3, 3), (6, 3), (2, 2)


def from_mapping(mapping: Any, origin: str, K: Any) -> RowLabels:
    """Take a list of unknowns, or Ansys's list of nodes, each of which has the same directions."""
    n = K.shape[0]
    if isinstance(mapping, RowLabels):
        found = mapping.labels
    else:
        nodes = np.ravel(mapping) if isinstance(mapping, np.ndarray) else np.zeros(1)
        if max(np.shape(mapping), default=0) != len(nodes) or (nodes % 1).any() or nodes.min() < 1:
            raise InputError(f"{origin} is no list of nodes; for Ansys, export the BACK vector")
        each = n / len(nodes)
        if "forward" in origin.lower() or each not in (3, 6, _directions(K)):
            raise InputError(
                f"{origin} does not give the node of each of the {n:,} rows: it must be Ansys's BACK"
                f" vector, and all its {len(nodes):,} nodes must have 3 or 6 rows. If constraints have"
                " removed some, give the .mapping file of HBMAT"
            )
        found = labels(nodes[:, None], np.arange(each) + 1).ravel()
    if len(found) != n or len(np.unique(found)) != n:
        raise InputError(
            f"{origin} lists {len(np.unique(found)):,} different unknowns, and the matrices have {n:,};"
            " check that all files are whole, and come from one model"
        )
    return RowLabels(found)


def from_stiffness(K: Any) -> RowLabels | None:
    """Count the nodes from 1, if a stiffness shows how many directions each has."""
    if not (each := _directions(K)):
        return None
    return RowLabels(labels(np.arange(K.shape[0] // each)[:, None] + 1, np.arange(each) + 1).ravel())


def _rows(numbering: RowLabels, wanted: Array, what: str) -> Array:
    """Return the rows of some labels, which ``what`` names."""
    order = np.argsort(numbering.labels)
    found = order[np.minimum(np.searchsorted(numbering.labels, wanted, sorter=order), len(order) - 1)]
    if len(missing := wanted[numbering.labels[found] != wanted]):
        (node, direction), (nodes, directions) = unlabelled(missing[0]), unlabelled(numbering.labels)
        own = ", ".join(map(str, directions[nodes == node]))
        known = (
            f"That node has the directions {own}"
            if own
            else f"Its nodes go from {nodes.min()} to {nodes.max()}"
        )
        raise InputError(
            f"{what} is at node {node} in direction {direction}, which is fixed or not in the model. {known}"
        )
    return found


def _directions(K: Any) -> int:
    """Return the number of rows of each node for which a rigid translation strains nothing, or 0."""
    n, sizes = K.shape[0], abs(K)
    for each, moving in _LAYOUTS:
        if n % each == 0:
            shifts = 1.0 * (np.arange(n)[:, None] % each == np.arange(moving))
            terms = sizes @ shifts
            free = (abs(K @ shifts) <= _ROUNDED * terms.max(axis=1, keepdims=True)).all(axis=1)
            if free.mean() >= _FREE:
                return each
    return 0


def place(entries: Entries, origin: str, n: int, numbering: RowLabels | None) -> Any:
    """Return a list of entries as a sparse matrix with n rows."""
    rows, columns = entries.rows, entries.columns
    if entries.labelled:
        if numbering is None:
            raise InputError(f"{origin} names nodes, and the stiffness does not; export both in one format")
        rows = _rows(numbering, rows, f"an entry of {origin}")
        if entries.labelled == "both":
            columns = _rows(numbering, columns, f"an entry of {origin}")
    height = max(n, rows.max(initial=0) + 1)
    width = (
        columns.max(initial=0) + 1 if entries.labelled == "rows" else max(height, columns.max(initial=0) + 1)
    )
    return scipy.sparse.coo_array((entries.values, (rows, columns)), shape=(height, width))


def picks(flag: str, given: Sequence[str], n: int, numbering: RowLabels | None) -> Array:
    """Return the row of each NODE:DIRECTION, or of each ROW, which counts from 1."""
    found = []
    for text in given:
        match = re.fullmatch(
            rf"(-?\d{{1,15}})(?::(\d\d?|{'|'.join(DIRECTION_NAMES)}))?", text.lower().strip()
        )
        if not match:
            raise InputError(
                f"{flag} takes NODE:DIRECTION, such as 17:3, with a direction from 1 to 6; got {text!r}"
            )
        node, direction = int(match[1]), match[2]
        if direction and numbering:
            label = labels([node], [DIRECTION_NAMES.get(direction) or int(direction)])
            found.append(_rows(numbering, label, f"{flag} {text}")[0])
        elif numbering:
            raise InputError(f"{flag} {text} needs a direction from 1 to 6, as in {node}:3")
        elif direction or not 1 <= node <= n:
            raise InputError(
                f"the files name no nodes, so {flag} takes a row from 1 to {n:,}, and not {text!r}. For"
                " nodes, add the .dof file of CalculiX or the mapping of Ansys, or export DMIG cards from"
                " Nastran, or FORMAT=MATRIX INPUT from Abaqus"
            )
        else:
            found.append(node - 1)
    return np.array(found)
