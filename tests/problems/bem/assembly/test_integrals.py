"""The numba kernels against plain NumPy, and against identities that hold on any polyhedron."""

from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.meshes import disc, plate, potato, wedge

from paramsolve.backends.hierarchical import fill_tiles
from paramsolve.problems.bem import shapes
from paramsolve.problems.bem._assembly import galerkin, graded
from paramsolve.problems.bem._assembly.galerkin import Galerkin
from paramsolve.problems.bem._assembly.geometry import Triangles
from paramsolve.problems.bem._assembly.kernel import HelmholtzKernel
from paramsolve.problems.bem._assembly.potentials import Potentials
from paramsolve.problems.bem._assembly.rules import DEGREES, triangle_rule
from paramsolve.problems.bem._assembly.space import Space
from paramsolve.problems.bem._assembly.traces import ONE, Combination, Trace


def space_of(mesh):
    triangles = Triangles.build(mesh.vertices, mesh.triangles)
    return Space(triangles, triangles.vertices)


def green(kappa, x, y):
    r = np.linalg.norm(x - y, axis=-1)
    return np.exp(1j * kappa * r) / (4 * np.pi * r)


def kernel_by_differences(kappa, x, y, step=1e-4):
    """G and its normal derivatives between rows of (position, normal): shape (len(x), 2, len(y), 2)."""
    stencil = np.array([[0, 1, 0], [-0.5 / step, 0, 0.5 / step]])
    a, b = (p[:, None, :3] + np.array([[-step], [0], [step]]) * p[:, None, 3:] for p in (x, y))
    return np.einsum("ap,ipjq,bq->iajb", stencil, green(kappa, a[:, :, None, None], b), stencil)


def points_and_weights(space, functions):
    """Points with normals, and the matrix that integrates values there against the functions."""
    rule, (triangles, slots) = triangle_rule(11), space.support(functions)
    points = np.hstack(
        [
            (rule[:, :3] @ space.mesh.corners[triangles]).reshape(-1, 3),
            np.repeat(space.mesh.normals[triangles], len(rule), axis=0),
        ]
    )
    weights = np.einsum(
        "ftk,t,qk,q->ftq",
        slots == np.arange(len(functions))[:, None, None],
        space.mesh.areas[triangles],
        rule[:, :3],
        rule[:, 3],
    )
    return points, weights.reshape(len(functions), -1)


@given(st.sampled_from(DEGREES), st.data())
def test_rules_are_exact_to_their_degree(degree, data):
    i = data.draw(st.integers(0, degree))
    j, rule = degree - i, triangle_rule(degree)
    assert rule[:, 3] @ (rule[:, 0] ** i * rule[:, 1] ** j) == pytest.approx(
        2 * factorial(i) * factorial(j) / factorial(degree + 2), rel=1e-12
    )


def test_the_kernel_and_its_tiles():
    rng, kernel = np.random.default_rng(0), HelmholtzKernel()
    offsets, centers = rng.normal(0, 0.1, (6, 24)), np.array([[0, 0, 0], [1, 2, 0.5], [1, 2, 0.5]])
    x, y = offsets.T[:8], offsets.T[8:] + np.append(centers[1], [0, 0, 0])
    assert kernel(np.full(16, 3.0), x, y) == pytest.approx(kernel_by_differences(3.0, x, y), abs=1e-8)

    class Plain:
        components, __call__ = 2, kernel

    fast, plain = np.zeros((2, 2 * 16 * 32))
    for owner, out in [(kernel, fast), (Plain(), plain)]:
        fill_tiles(owner, 3.0, np.array([[0, 16, 16, 32, 0]]), centers, offsets, out)
    assert fast == pytest.approx(plain, abs=1e-14)


@pytest.fixture(scope="module")
def separated():
    """A space, two sets of its functions, and by wavenumber their blocks for each pair of components."""
    space = space_of(mesh := potato(320))
    height = np.argsort(mesh.vertices[:, 0])
    rows, columns = height[:3], height[60:71]
    (x, test), (y, trial) = points_and_weights(space, rows), points_and_weights(space, columns)
    plain = {k: test @ kernel_by_differences(k, x, y).transpose(1, 3, 0, 2) @ trial.T for k in (0.1, 3.0)}
    return space, rows, columns, plain


@pytest.mark.parametrize(
    ("operator", "components", "sign"),
    [
        (Combination(single=(1.0, 0.0)), (0, 0), 1),
        (Combination(double=(1.0, 0.0)), (0, 1), 1),
        (Combination(double=(1.0, 0.0), adjoint=True), (1, 0), 1),
        (Combination(hyper=1.0), (1, 1), -1),
    ],
    ids=["S", "K", "K'", "W"],
)
def test_separated_entries_match_plain_quadrature(separated, operator, components, sign):
    space, rows, columns, plain = separated
    kappa = np.array(list(plain))
    found = Galerkin(space, 3.0, 1e-9, np.float64).block(rows, space, columns, operator, kappa, 0.5)
    for node, k in enumerate(kappa):
        exact = sign * plain[k][components]
        assert abs(found[..., node] - exact).max() <= 2e-6 * abs(exact).max()


@pytest.mark.parametrize(
    "mesh",
    [
        shapes.lathe(300),
        plate(150, 0.03),
        shapes.box(12, (1, 0.2, 0.15)),
        disc(4, 1e-3),
        disc(4, 1e-5),
        wedge(0.5),
    ],
    ids=["lathe", "thin plate", "long triangles", "thin disc", "foil", "wedge"],
)
def test_greens_identity_holds_for_touching_and_close_triangles(mesh):
    """For harmonic u, (1/2 + K) u = S du/dn. A linear u is represented exactly, so only quadrature errs."""
    space, every = space_of(mesh), np.arange(len(mesh.vertices))
    broken = Space(space.mesh, np.arange(mesh.triangles.size).reshape(-1, 3))
    quadrature, static, gradient = (
        Galerkin(space, 1.0, 1e-7, np.float64),
        np.array([1e-9]),
        np.array([0.3, -1, 0.5]),
    )
    K = quadrature.block(every, space, every, Combination(double=(1.0, 0.0)), static, 0.5)[..., 0]
    S = quadrature.block(every, broken, np.arange(broken.size), Combination(single=(1.0, 0.0)), static, 0.5)[
        ..., 0
    ]
    u = 1 + mesh.vertices @ gradient
    defect = space.mass @ u / 2 + K @ u - S @ np.repeat(mesh.normals @ gradient, 3)
    assert np.linalg.norm(defect) <= 1e-7 * np.linalg.norm(space.mass @ u)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_the_two_rules_for_touching_triangles_agree(adjoint, tol, monkeypatch):
    """They share no quadrature: one is Sauter and Schwab's, and the other is exact over one triangle."""
    space, operator = space_of(potato(80)), Combination((0.5, 1.0), (-2.0, 1.0), 1.0, adjoint)
    arguments = np.arange(10), space, np.arange(space.size), operator, np.array([0.2, 5.0]), 1.0
    expected = Galerkin(space, 5.0, 1e-9, np.float64).block(*arguments)
    monkeypatch.setattr(galerkin, "add_touching", lambda *given: given[-1][:, 2].fill(4))
    found = Galerkin(space, 5.0, tol, np.float64).block(*arguments)
    assert 0 < abs(found - expected).max() <= 3 * tol * abs(expected).max()


@given(st.floats(-0.2, 1.2), st.floats(-9, 0), st.sampled_from([1e-4, 1e-8]))
def test_a_graded_rule_takes_few_points_at_any_width(place, exponent, tol):
    width, singular, rule = 10**exponent, np.empty((graded.MAX_SINGULAR, 2)), np.empty((2, graded.MAX_POINTS))
    count = graded.graded_rule(
        graded.gauss_table(), singular, graded.note(singular, 0, place, width), tol, 0.0, rule
    )
    t, weights = rule[:, :count]

    def primitive(x):
        return x * np.arctan(x / width) - width * np.log(np.hypot(x, width))

    assert count <= 70
    assert weights @ np.arctan((t - place) / width) == pytest.approx(
        primitive(1 - place) - primitive(-place), abs=3 * tol
    )


@pytest.mark.parametrize("height", [1, 1e-2, 1e-8, -1e-5])
def test_the_double_layer_of_one_is_exact_close_to_the_surface(height):
    mesh = shapes.box(100)
    targets = np.array(
        [[0.13, -0.21, 0.5 + height], [0.5 + height, 0.5 + height, 0.1], [0, 0, -0.5 - height]]
    )
    potentials = Potentials(np.array([1e-9]), targets, np.zeros(3), False, 1e-8, 1.0)
    assert potentials.matrix(Trace(space_of(mesh), derivative=ONE))[0].sum(axis=1) == pytest.approx(
        -1.0 * (height < 0), abs=1e-7
    )
