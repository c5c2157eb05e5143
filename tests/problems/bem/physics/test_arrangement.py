"""What is made of mirrors, rooms, fluids and sheets before any work, and what is refused."""

import numpy as np
import pytest
from support.settings import (
    SPOT,
    WAVE,
    capped,
    finned,
    fluid,
    mirrored,
    octant,
    part,
    problem,
    sheet,
    shelled,
)

import paramsolve as ps
from paramsolve.problems.bem import (
    Fluid,
    Ground,
    Impedance,
    Mesh,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    shapes,
)

BALL, DISC, FINNED, DOME = shapes.sphere(80), sheet(2), finned(2), mirrored(octant(3), "xy")
BOX, GAS = shapes.box(48), fluid(4, 1e-3)
FIN = FINNED.with_regions({"ball": abs(FINNED.normals[:, 2]) < 1})
PARTITIONED = Mesh.combine([part(BOX, BOX.centroids[:, 0] < 0.49), BOX.transformed(shift=(1, 0, 0))])
STANDING = BOX.transformed(shift=(0, 0, 0.5))
BASED = STANDING.with_regions({"base": STANDING.centroids[:, 2] == 0, "rest": STANDING.centroids[:, 2] > 0})
UPRIGHT = Mesh(DISC.vertices[:, ::-1], DISC.triangles, solid=False)
LOG = Mesh(BOX.vertices @ [[1, 0, 0], [0, 1, 1], [0, -1, 1]] + [0, 0, 1], BOX.triangles)


@pytest.mark.parametrize(
    ("mesh", "source", "boundary", "arguments", "words"),
    [
        (BALL, WAVE, "hard", {"symmetry": "xx"}, "different axes"),
        (BALL, WAVE, "hard", {"symmetry": "x"}, "both sides of the symmetry plane x"),
        (octant(2), WAVE, "hard", {"symmetry": "xy"}, "is open: 2 edges.*--symmetry xyz"),
        (DOME, WAVE, "hard", {"symmetry": "z", "ground": -1}, "symmetry in z together with a ground"),
        (UPRIGHT, WAVE, "hard", {"symmetry": "x", "sheets": True}, "sheet in a symmetry plane"),
        (BALL, WAVE, "hard", {"ground": -0.5}, "sunk into the ground"),
        (BALL, WAVE, "hard", {"ground": "hard"}, "number of metres"),
        (DOME, PlaneWave((0, 0, 1)), "hard", {"ground": 0}, "travels upward"),
        (DOME, PointSource((2, 0, -1)), "hard", {"ground": 0}, "under the ground"),
        (DOME, PlaneWave((1, 0, 0)), "hard", {"ground": Ground(0, "soft")}, "soft ground cancels"),
        (DISC, NormalVelocity(1.0), "hard", {"ground": Ground(0, "soft")}, "patch in a soft ground"),
        (DISC, WAVE, "soft", {"ground": 0}, "soft or a penetrable patch"),
        (DISC, WAVE, "hard", {"ground": 0}, "scatters nothing"),
        (BASED, NormalVelocity({"base": 1.0}), "hard", {"ground": 0}, "touch no medium"),
        (BALL, WAVE, "hard", {"interior": True}, "plane wave in an interior"),
        (BALL, PointSource((2, 0, 0)), "hard", {"interior": True}, "outside the room"),
        (DISC, SPOT, "hard", {"interior": True, "sheets": True}, "no interior"),
        (BALL, SPOT, GAS, {"interior": True}, "wall of the room"),
        (Mesh.combine([BALL, BALL.transformed(0.1)]), SPOT, "hard", {"interior": True}, "solid=False"),
        (capped(BALL), WAVE, {"top": GAS}, {}, "penetrable in part"),
        (shelled(BALL, 0.5), WAVE, {"core": GAS}, {}, "inside a solid"),
        (shelled(BALL, 0.5), WAVE, GAS, {}, "same fluid is given for both"),
        (BALL, SPOT, GAS, {}, "inside the body"),
        (BALL, NormalVelocity(1.0), GAS, {}, "velocity on a sheet or on a penetrable body"),
        (LOG, WAVE, GAS, {"ground": 0}, "along a line"),
        (PARTITIONED, WAVE, "hard", {"sheets": True}, "share a wall"),
        (DISC, WAVE, "hard", {}, "is open.*--sheets"),
        (DISC, WAVE, "soft", {"sheets": True}, "sheet that is soft"),
        (DISC, WAVE, Impedance(1), {"sheets": True}, "has an impedance"),
        (DISC, NormalVelocity(1.0), "hard", {"sheets": True}, "velocity on a sheet"),
        (FIN, WAVE, {"ball": "soft"}, {"sheets": True}, "attached to a soft"),
        (capped(BALL), NormalVelocity(1.0), {"top": "soft"}, {}, "soft surface cannot be given a velocity"),
        (DISC, [PlaneWave((1, 2, 0)), PointSource((3, 0, 0))], "hard", {"sheets": True}, "runs along"),
        (DOME.transformed(shift=(0, 0, 1e-4)), WAVE, "hard", {"symmetry": "z"}, "0.0001 m from the plane z"),
        (BASED, WAVE, {"rest": GAS, "base": "soft"}, {"ground": 0}, "soft or a penetrable patch"),
        (BALL, WAVE, "hard", {"loss": -0.1}, "loss must be"),
    ],
)
def test_what_is_not_supported_is_refused_at_once_by_name(mesh, source, boundary, arguments, words):
    with pytest.raises(ps.InputError, match=words):
        Scattering(mesh, source, boundary, **arguments)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Fluid(0, 1), "sound_speed must be"),
        (lambda: Fluid(None, 1), "sound_speed must be"),
        (lambda: shapes.box(100, (np.inf, 1, 1)), "three positive lengths"),
        (lambda: Fluid(343, 1 + 1j), "density must be"),
        (lambda: Ground(0, Impedance(1)), "ground with an impedance"),
        (lambda: problem("room").plan((0, 1)), "resonance at 0 Hz"),
        (lambda: problem("fish").plan((1, 9)), "too coarse"),
        (lambda: Scattering(BALL, WAVE, GAS).plan((1, 100), accuracy=0.1), "in a penetrable body reaches"),
        (lambda: Scattering(BALL, WAVE, ground=-200).plan((1, 2)), "with its image in the ground"),
        (lambda: Scattering(BALL, WAVE, loss=1).plan((1, 4), 1e-3), "69 dB .* ask for tol = 4e-04"),
        (lambda: Scattering(BALL, PointSource((5e3, 0, 0)), loss=0.1).plan((1, 2)), "Move them together"),
        (lambda: Scattering(BALL, WAVE, loss=1).plan((1, 100), accuracy=0.1), "the loss takes"),
    ],
)
def test_bad_numbers_and_bands(make, words):
    with pytest.raises(ps.InputError, match=words):
        make()


def test_the_summary_shows_the_whole_body_and_what_was_made_of_it():
    half = part(STANDING, STANDING.centroids[:, 0] > 0)
    summary = Scattering(half, WAVE, "hard", symmetry="x", ground=0, loss=0.01).describe()
    for words in [
        "40 triangles",
        "1 x 1 x 1 m",
        "volume 1 m^3",
        "mirrored in x = 0",
        "0.546 dB",
        "Left out    4 ",
    ]:
        assert words in summary


@pytest.mark.parametrize(
    ("source", "parts"),
    [(NormalVelocity(1.0), 1), (PlaneWave((0, 0, 1)), 1), (PointSource((0, 2, 1)), 2), (WAVE, 4)],
)
def test_only_the_parts_that_the_sources_have_are_solved_for(source, parts):
    parities = problem("symmetry", source)._scene.parities
    assert np.array_equal(parities @ parities.T, 4 * np.eye(parts))
