"""Open, branched and nested surfaces, and a small job in each setting."""

import numpy as np
from scipy.spatial import Delaunay

from paramsolve.problems.bem import Fluid, Ground, Impedance, Mesh, PlaneWave, PointSource, Scattering, shapes

AIR = 343.0, 1.204
WAVE, SPOT = PlaneWave((1, 2, -3)), PointSource((0.3, 0.2, 0.1))


def octant(cuts):
    """An eighth of the unit sphere, of cuts^2 triangles."""
    i, j = np.nonzero(np.add.outer(np.arange(cuts + 1), np.arange(cuts + 1)) <= cuts)
    index = np.zeros((cuts + 2, cuts + 2), dtype=int)
    index[i, j] = np.arange(len(i))
    up = np.column_stack([index[i, j], index[i + 1, j], index[i, j + 1]])[i + j < cuts]
    down = np.column_stack([index[i + 1, j], index[i + 1, j + 1], index[i, j + 1]])[i + j < cuts - 1]
    points = np.sin(np.column_stack([i, j, cuts - i - j]) / cuts * np.pi / 2)
    return Mesh(points / np.linalg.norm(points, axis=1, keepdims=True), np.vstack([up, down]), solid=False)


def mirrored(mesh, axes, solid=False):
    """A mesh with its images, joined by the repairs of any mesh."""
    for axis in axes:
        images = mesh.vertices * np.where(np.arange(3) == "xyz".index(axis), -1, 1)
        triangles = np.vstack([mesh.triangles, mesh.triangles[:, ::-1] + len(images)])
        regions = {name: np.append(own, own + len(mesh.triangles)) for name, own in mesh.regions.items()}
        mesh = Mesh(np.vstack([mesh.vertices, images]), triangles, regions, solid=False)
    return Mesh(mesh.vertices, mesh.triangles, mesh.regions, solid=solid)


def ball(cuts):
    """A quarter of a polyhedron with the volume of the unit sphere."""
    quarter = mirrored(octant(cuts), "z")
    return quarter.transformed(np.cbrt(4 * np.pi / 3 / mirrored(quarter, "xy").volume))


def part(mesh, kept):
    """Some triangles of a mesh."""
    regions = {name: np.isin(np.flatnonzero(kept), own) for name, own in mesh.regions.items()}
    return Mesh(mesh.vertices, mesh.triangles[kept], regions, solid=False)


def sheet(rings, graded=False):
    """The unit disc in z = 0, of 6 rings^2 triangles, which may shrink towards its rim."""
    radii = np.repeat(np.arange(rings + 1) / rings, [1, *(6 * np.arange(1, rings + 1))])
    angles = np.concatenate([[0], *(np.arange(6 * k) * np.pi / (3 * k) for k in range(1, rings + 1))])
    rays = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    triangles = Delaunay(radii[:, None] * rays[:, :2]).simplices
    return Mesh((np.sin(np.pi / 2 * radii) if graded else radii)[:, None] * rays, triangles, solid=False)


def finned(cuts, thickness=0.0):
    """The unit sphere with a flat ring around its equator, out to the radius 1.7: a sheet, or a solid."""
    dome, rings = mirrored(octant(cuts), "xy"), max(cuts // 2, 1)
    last = np.flatnonzero(dome.vertices[:, 2] == 0)
    last = last[np.argsort(np.arctan2(*dome.vertices[last, 1::-1].T))]
    rim, vertices, triangles = dome.vertices[last], [dome.vertices.copy()], [dome.triangles]
    vertices[0][last, 2] = thickness / 2
    for ring in range(1, rings + 1):
        new = sum(map(len, vertices)) + np.arange(len(last))
        vertices.append(rim * (1 + 0.7 * ring / rings) + [0, 0, thickness / 2 * (ring < rings)])
        triangles += [np.column_stack([last, new, np.roll(new, -1)])]
        triangles += [np.column_stack([last, np.roll(new, -1), np.roll(last, -1)])]
        last = new
    return mirrored(Mesh(np.vstack(vertices), np.vstack(triangles), solid=False), "z", bool(thickness))


def capped(mesh):
    return mesh.with_regions({"top": mesh.centroids[:, 2] > 0})


def shelled(outer, radius):
    """A mesh with a smaller copy of itself inside."""
    return Mesh.combine({"shell": outer, "core": outer.transformed(radius)}, solid=False)


def fluid(ratio, density, loss=0.0):
    """A fluid by its wavenumber and its density over those of air."""
    return Fluid(AIR[0] / ratio, AIR[1] * density, loss)


def settings(cuts):
    """For each name a mesh, a boundary condition and the other arguments. ``cuts`` is even."""
    eighth = octant(cuts)
    ball = mirrored(eighth, "xyz", True)
    room = shapes.box(12 * cuts**2, (2.0, 1.7, 1.3))
    return {
        "symmetry": (mirrored(eighth, "z"), "hard", {"symmetry": "xy"}),
        "ground": (mirrored(eighth, "xy"), "hard", {"ground": 0.0}),
        "soft ground": (ball.transformed(0.6, (0, 0, 1)), "soft", {"ground": Ground(0.0, "soft")}),
        "patch": (sheet(cuts), Impedance(1 + 1j), {"ground": 0.0}),
        "room": (room, Impedance(6), {"interior": True}),
        "fluid": (ball, fluid(1.2, 1.7), {}),
        "fish": (shelled(ball, 0.5), {"shell": fluid(0.95, 1.04), "core": fluid(3, 1e-3)}, {}),
        "mixed": (capped(ball), {"top": "soft"}, {}),
        "sheet": (sheet(cuts), "hard", {"sheets": True}),
        "fin": (finned(cuts), "hard", {"sheets": True}),
        "loss": (ball, "hard", {"loss": 0.05}),
    }


SMALL = settings(4)


def problem(name, source=None, mesh=None, **more):
    given, boundary, arguments = SMALL[name]
    source = source or (SPOT if "interior" in arguments else WAVE)
    return Scattering(mesh or given, source, boundary, **arguments, **more)


def directions(count, upward=True):
    found = np.random.default_rng(0).standard_normal((count, 3))
    found[:, 2] = abs(found[:, 2]) if upward else found[:, 2]
    return found / np.linalg.norm(found, axis=1, keepdims=True)


def heard(sweep, wavenumbers=None):
    """The far field of a sweep above any ground, or its scattered field in the room."""
    if sweep._surface.interior:
        return sweep.scattered_field(0.5 * directions(12, False), wavenumbers)
    return sweep.far_field(directions(100), wavenumbers)


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
