"""The spheres of Jech et al. (2015), whose target strengths are in the reference data."""

import numpy as np

from paramsolve.problems.bem import Fluid, Mesh, PlaneWave, Scattering

from .settings import ball

GAS, WEAK = Fluid(345, 1.24), Fluid(1480.3, 1028.9)
# The sphere, or the shell and its core.
COLUMNS = {
    "Sphere_Rigid": ["hard"],
    "Sphere_PressureRelease": ["soft"],
    "Sphere_Gas": [GAS],
    "Sphere_WeaklyScattering": [WEAK],
    "ShellSphere_PressureRelease": [WEAK, "soft"],
    "ShellSphere_Gas": [Fluid(1570, 1070), GAS],
    "ShellSphere_WeaklyScattering": [WEAK, Fluid(1483.3, 1031)],
}


def table(data, name):
    """The frequencies up to 120 kHz, and a column."""
    rows = np.genfromtxt(data / "acoustics/jech_spheres.csv", delimiter=",", names=True)
    rows = rows[rows["Frequency_kHz"] <= 120]
    return 1e3 * rows["Frequency_kHz"], rows[name]


def problem(name, conditions=None):
    """A quarter of the body, with 1,152 triangles on each surface."""
    conditions, quarter = conditions or COLUMNS[name], ball(24)
    mesh = Mesh.combine({str(k): quarter.transformed(0.01 - 0.001 * k) for k in range(len(conditions))})
    boundary = {str(k): condition for k, condition in enumerate(conditions)}
    return Scattering(mesh, PlaneWave((0, 0, 1)), boundary, sound_speed=1477.3, density=1026.8, symmetry="xy")


def clear_of_nulls(levels):
    """Which levels lie within 20 dB of the highest."""
    return levels >= levels.max() - 20
