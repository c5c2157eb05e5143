"""Turn a soup into an outward surface, for solids a closed and manifold one, or say why it is not one."""

from __future__ import annotations

import logging

import numpy as np
from scipy.spatial import KDTree

from paramsolve import Array

from .._points import place
from . import _spatial as spatial
from . import _topology as topology
from ._errors import MeshError
from ._mirrors import rim_planes
from ._soup import ENCLOSED, NO_REGION, Soup, check_indices
from ._spaces import Spaces

logger = logging.getLogger("paramsolve")

MAX_TRIANGLES = 4_000_000
# A triangle lower than this part of its length has no area: single-precision files round this much.
_FLAT = 1e-6
# Vertices on an open edge are welded within these parts of the model's size, the least that closes it.
_WELDS = (1e-10, 1e-8, 1e-6, 1e-5)
_CLOSE_IT = (
    "A mesh must be the closed surface of a solid: fill holes, remove inner walls, give a sheet some"
    " thickness, and check that the file is not truncated"
)
_AS_SHEETS = (
    "If the open parts are thin sheets, pass --sheets; in Python, solid=False to the mesh and sheets=True to"
    " the problem"
)


def repair(soup: Soup) -> Array:
    """Repair the soup in place, and return the body of each triangle."""
    if len(soup.triangles) > MAX_TRIANGLES:
        raise MeshError(
            f"the mesh has {len(soup.triangles):,} triangles, over the limit of {MAX_TRIANGLES:,}; coarsen it"
        )
    if not len(soup.triangles):
        raise MeshError(
            "the mesh is empty: it has no faces. Export a surface mesh, not only points or curves"
        )
    check_indices(soup.vertices, soup.triangles)
    soup.vertices = np.require(soup.vertices, float, ["C", "W"])
    soup.triangles = np.require(soup.triangles, np.int64, ["C", "W"])
    soup.note(_drop_unused(soup), "removed {} unused vertices")
    first, label = topology.group_rows(soup.vertices)
    if len(first) < len(label):
        soup.note(len(label) - len(first), "merged {} repeated vertices")
        soup.vertices, soup.triangles = soup.vertices.take(first, axis=0), label[soup.triangles]
    twin = topology.twins(soup.triangles)
    (normals, lengths) = spatial.normals_and_sides(soup.vertices, soup.triangles)
    # Two triangles that are each other's only neighbours are duplicates.
    if twin.min() < 0 or _flat(normals, lengths).any() or (twin[::3] // 3 == twin[1::3] // 3).any():
        _drop_void(soup)
        _weld(soup)
        _drop_flat(soup)
        twin = topology.twins(soup.triangles)
        normals = spatial.normals_and_sides(soup.vertices, soup.triangles)[0]
        if not len(soup.triangles):
            raise MeshError("the mesh is empty: all its triangles have zero area")
        if soup.solid and twin.min() < 0:
            raise not_closed(soup, twin)
    bodies = _orient(soup, twin, normals) if soup.solid else _orient_parts(soup, twin)
    _require_apart(soup, bodies)
    bodies = _drop_enclosed(soup, bodies) if soup.solid else bodies
    _drop_unused(soup)
    for text in soup.repairs:
        level = logging.WARNING if text.startswith(("dropped", NO_REGION)) else logging.INFO
        logger.log(level, "Mesh repair: %s", text)
    return bodies


def _drop_unused(soup: Soup) -> int:
    """Drop the vertices that no triangle has, and return their number."""
    used = np.bincount(soup.triangles.ravel(), minlength=len(soup.vertices)) > 0
    if not used.all():
        soup.vertices, soup.triangles = soup.vertices[used], (np.cumsum(used) - 1)[soup.triangles]
    return int(np.count_nonzero(~used))


def _drop_void(soup: Soup) -> None:
    """Drop triangles with a repeated vertex, and repeated triangles."""
    proper = (soup.triangles != np.roll(soup.triangles, 1, axis=1)).all(axis=1)
    soup.note((~proper).sum(), "removed {} zero-area triangles with a repeated vertex")
    soup.select(proper)
    first, label = topology.group_rows(np.sort(soup.triangles, axis=1))
    soup.note(len(label) - len(first), "removed {} duplicate triangles")
    soup.triangles, soup.regions = soup.triangles[first], soup.regions.united(label, len(first))


def _weld(soup: Soup) -> None:
    """Close seams whose two sides differ by rounding."""
    size = np.ptp(soup.vertices, axis=0).max()
    for tolerance in _WELDS:
        loose = np.unique(topology.sides(soup.triangles)[topology.twins(soup.triangles) == -1])
        if not len(loose):
            return
        pairs = loose[KDTree(soup.vertices[loose]).query_pairs(tolerance * size, output_type="ndarray")]
        if not soup.solid:
            # The rim of a sheet may be attached in the midst of another surface.
            used = np.unique(soup.triangles)
            gaps, nearest = KDTree(soup.vertices[used]).query(soup.vertices[loose], 2)
            near = gaps[:, 1] <= tolerance * size
            pairs = np.vstack([pairs, used[nearest[near]]])
        if len(pairs):
            group = topology.components(len(soup.vertices), *pairs.T)
            first = np.unique(group, return_index=True)[1]
            soup.note(
                len(group) - len(first),
                f"welded {{}} vertices that lay within {tolerance * size:.1g} of another",
            )
            soup.triangles = first[group][soup.triangles]
            _drop_void(soup)


def _flat(normals: Array, lengths: Array) -> Array:
    return spatial.sizes(normals) <= _FLAT * spatial.largest(lengths) ** 2


def _drop_flat(soup: Soup) -> None:
    """Remove triangles whose corners lie in a line, without opening the surface."""
    flat = _flat(*spatial.normals_and_sides(soup.vertices, soup.triangles))
    if not flat.any():
        return
    soup.note(flat.sum(), "removed {} zero-area triangles")
    corners = soup.triangles[flat]
    soup.select(~flat)
    # A needle has two corners in one place: join them.
    ends, lengths = topology.sides(corners), spatial.side_lengths(soup.vertices[corners])
    short = (lengths <= 10 * _FLAT * lengths.max(axis=1, keepdims=True)).ravel()
    group = topology.components(len(soup.vertices), *ends[short].T)
    target = np.unique(group, return_index=True)[1][group]
    soup.triangles, loose = target[soup.triangles], np.unique(target[corners])
    _drop_void(soup)
    # The others leave a corner on an open side of their neighbour: split that there.
    while len(soup.triangles):
        ends, splits = topology.sides(soup.triangles), {}
        open_sides = np.flatnonzero(topology.twins(soup.triangles) == -1)
        loose = np.intersect1d(loose, ends[open_sides])
        for side in open_sides[np.isin(ends[open_sides], loose).all(axis=1)]:
            start, along = soup.vertices[ends[side, 0]], np.diff(soup.vertices[ends[side]], axis=0)[0]
            offsets, square = soup.vertices[loose] - start, along @ along
            on = (np.linalg.norm(np.cross(offsets, along), axis=1) <= 4 * _FLAT * square) & (
                abs(offsets @ along / square - 0.5) < 0.5 - _FLAT
            )
            if on.any():
                splits[side // 3] = side, loose[on][0]
        if not splits:
            return
        soup.split(*np.array(list(splits.values())).T)


def not_closed(soup: Soup, twin: Array, excused: Array | bool = False) -> MeshError:
    """Return the refusal of the sides that have no twin, with the remedy that their places suggest."""
    faults, rim, twin = [], twin == -1, np.where(excused, 0, twin)
    for mark, text in [
        (-1, "open: {} edges border only one triangle"),
        (-2, "non-manifold: {} edges border three or more triangles"),
    ]:
        if (twin == mark).any():
            ends = np.sort(topology.sides(soup.triangles)[twin == mark], axis=1)
            count, where = len(topology.group_rows(ends)[0]), soup.vertices[ends[0]].mean(axis=0)
            faults.append(f"{text.format(f'{count:,}')}, the first at {place(where)}")
    remedies = [((twin == -1).any() and soup.why_open) or _CLOSE_IT, _AS_SHEETS]
    if planes := (twin == -1).any() and rim_planes(soup.vertices, soup.triangles, rim):
        remedies.insert(0, _mirror_it(planes))
    return MeshError(f"the surface is {'; and it is '.join(faults)}. {'. '.join(remedies)}")


def _mirror_it(planes: dict[int, float]) -> str:
    """Name the flags that close a surface whose rim lies in some planes."""
    where = " and ".join(f"{'xyz'[axis]} = {level:.6g}" for axis, level in planes.items())
    axes, ways = "".join("xyz"[axis] for axis, level in planes.items() if not level), []
    if len(axes) == len(planes):
        ways.append(f"if it is a part of a symmetric whole, pass --symmetry {axes}")
    if 2 in planes:
        others = f"--symmetry {axes.rstrip('z')} " * bool(axes.rstrip("z"))
        ways.append(f"if it stands on a plane, pass {others}--ground {planes[2]:.6g}")
    return (
        f"Its rim lies in {where}: {', or '.join(ways)}. In Python, those are arguments of the problem, and"
        " the mesh takes solid=False"
    )


def _patches(triangles: Array, twin: Array) -> tuple[Array, Array]:
    """Return the manifold patch of each triangle, and whether it disagrees with the first of that."""
    from ._kernels import orient

    patches, flip = np.full(len(triangles), -1), np.empty(len(triangles), dtype=bool)
    if not orient(triangles.ravel(), twin, patches, flip, np.empty(len(triangles), dtype=int)):
        raise MeshError(
            "the surface is one-sided, so it has no inside; look for faces that are joined the wrong way"
        )
    return patches, flip


def _orient_parts(soup: Soup, twin: Array) -> Array:
    """Turn closed parts outward, and any other patch as most of it is. Returns the body of each triangle."""
    patches, flip = _patches(soup.triangles, twin)
    flip ^= (2 * np.bincount(patches, flip) > np.bincount(patches))[patches]
    spaces = Spaces.of(soup.vertices, soup.triangles)
    before, behind = spaces.depths[spaces.front], spaces.depths[spaces.back]
    flip = np.where(before == behind, flip, before > behind)
    soup.note(flip.sum(), "flipped {} triangles whose normals pointed inward")
    soup.flip(flip)
    return topology.bodies(soup.triangles)


def _orient(soup: Soup, twin: Array, normals: Array) -> Array:
    """Make all normals point outward, and return the body of each triangle."""
    from ._kernels import pinched_vertex

    triangles, count = soup.triangles, len(soup.triangles)
    bodies, flip = _patches(triangles, twin)
    points, anchors = soup.vertices.take(triangles[:, 0], axis=0), np.empty(bodies.max() + 1, dtype=int)
    anchors[bodies] = np.arange(count)
    cones = np.einsum("ti,ti->t", points - points[anchors].take(bodies, axis=0), normals) / 6
    volumes = np.bincount(bodies, np.where(flip, -cones, cones))
    if (abs(volumes) <= 1e-9 * np.bincount(bodies, spatial.sizes(normals)) ** 1.5).any():
        raise MeshError("a part of the surface is a sheet that encloses no volume; give it some thickness")
    flip ^= (volumes < 0)[bodies]
    if flip.any():
        soup.note(flip.sum(), "flipped {} triangles whose normals pointed inward")
        soup.flip(flip)
        triangles, twin = soup.triangles, topology.twins(soup.triangles)
    unmarked = (np.zeros(size, dtype=bool) for size in (triangles.size, len(soup.vertices)))
    if (pinched := pinched_vertex(triangles.ravel(), twin, *unmarked)) >= 0:
        raise MeshError(
            "the surface is non-manifold: parts of it meet in only a vertex at"
            f" {place(soup.vertices[pinched])}; move them apart or unite them"
        )
    return bodies


def _require_apart(soup: Soup, bodies: Array) -> None:
    from ._crossing import first_crossing

    crossing = first_crossing(soup.vertices, soup.triangles)
    if crossing is not None:
        what = (
            "the surface intersects itself"
            if bodies[crossing[0]] == bodies[crossing[1]]
            else "two bodies overlap or touch"
        )
        where = place(soup.vertices[soup.triangles[crossing[0]]].mean(axis=0))
        raise MeshError(f"{what} near {where}; unite the parts into one solid, or move them apart")


def _drop_enclosed(soup: Soup, bodies: Array) -> Array:
    """Drop surfaces that lie inside another, such as the wall of a sealed cavity."""
    count = bodies.max() + 1
    if count == 1:
        return bodies
    corners = soup.vertices[soup.triangles]
    point, triangle, ahead, met = spatial.ray_hits(
        corners, corners[np.unique(bodies, return_index=True)[1]].mean(axis=1)
    )
    pairs, crossings = np.unique(
        (point * count + bodies[triangle])[met & (ahead > 0) & (bodies[triangle] != point)],
        return_counts=True,
    )
    hidden = np.isin(bodies, pairs[crossings % 2 == 1] // count)
    soup.note(hidden.sum(), ENCLOSED)
    soup.select(~hidden)
    return np.unique(bodies[~hidden], return_inverse=True)[1]
