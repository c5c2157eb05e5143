"""A finished sweep: its band, and its file."""

import numpy as np
import pytest
from support.torus import BAND, GRID, MESH, WAVE

import paramsolve as ps
from paramsolve.problems.bem import (
    Impedance,
    NormalVelocity,
    Scattering,
    Sweep,
)


def test_outputs_outside_the_band_are_refused(plain):
    with pytest.raises(ps.InputError, match="outside the swept band"):
        plain.far_field((0, 0, 1), [2.0, 3.1])


def test_a_stored_sweep_gives_identical_values(tmp_path):
    sources = [WAVE, NormalVelocity({"right": 0.01})]
    sweep = Scattering(MESH, sources, {"top": Impedance(lambda f: 2 + 50j / f)}, convention="+iwt").sweep(
        BAND
    )
    sweep.save(tmp_path / "sweep.h5")
    loaded = Sweep.load(tmp_path / "sweep.h5")
    assert np.array_equal(
        loaded.total_field([[0, 0, 0], [3, 1, 0]], GRID), sweep.total_field([[0, 0, 0], [3, 1, 0]], GRID)
    )
    assert loaded.history == sweep.history
    assert list(loaded.mesh.regions) == ["top", "right"]
