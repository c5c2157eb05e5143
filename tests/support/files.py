"""Files that a user would bring."""

from pathlib import Path

import meshio
import numpy as np
from scipy.signal import correlate, resample


def write_obj(path, mesh, scale=1.0):
    """Write a mesh with its regions as groups."""
    groups = np.full(len(mesh.triangles), "other", dtype=object)
    for region, members in mesh.regions.items():
        groups[members] = region
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in (scale * mesh.vertices).tolist()]
    lines += [
        f"g {group}\nf {a} {b} {c}" for group, (a, b, c) in zip(groups, mesh.triangles + 1, strict=True)
    ]
    Path(path).write_text("\n".join(lines))


def write_motion(path, mesh, arrays, scale=1.0):
    """Write point arrays. A complex one becomes two, with its part in the place of {}."""
    data = {}
    for name, values in arrays.items():
        parts = {"re": values.real, "im": values.imag} if "{}" in name else {"": values}
        data |= {name.format(part): np.array(each, dtype=float) for part, each in parts.items()}
    meshio.Mesh(scale * mesh.vertices, [("triangle", mesh.triangles.copy())], data).write(path)
    return path


def table(path):
    """Read a CSV file of results."""
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))


def delays(file):
    """By how many seconds the left ear is later, for each source of a SOFA file of impulse responses."""
    fine = resample(file.Data_IR, 32 * file.Data_IR.shape[2], axis=2)
    lags = [correlate(left, right).argmax() - len(left) + 1 for left, right in fine]
    return np.array(lags) / (32 * file.Data_SamplingRate)
