"""Whether a surface has stayed whole when its vertices were moved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from paramsolve import Array

from .._points import place
from . import _spatial as spatial
from . import _topology as topology
from ._errors import MeshError
from ._repair import repair
from ._soup import Soup

# An edge has folded if the normal turns across it by more than the first angle, and by the second more than
# it did. A triangle has collapsed at this part of its share of the area.
_FOLDED, _GAINED, _COLLAPSED = np.radians(135), np.radians(45), 1e-6
_REMEDY = "Take a shorter step, or smooth it over the surface"


def require_unfolded(soup: Soup, vertices: Array) -> None:
    """Refuse new vertices with which a valid surface folds, crosses itself or turns inside out."""
    twin, triangles = topology.twins(soup.triangles), soup.triangles
    sides = np.flatnonzero(twin >= 0)
    shares, turns = [], []
    for points in (soup.vertices, vertices):
        normals = spatial.doubled_normals(points[triangles])
        sizes = np.linalg.norm(normals, axis=1) + 1e-300
        cosines = np.vecdot(*((normals / sizes[:, None])[each // 3] for each in (sides, twin[sides])))
        shares.append(sizes / sizes.sum())
        turns.append(np.arccos(np.clip(cosines, -1, 1)))
    folded = sides[turns[1] > np.maximum(_FOLDED, turns[0] + _GAINED)] // 3
    if len(bad := np.append(np.flatnonzero(shares[1] < _COLLAPSED * shares[0]), folded)):
        where = place(soup.vertices[triangles[bad[0]]].mean(axis=0))
        raise MeshError(
            f"the new vertices fold the mesh, or leave a knife edge, at the triangle that was at {where} m. "
            f"{_REMEDY}"
        )
    trial = replace(soup, vertices=vertices.copy(), triangles=triangles.copy(), repairs=[])
    try:
        repair(trial)
    except MeshError as error:
        raise MeshError(f"the new vertices fold the mesh: {str(error).split(';')[0]}. {_REMEDY}") from error
    whole = trial.vertices.shape == vertices.shape and trial.triangles.shape == triangles.shape
    if not whole or (soup.solid and not np.array_equal(trial.triangles, triangles)):
        raise MeshError(f"the new vertices fold the mesh, or turn it inside out. {_REMEDY}")
