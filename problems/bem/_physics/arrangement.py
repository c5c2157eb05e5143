"""From the mesh that a user gives, and what is said of it, to the whole surface and its media."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paramsolve import Array, InputError

from ..._points import place
from ...mesh import Mesh, MeshError
from ...mesh import _topology as topology
from ...mesh._mesh import from_soup, soup_of
from ...mesh._mirrors import Mirrored, snapped
from ...mesh._polygons import same_values
from ...mesh._repair import not_closed
from ...mesh._soup import ENCLOSED, Soup
from ...mesh._spaces import Spaces, locate
from .boundaries import Ground, Walls
from .media import Fluid, Medium
from .surface import GROUND, SOLID, VOID, Surface

# A rim is meant to lie in a plane if the first share of its edges lie within the second part of the model's
# size.
_NEAR_SHARE, _NEAR = 0.3, 0.01


@dataclass(frozen=True)
class Arrangement:
    """What :class:`Scattering` is told beside the mesh, the sources and the boundary conditions."""

    fluid: Fluid
    symmetry: Any = ""
    ground: Any = None
    interior: bool = False
    sheets: bool = False

    def __post_init__(self) -> None:
        axes = self.symmetry
        if not isinstance(axes, str) or set(axes) - set("xyz") or len(set(axes)) < len(axes):
            raise InputError(f"symmetry must name different axes, such as 'x' or 'xy'; got {axes!r}")
        if self.ground is not None and not isinstance(self.ground, Ground):
            object.__setattr__(self, "ground", Ground(self.ground))
        if self.ground and "z" in axes:
            raise InputError("symmetry in z together with a ground is not supported; leave out one of them")

    @property
    def planes(self) -> dict[int, float]:
        """The level of each mirror plane, by its axis."""
        planes = {"xyz".index(axis): 0.0 for axis in sorted(self.symmetry)}
        return planes | ({2: float(self.ground.level)} if self.ground else {})

    def snapped(self, mesh: Mesh) -> Array:
        """Return the vertices, with those that are all but in a mirror plane moved into it."""
        return snapped(mesh.vertices, mesh.triangles, self.planes)

    def snap(self, mesh: Mesh) -> Mesh:
        """Return the mesh with its cuts exactly in the mirror planes, or refuse one that reaches beyond."""
        if not self.planes:
            return mesh
        soup = soup_of(mesh)
        soup.vertices = self.snapped(mesh)
        for axis, level in self.planes.items():
            name, low, high = "xyz"[axis], soup.vertices[:, axis].min(), soup.vertices[:, axis].max()
            if axis == 2 and self.ground and low < level:
                raise InputError(
                    f"the mesh reaches down to z = {low:.6g} m, under the ground at {level:.6g} m. A body"
                    " that is sunk into the ground is not supported; lower the ground, and check its unit"
                )
            if low < level < high:
                raise InputError(
                    f"the mesh lies on both sides of the symmetry plane {name} = 0, from {low:.6g} to"
                    f" {high:.6g} m; give only the part on one side, or leave {name} out of the symmetry"
                )
        return from_soup(soup, mesh.bodies)

    def resolve(self, mesh: Mesh, walls: Walls) -> tuple[Mesh, Surface]:
        """Return a snapped mesh with its normals towards the medium before them, and its whole surface."""
        if mesh.solid and not (self.planes or self.interior or walls.fluids):
            return mesh, Surface.of_solids(mesh, walls.behind, self.fluid.loss)
        if (self.interior or walls.fluids) and any(text.endswith(ENCLOSED[10:]) for text in mesh.repairs):
            raise InputError(
                "the mesh has lost surfaces that lay inside another, which the sound reaches here; read or"
                " build it with solid=False"
            )
        soup, lying = soup_of(mesh), self._lying(mesh)
        front, back, flip, media = self._sides(soup, walls, lying)
        soup.flip(flip)
        soup.solid = mesh.solid and not (self.planes or flip.any())
        if not (front >= 0).any():
            raise InputError(
                "the mesh encloses no space, so it has no interior; close it, and check its mirror planes"
                if self.interior
                else "no triangle of the mesh touches the medium; check its mirror planes"
            )
        whole = Mirrored.of(soup.vertices, soup.triangles, front >= 0, self.planes)
        own, sign = whole.origins, 0 if not self.ground else 1 if self.ground.boundary == "hard" else -1
        parts = Soup(whole.vertices, whole.triangles, soup.regions.take(own), soup.repairs, solid=soup.solid)
        surface = Surface(
            from_soup(parts, topology.bodies(whole.triangles)),
            front[own],
            back[own],
            media,
            whole.corners,
            whole.copies,
            tuple(self.planes),
            sign,
            self.planes[2] if sign else 0.0,
            bool(self.interior),
        )
        _check(surface, walls)
        return from_soup(replace(soup), mesh.bodies) if flip.any() else mesh, surface

    def _lying(self, mesh: Mesh) -> Array:
        """Return for each triangle the axis of the mirror plane that it lies in, or -1."""
        lying = np.full(len(mesh.triangles), -1)
        for axis, level in self.planes.items():
            lying[(mesh.vertices[mesh.triangles, axis] == level).all(axis=1)] = axis
        return lying

    def _sides(
        self, soup: Soup, walls: Walls, lying: Array
    ) -> tuple[Array, Array, Array, tuple[Medium, ...]]:
        """Return what lies before and behind each triangle once flipped, which to flip, and the media.

        A triangle that touches no medium has -1 before it.
        """
        whole = Mirrored.of(soup.vertices, soup.triangles, lying < 0, self.planes)
        spaces = Spaces.of(whole.vertices, whole.triangles)
        depths, centers = spaces.depths, soup.vertices[soup.triangles].mean(axis=1)
        if (spaces.front == spaces.back).any() and not self.sheets:
            raise self._open(soup)
        if (shared := (depths[spaces.front] == depths[spaces.back]) & (spaces.front != spaces.back)).any():
            raise MeshError(
                f"two closed spaces share a wall near {place(centers[whole.origins[shared][0]])}. Bodies that"
                " touch, and partitions that seal off a space, are not supported; remove the wall, or leave"
                " a gap"
            )
        inward = depths[spaces.front] > depths[spaces.back]
        outer, inner = np.where(inward, spaces[::-1], spaces)
        filling, media = self._fill(whole, outer, inner, depths, walls, centers)
        # The walls of a room look inward.
        turned = (filling[outer] < 0) & (filling[inner] >= 0)
        before, behind = filling[np.where(turned, (inner, outer), (outer, inner))]
        front = np.full(len(lying), -1)
        back = np.full(len(lying), SOLID)
        flip = np.zeros(len(lying), dtype=bool)
        given, first = lying < 0, whole.copies == 0
        front[given], flip[given] = before[first], (inward ^ turned)[first]
        back[given] = np.where(behind[first] >= 0, behind[first], np.minimum(walls.behind[given], SOLID))
        if not given.all():
            size = float(np.ptp(soup.vertices, axis=0).max())
            around = locate(whole.vertices[whole.triangles], *spaces, 0, size, centers[~given])
            floor, wet = (lying[~given] == 2) & bool(self.ground), filling[around]
            patches = floor & ((wet == 0) | ((wet > 0) & (walls.behind[~given] < 0)))
            # Any other closes a cut, unless it may be meant as a sheet.
            if (fins := ~floor & (wet >= 0) & ((around == 0) | self.sheets)).any():
                raise InputError(
                    f"the triangle at {place(centers[~given][fins][0])} lies in a mirror plane, inside the"
                    " medium. A sheet in a symmetry plane is not supported; leave that plane out of the"
                    " symmetry, or remove the triangles if they only close a cut"
                )
            own = np.flatnonzero(~given)[patches]
            sides = np.diff(soup.vertices[soup.triangles[own]], axis=1)
            front[own], back[own] = wet[patches], GROUND
            flip[own] = np.cross(sides[:, 0], sides[:, 1])[:, 2] < 0
        return front, back, flip, media

    def _open(self, soup: Soup) -> MeshError:
        """Return the refusal of a surface that its mirror planes do not close."""
        ends, cuts = topology.sides(soup.triangles), np.zeros(soup.triangles.size, dtype=bool)
        for axis, level in self.planes.items():
            cuts |= (soup.vertices[ends, axis] == level).all(axis=1)
        twin = topology.twins(soup.triangles)
        rim, size = soup.vertices[ends[(twin == -1) & ~cuts]], np.ptp(soup.vertices, axis=0).max()
        for axis, level in self.planes.items():
            gaps = abs(rim[..., axis] - level).max(axis=1)
            if (near := gaps < _NEAR * size).sum() > _NEAR_SHARE * len(gaps):
                return MeshError(
                    f"the surface is open: its rim lies up to {gaps[near].max():.3g} m from the plane"
                    f" {'xyz'[axis]} = {level:.6g}, and not in it. Move the mesh, so that its cut lies in"
                    " the plane"
                )
        return not_closed(soup, twin, cuts)

    def _fill(
        self, whole: Mirrored, outer: Array, inner: Array, depths: Array, walls: Walls, centers: Array
    ) -> tuple[Array, tuple[Medium, ...]]:
        """Return the medium of each space, or -1, and the media."""
        filling, job = np.where(depths == int(self.interior), 0, -1), self.fluid
        media, numbers = [Medium(loss=job.loss, mirrors=2 ** len(self.planes) - 1)], dict[int, int]()
        bounding, fluids = np.flatnonzero(outer != inner), [-1]
        skins = [bounding[group] for group in same_values(inner[bounding])]
        # A refined mesh keeps the first triangle of each skin, and so the order of the media.
        for skin in sorted(skins, key=lambda skin: (depths[inner[skin[0]]], whole.origins[skin].min())):
            origins = whole.origins[skin]
            if (kinds := walls.behind[origins]).max() < 0:
                continue
            where = place(centers[origins[kinds.argmax()]])
            if kinds.min() < 0 or len({walls.fluids[kind] for kind in np.unique(kinds)}) > 1:
                raise InputError(
                    f"the fluid at {where} has only a part of a closed surface. A body that is penetrable"
                    " in part is not supported; give its whole surface one fluid"
                )
            if filling[outer[skin[0]]] < 0:
                raise InputError(
                    f"the fluid at {where} has no medium around it, since it is the wall of the room or"
                    " lies inside a solid; make the surfaces around it fluids too, or give it another"
                    " boundary condition"
                )
            if filling[outer[skin[0]]] > 0 and fluids[filling[outer[skin[0]]]] == kinds[0]:
                raise InputError(
                    f"the surface at {where} lies inside another, and the same fluid is given for both;"
                    " give each its own, by the name of its region"
                )
            if origins.min() not in numbers:
                numbers[origins.min()], fluid = len(media), walls.fluids[kinds[0]]
                fluids.append(kinds[0])
                crossed = np.bitwise_or.reduce(whole.copies[skin] ^ whole.copies[skin[0]])
                ratio, density = job.sound_speed / fluid.sound_speed, fluid.density / job.density
                media.append(Medium(float(ratio), float(fluid.loss), float(density), int(crossed)))
            filling[inner[skin[0]]] = numbers[origins.min()]
        return filling, tuple(media)


def _check(surface: Surface, walls: Walls) -> None:
    """Refuse the combinations that no equation takes."""
    mesh, sheets, patches, origins = surface.mesh, surface.sheets, surface.back == GROUND, surface.origins
    hard = (walls.behind[origins] == SOLID) & (walls.zones[origins] < 0)
    on_sheet = np.bincount(mesh.triangles[sheets].ravel(), minlength=len(mesh.vertices)) > 0
    branching = np.zeros(len(patches), dtype=bool)
    if surface.interfaces.any():
        branching[~patches] = (topology.twins(mesh.triangles[~patches]) < 0).reshape(-1, 3).any(axis=1)
    faults = [
        (sheets & ~hard, "a sheet that is soft, penetrable or has an impedance", "make it hard"),
        (
            on_sheet[mesh.triangles].any(axis=1) & (surface.interfaces | (surface.back == VOID)),
            "a sheet that is attached to a soft or a penetrable surface",
            "leave a gap between them",
        ),
        (
            surface.interfaces & branching,
            "a penetrable body that touches another surface or a mirror plane along a line",
            "leave a gap between them",
        ),
        (patches & (surface.ground < 0), "a patch in a soft ground", "remove it, or make the ground hard"),
        (
            patches & (walls.behind[origins] != SOLID),
            "a soft or a penetrable patch in the ground",
            "make it hard, or give it an impedance",
        ),
    ]
    for triangles, what, remedy in faults:
        if triangles.any():
            raise unsupported(mesh, triangles, what, remedy)


def unsupported(mesh: Mesh, triangles: Array, what: str, remedy: str) -> InputError:
    """Return the refusal of a combination, at the first of some triangles."""
    return InputError(f"{what} is not supported, as at {place(mesh.centroids[triangles][0])} m; {remedy}")
