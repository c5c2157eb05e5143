"""Gradients of a band, against the series and against differences of sweeps on moved meshes."""

import numpy as np
import pytest
from support import meshes, series, settings

from paramsolve import InputError
from paramsolve.problems.bem import (
    AcousticsWarning,
    Drive,
    Ground,
    Impedance,
    MeshError,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    shapes,
)

jax = pytest.importorskip("jax")
pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")

WAYS, KAPPA = [(0.3, 0.2, 1), (-1, 0.4, 0.3)], np.array([1.3, 0.7, 1.0])
WAVE, BALL = PlaneWave((0.3, 0.5, -1), 2j), settings.mirrored(settings.octant(6), "xyz", True)
QUARTER, DOME = (settings.mirrored(settings.octant(6), axes) for axes in ("z", "xy"))


def slopes(function, point, step):
    """The derivative of each entry along a step, from the gradients of its real and imaginary parts."""
    value, pullback = jax.vjp(function, point)
    units = np.eye(value.size, dtype=complex).reshape(-1, *value.shape)
    rows = [np.sum(step * (pullback(unit)[0] - 1j * pullback(1j * unit)[0])) for unit in units]
    return np.asarray(value), np.reshape(rows, value.shape)


@pytest.mark.parametrize(
    "admittance",
    [0, pytest.param(None, marks=pytest.mark.slow), pytest.param(0.4 - 0.3j, marks=pytest.mark.slow)],
)
def test_a_sphere_has_the_derivative_of_the_series_in_its_radius(admittance):
    mesh = shapes.sphere(720)
    boundary = "soft" if admittance is None else Impedance(1 / admittance) if admittance else "hard"
    kappa, cosines = np.array([0.5, 2.0, 3.0]), np.array([1, 0, -1])
    far = Scattering(mesh, PlaneWave((0, 0, 1)), boundary).far_field_function(
        [(1 - c * c, 0, c) for c in cosines], kappa, tol=1e-4
    )
    vertices = mesh.vertices * (4 * np.pi / 3 / mesh.volume) ** (1 / 3)
    value, found = slopes(far, vertices, vertices)
    below, above = (
        [a * series.far_field(k * a, cosines, admittance) for k in kappa] for a in (1 - 1e-5, 1 + 1e-5)
    )
    for row in range(len(kappa)):
        assert settings.gap(value[row], above[row]) < 2e-3
        assert settings.gap(found[row], (above[row] - below[row]) / 2e-5) < 5e-3


CASES = {
    "symmetric wave": (QUARTER, WAVE, Impedance(2 + 1j), {"symmetry": "xy"}),
    "symmetric drives": (
        settings.capped(QUARTER),
        [Drive({"top": 2j}, "acceleration", (0, 0, 1)), NormalVelocity(lambda x, n: 1j * x[:, 0] + n[:, 2])],
        {"top": Impedance(3 - 1j)},
        {"symmetry": "xy", "convention": "+iwt"},
    ),
    "ground": (DOME, [WAVE, NormalVelocity(1e-3 * DOME.vertices[:, 0])], "hard", {"ground": 0.0}),
    "soft ground": (
        BALL.transformed(0.6, (0, 0, 1)),
        PointSource((1, 1, 2)),
        "soft",
        {"ground": Ground(0.0, "soft")},
    ),
    "piston": (settings.sheet(6), NormalVelocity(1.0), "hard", {"ground": 0.0}),
    "edge of a lining": (settings.sheet(6), WAVE, Impedance(1 + 1j), {"ground": 0.0}),
    "loss": (meshes.potato(400), WAVE, Impedance(3), {"loss": 0.1}),
    "room": (
        BALL.transformed(1.4),
        NormalVelocity(lambda x, n: 1 + n[:, 0]),
        Impedance(4),
        {"interior": True},
    ),
    "hard edges": (shapes.box(500), WAVE, "hard", {}),
    "soft edges": (shapes.box(500), WAVE, "soft", {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_gradient_is_that_of_fresh_sweeps(name):
    mesh, source, boundary, arguments = CASES[name]
    near, step = (
        name in ("room", "ground", "loss"),
        mesh.vertices * (1 + np.sin(2 * mesh.vertices[:, [1, 2, 0]] ** 2)),
    )
    targets = np.multiply(WAYS, 0.4 if name == "room" else 2.5)
    problem, kind = Scattering(mesh, source, boundary, **arguments), "total_field" if near else "far_field"
    value, found = slopes(getattr(problem, f"{kind}_function")(targets, KAPPA), mesh.vertices, step)
    below, above = (
        getattr(
            Scattering(mesh.moved(mesh.vertices + h * step), source, boundary, **arguments).sweep((0.7, 1.3)),
            kind,
        )(targets, KAPPA)
        for h in (-2e-3, 2e-3)
    )
    for column in np.ndindex(value.shape[2:]):
        assert settings.gap(value[..., *column], (above + below)[..., *column] / 2) < 2e-3
        assert settings.gap(found[..., *column], (above - below)[..., *column] / 4e-3) < (
            0.04 if "edge" in name else 0.02
        )


@pytest.mark.slow
@pytest.mark.parametrize("convention", ["-iwt", "+iwt"])
def test_the_gradient_in_a_lining_that_varies_with_the_frequency_under_jit(convention):
    mesh, kappa = settings.capped(BALL), np.linspace(0.7, 1.3, 7)
    far = Scattering(mesh, WAVE, "hard", convention=convention).far_field_function(WAYS, kappa)
    varying = convention == "+iwt"

    def power(p):
        return (abs(far(mesh.vertices, {"top": p[0] + 1j * p[1] / (kappa if varying else 1)}) + 1) ** 2).sum()

    point, step = np.array([2.0, 1.0]), np.array([0.01, -0.02])
    found = jax.jit(jax.grad(power))(point) @ step
    assert found == pytest.approx(float(power(point + step) - power(point - step)) / 2, rel=3e-3)


@pytest.mark.parametrize(
    ("name", "told"),
    [("fluid", "penetrable body"), ("sheet", "a sheet"), ("mixed", "soft region"), ("room", "no far field")],
)
def test_what_it_cannot_do_is_refused_by_name(name, told):
    with pytest.raises(InputError, match=told):
        settings.problem(name).far_field_function(WAYS, KAPPA)


def test_bad_arguments_are_refused_before_any_sweep():
    problem, vertices = Scattering(DOME, WAVE, "soft", ground=0.0), DOME.vertices
    far, kappa, box = (
        problem.far_field_function(WAYS, frequencies=[40, 50]),
        np.linspace(0.5, 1.5, 20),
        shapes.box(100),
    )
    box = box.with_regions({"top": box.normals[:, 2] > 0.9, "side": box.normals[:, 0] > 0.9})
    for call, told in [
        (lambda: problem.far_field_function([0, 0, -1], KAPPA), "points into the ground"),
        (lambda: problem.total_field_function([0, 0, 0.5], KAPPA), "not in the medium"),
        (lambda: problem.far_field_function(WAYS), "either wavenumbers"),
        (lambda: problem.far_field_function(WAYS, [1, np.nan]), "finite"),
        (lambda: far(vertices[1:]), "of the shape"),
        (lambda: far(vertices * np.nan), "finite"),
        (lambda: far(vertices + np.array([0, 0, 0.01])), "left the mirror plane or the ground at z = 0"),
        (lambda: far(vertices, np.ones(3)), "each of the 2 wavenumbers"),
        (lambda: far(vertices, {"top": 1.0}), "by region too"),
        (lambda: far(vertices, {None: 1.0, "top": 2.0}), "mapping from region names"),
        (lambda: far(vertices, Impedance(2)), "plain number"),
        (lambda: far(vertices, np.inf), "finite"),
        (lambda: problem.far_field_function(WAYS, [1, 1])(vertices, np.array([2, 6])), "vary smoothly"),
        (
            lambda: problem.far_field_function(WAYS, kappa)(vertices, np.round(1 / kappa + 1j * kappa, 2)),
            "vary smoothly",
        ),
        (
            lambda: settings.problem("soft ground").far_field_function([1, 0, 0], 1),
            "zero along a soft ground",
        ),
        (
            lambda: Scattering(box, Drive({"top": 1, "side": 1}, along=(0, 0, 1)), "hard").far_field_function(
                WAYS, 1
            ),
            "region 'side'",
        ),
    ]:
        with pytest.raises(InputError, match=told):
            call()
    with pytest.warns(AcousticsWarning, match="under 4 edges to a wavelength"):
        problem.far_field_function(WAYS, 8.0)


@pytest.mark.parametrize("fold", ["across a neighbour", "through the body", "inside out", "collapsed"])
def test_a_step_that_folds_the_mesh_is_refused(fold):
    box = shapes.box(300)
    vertices = np.array(box.vertices)
    k = np.linalg.norm(vertices - box.center - [0, 0, 0.5], axis=1).argmin()
    other = next(j for j in box.triangles[(box.triangles == k).any(axis=1)][0] if j != k)
    if fold == "inside out":
        vertices[:, 0] *= -1
    else:
        reach = {"across a neighbour": 1.4, "collapsed": 1.0}.get(fold)
        vertices[k] += reach * (vertices[other] - vertices[k]) if reach else [0.01, 0.02, -1.5]
    with pytest.raises(MeshError, match=r"fold the mesh.*shorter step"):
        jax.grad(lambda v: abs(Scattering(box, WAVE).far_field_function(WAYS, 1.0)(v)).sum())(vertices)
    assert box.moved(box.vertices[:, [1, 2, 0]] * [1, 2, 3]).volume == pytest.approx(6)


@pytest.mark.slow
def test_the_border_of_a_lining_that_is_all_but_soft_is_warned_of():
    far = Scattering(settings.capped(BALL), WAVE, {"top": Impedance(0.01)}).far_field_function(WAYS, 1.0)
    with pytest.warns(AcousticsWarning, match="border of a lining"):
        jax.grad(lambda vertices: abs(far(vertices)).sum())(BALL.vertices)
