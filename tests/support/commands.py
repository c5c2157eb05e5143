"""Read what the command line writes."""

import csv

import numpy as np
import pytest

import paramsolve as ps


def table(path):
    with open(path) as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def assert_response(exact):
    """The results of ``sweep`` in the folder "out" are those of a function of omega."""
    found = table("out/response.csv")
    expected = np.array([exact(omega) for omega in found["omega"]])
    assert found["omega"] == pytest.approx(2 * np.pi * found["frequency_hz"])
    assert len(found) == 3 + 4 * expected[0].size and found["residual"].max() <= 1e-6
    for output, load in np.ndindex(expected.shape[1:]):
        name = f"y{output + 1}_u{load + 1}"
        assert found[f"{name}_re"] + 1j * found[f"{name}_im"] == pytest.approx(
            expected[:, output, load], rel=1e-3
        )
    assert ps.OutputModel.load("out/outputs.h5")(found["omega"]) == pytest.approx(expected, rel=1e-3)
    return found
