"""State-space systems and Touchstone files, against the systems that were swept."""

import numpy as np
import pytest
import scipy.io
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from support.families import modal_chain, state_space
from support.structures import chain

import paramsolve as ps
from paramsolve.backends import SplitFamily

BAND = ps.LogInterval(0.01, 100)
MU = np.geomspace(0.01, 100, 1500)


def response(A, B, C, D, mu):
    return C @ np.linalg.solve(1j * mu[:, None, None] * np.eye(len(A)) - A, B) + D


def outputs_of(family, C, span=BAND, D=None):
    return ps.OutputModel.build(ps.solve(family, span, 1e-9).model, C, feedthrough=D)


@settings(max_examples=4)
@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 3))
def test_a_rational_response_gets_its_own_order_and_its_step_response(seed, inputs, outputs):
    A, B, C, family = state_space(8, inputs, outputs, seed)
    D = np.random.default_rng(seed).standard_normal((outputs, inputs))
    system = ps.realize(outputs_of(family, C, D=D), 1e-6)
    matrices, truth = (system.A, system.B, system.C, system.D), response(A, B, C, D, MU)
    assert (
        all(map(np.isrealobj, matrices)) and np.linalg.eigvals(system.A).real.max() < 0 and system.order <= 8
    )
    assert abs(response(*matrices, MU) - truth).max() <= 1e-6 * abs(truth).max()
    t, u = np.linspace(0, 20, 200), np.ones((200, inputs))
    steps = [scipy.signal.lsim(each, u, t)[1] for each in (system.to_scipy(), (A, B, C, D))]
    assert abs(steps[0] - steps[1]).max() <= 1e-4 * abs(steps[1]).max()


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-2, 1e-5])
def test_the_stated_error_is_the_true_one_where_the_response_is_not_rational(tol):
    family, _ = modal_chain(12, 0.005, columns=2)
    outputs, mu = outputs_of(family, family.rhs(0).T, (1, 10)), np.linspace(1, 10, 6000)
    system, y = ps.realize(outputs, tol), outputs(mu)
    assert abs(system(mu) - y).max() / abs(y).max() == pytest.approx(system.error, rel=0.1)
    assert system.error <= tol and abs(system(mu) - system(mu).swapaxes(1, 2)).max() <= 1e-12 * abs(y).max()


def test_the_other_time_factor_a_delay_and_other_units(tmp_path):
    A, B, C, _ = state_space(4, 1, 1)
    model = ps.solve(SplitFamily([np.eye(4), A], [lambda w: -1j * w, -1], B[:, 0]), (0.5, 12)).model
    outputs, mu = (
        ps.OutputModel.from_images(model, lambda mu, x: np.array([C @ x] * len(mu)), delays=30.0),
        MU[700:1100],
    )
    with pytest.raises(ps.InputError, match=r'unstable pole.*convention="-iwt"'):
        ps.realize(outputs)
    system = ps.realize(outputs, convention="-iwt", delay=-30.0).rescaled(1e9)
    assert system.order == 4 and system(1e9 * mu) == pytest.approx(response(A, B, C, 0, mu)[:, 0], rel=1e-4)
    system.save_mat(tmp_path / "system.mat")
    assert all(
        np.array_equal(scipy.io.loadmat(tmp_path / "system.mat")[name], getattr(system, name))
        for name in "ABCD"
    )


@pytest.mark.slow
def test_a_miss_keeps_the_best_system():
    model = ps.solve(SplitFamily([np.eye(1)], [1], np.ones(1)), (1, 10)).model
    early = ps.OutputModel.from_images(model, lambda mu, x: np.array([x] * len(mu)), delays=3.0)
    with pytest.raises(ps.ApproximationError, match="delay=") as caught:
        ps.realize(early, 1e-4)
    assert caught.value.system.error > 1e-4 and ps.realize(early, delay=3.0).order == 0


@pytest.mark.slow
def test_what_cannot_be_realized_is_refused():
    K, M, _, B = chain(4)
    family = SplitFamily([K, M], [1, lambda w: -w * w], B)
    for span, cause in [((0.1, 1), "add damping"), ((1j, 2j), "real range"), ((-0.1, 0.1), "starts at 0")]:
        with pytest.raises(ps.InputError, match=cause):
            ps.realize(outputs_of(family, B.T, span))
    with pytest.raises(ps.InputError, match="OutputModel"):
        ps.realize(ps.solve(family, (0, 0.1)).model)
    with pytest.raises(ps.InputError, match=r"feedthrough.*\(1, 1\)"):
        outputs_of(family, B.T, (0, 0.1), np.eye(2))


@pytest.mark.parametrize(
    ("kind", "D", "gain"), [("S", 0.0, 0.99), ("S", 0.0, 1.25), ("Z", 1.0, -0.99), ("Y", 1.0, -1.25)]
)
def test_passivity_of_a_band_pass(kind, D, gain):
    # The response is D + gain * 0.1 s / (s^2 + 0.1 s + 1), which at mu = 1 is D + gain.
    A, B, C = np.array([[0, 1], [-1, -0.1]]), np.array([[0.0], [1]]), np.array([[0, 0.1 * gain]])
    found = ps.StateSpace(A, B, C, np.array([[D]]), (1, 1), (0.5, 2.0), 0.0).passivity(kind)
    half = 0.05 * np.sqrt(1.25**2 - 1 if kind == "S" else 0.25)
    assert bool(found) == (abs(gain) < 1) and found.excess == pytest.approx(max(abs(gain) - 1, 0), abs=2e-3)
    assert np.ravel(found.bands) == pytest.approx(
        [] if found else np.hypot(1, half) + np.array([-half, half])
    )


def test_touchstone(tmp_path):
    skrf = pytest.importorskip("skrf")
    f, Z = np.array([1e6, 2e6]), np.array([[[60, 5j], [7, 40]]] * 2) * [[[1]], [[1 + 1j]]]
    ps.write_touchstone(tmp_path / "z.s2p", f, Z, "Z", resistance=75)
    network = skrf.Network(str(tmp_path / "z.s2p"))
    assert network.f == pytest.approx(f) and network.s == pytest.approx(
        (Z - 75 * np.eye(2)) @ np.linalg.inv(Z + 75 * np.eye(2))
    )
    for name, hertz, values, cause in [
        ("z.s3p", f, Z, r"end in \.s2p"),
        ("z.s2p", f[::-1], Z, "rise"),
        ("z.s2p", f, Z[:, :1], "one output for each"),
    ]:
        with pytest.raises(ps.InputError, match=cause):
            ps.write_touchstone(tmp_path / name, hertz, values)


@pytest.mark.slow
def test_a_broad_unstable_pole_is_refused_and_single_points_are_matched():
    family = SplitFamily([np.eye(2), [[0.2, 2], [-2, 0.2]]], [lambda w: 1j * w, -1], np.ones(2))
    with pytest.raises(ps.InputError, match="unstable pole"):
        ps.realize(outputs_of(family, np.ones(2), (1, 5)))
    _, _, C, family = state_space(6, 1, 1)
    for values in ([3.0], [1.0, 2.0]):
        outputs = outputs_of(family, C, ps.Points(values))
        assert ps.realize(outputs)(values) == pytest.approx(outputs(values), rel=1e-3)
