"""The layout of a mesh in an HDF5 group. docs/formats.md describes it."""

from __future__ import annotations

import json

from paramsolve import Array, storage

from ._regions import Regions
from ._soup import Soup


def write(group: storage.Group, soup: Soup, bodies: Array) -> None:
    """Store a repaired surface, with the body of each triangle, in an empty group."""
    regions = soup.regions.indices()
    names = {"regions": list(regions), "repairs": soup.repairs} | ({} if soup.solid else {"solid": False})
    storage.put_text(group, names=json.dumps(names))
    storage.put(group, vertices=soup.vertices, triangles=soup.triangles, bodies=bodies)
    storage.put(group, **{f"region{k}": index for k, index in enumerate(regions.values())})


def read(group: storage.Group) -> tuple[Soup, Array]:
    """Read what :func:`write` stored."""
    names = json.loads(storage.get_text(group, "names"))
    vertices, triangles, bodies = storage.get(group, "vertices", "triangles", "bodies")
    regions = {name: storage.get(group, f"region{k}")[0] for k, name in enumerate(names["regions"])}
    members, solid = Regions.of(regions, len(triangles)), names.get("solid", True)
    return Soup(vertices, triangles, members, names["repairs"], solid=solid), bodies
