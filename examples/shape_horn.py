"""Shape the wall of a horn for a beam of 80 degrees over two octaves. With --small, it is a quick draft."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.spatial import Delaunay

from paramsolve.problems.bem import Mesh, NormalVelocity, Scattering

jax.config.update("jax_enable_x64", True)

SMALL = "--small" in sys.argv
BAND, RINGS, STEPS = ((1000, 4000), 16, 2) if SMALL else ((1500, 6000), 56, 20)
THROAT, MOUTH, DEPTH, LIP, BEAM = 0.015, 0.09, 0.13, 0.02, 80

# The outline, as (radius, z): the throat, an exponential wall, a round lip, and a cone with a flat back.
z, turn = np.linspace(0, DEPTH, 40), np.linspace(0.6 * np.pi, -0.25 * np.pi, 20)
wall = np.column_stack([THROAT * (MOUTH / THROAT) ** (z / DEPTH), z])
lip = wall[-1] + LIP * np.column_stack([np.cos(turn) - np.cos(turn[0]), np.sin(turn) - np.sin(turn[0])])
outline = np.vstack([(0, 0), wall, lip[1:], (0.05, -0.03), (0, -0.03)])
way = np.append(0, np.linalg.norm(np.diff(outline, axis=0), axis=1).cumsum())

# A quarter of it is meshed in rings, which are triangulated in the plane of the way and the angle.
corners = way[[0, 1, 40, -3, -2, -1]]
counts = np.ceil(np.diff(corners) / way[-1] * RINGS * [2, 1.3, 1.3, 0.8, 0.8]).astype(int)
rings = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), corners)
radii, heights = (np.interp(rings, way, column) for column in outline.T)
sizes = np.ceil(np.pi / 2 * radii / np.gradient(rings)).astype(int) + 1
ring, angle = (
    np.repeat(np.arange(len(rings)), sizes),
    np.hstack([np.linspace(0, np.pi / 2, n) for n in sizes]),
)
triangles = Delaunay(np.column_stack([ring, angle])).simplices
outward = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]).round(15)
start = radii[ring, None] * outward + heights[ring, None] * [0, 0, 1]
mesh = Mesh(start, triangles, {"throat": (ring[triangles] <= counts[0]).all(axis=1)}, solid=False)

# The design widens the wall at six depths, and stretches the whole along z, all in steps of 10%.
knots = np.linspace(corners[1], corners[2], 7)
bumps = CubicSpline(knots, np.eye(7)[:, 1:], bc_type="natural")(rings[ring].clip(knots[0], knots[-1]))


def vertices(design):
    widening, stretch = jnp.exp(0.1 * bumps @ design[:-1]), jnp.exp(0.1 * design[-1])
    return start * jnp.column_stack([widening, widening, jnp.full_like(widening, stretch)])


def problem(mesh):
    return Scattering(mesh, NormalVelocity({"throat": 1.0}), "hard", symmetry="xy")


frequencies, degrees = np.geomspace(*BAND, 17), np.array([0, 0.5, 1, 1.3]) * BEAM / 2
directions = np.column_stack([np.sin(np.radians(degrees)), 0 * degrees, np.cos(np.radians(degrees))])
far = problem(mesh).far_field_function(directions, frequencies=frequencies, tol=1e-3)


def misfit(design):
    """How far the levels are from a parabola with -6 dB at the beam's edge, and the wall from smooth."""
    levels = 20 * jnp.log10(abs(far(vertices(design))))
    gaps = levels - levels[:, :1] + 6 * (2 * degrees / BEAM) ** 2
    return jnp.log(jnp.mean(gaps**2) + 0.05 * jnp.sum(jnp.diff(design[:-1], 2, prepend=0.0) ** 2))


limits = [(-3, 3)] * 6 + [(-5, 0)]
fit = minimize(jax.value_and_grad(misfit), np.zeros(7), jac=True, bounds=limits, options={"maxfun": STEPS})

# Fresh sweeps of both shapes, at frequencies that the optimizer has not seen.
figure = Figure(figsize=(7.5, 3.2), layout="constrained")
side, beam = figure.subplots(1, 2)
hertz, widths = np.geomspace(*BAND, 60), {}
for label, design in ("before", np.zeros(7)), ("after", fit.x):
    shape = mesh.moved(vertices(design))
    sweep = problem(shape).sweep(frequencies=BAND, tol=1e-3)
    polars = sweep.polars(frequencies=hertz, step=1)
    ahead = np.minimum.accumulate(abs(polars.horizontal[:, polars.angles >= 0]), axis=1)
    widths[label] = np.array([2 * np.interp(-row[0] / 2, -row, range(181)) for row in ahead])
    print(f"{label}: the beam is from {widths[label].min():.0f} to {widths[label].max():.0f} degrees wide")
    side.plot(*1000 * shape.vertices[angle == 0][:, [2, 0]].T, label=label)
    beam.plot(hertz / 1000, widths[label])
side.set(xlabel="z (mm)", ylabel="radius (mm)", aspect="equal")
side.legend()
beam.set(xlabel="frequency (kHz)", ylabel="beam width at -6 dB (degrees)")
beam.axhline(BEAM, color="k", linestyle=":")
figure.savefig("shape_horn.png")
