"""A small acoustic job."""

import numpy as np

from paramsolve.problems.bem import PlaneWave, shapes

MESH, WAVE, BAND = shapes.torus(900), PlaneWave((1, 0, 1)), (1.0, 3.0)
MESH = MESH.with_regions({"top": MESH.centroids[:, 2] > 0, "right": MESH.centroids[:, 0] > 0})
GRID = np.linspace(*BAND, 7)
