"""A callback or Ctrl-C ends a run, and what it has done is kept."""

import numpy as np
import pytest
from support.families import SPAN, around, direct_residuals, largest_basis, modal_chain, nonlinear

import paramsolve as ps


def assert_partial_then_whole(family, poles, result):
    points = np.linspace(1.01, 9.99, 40)
    direct = direct_residuals(family, result.model, points)
    assert result.status is ps.Status.STOPPED
    assert direct.min() < 1e-6 < direct.max()
    assert result.model.residual(points)[direct > 1e-9] == pytest.approx(direct[direct > 1e-9], rel=0.01)
    whole = result.resume()
    assert direct_residuals(family, whole.model, around(poles)).max() <= 1e-6
    # With the 105 solves before the stop thrown away, it would be over 1.5 times.
    assert whole.solves <= 1.25 * ps.solve(family, (1, 10), 1e-6).solves


def test_a_callback_stops_all_pieces_at_once():
    family, poles = modal_chain(100)
    result = ps.solve(family, (1, 10), 1e-6, callback=lambda state: state.work.solves == 105, throw=False)
    assert result.solves == 105
    assert_partial_then_whole(family, poles, result)


def test_numpys_truth_stops_a_run_and_resume_goes_on_to_the_tolerance_of_its_result():
    first = ps.solve(
        nonlinear(), SPAN, 1e-8, callback=lambda state: np.equal(state.work.solves, 3), throw=False
    )
    assert first.solves == 3 and first.resume(1e-3).tol == 1e-3 and first.resume().residual <= 1e-8
    with pytest.raises(ps.InputError, match="at least 1"):
        first.resume(max_iterations=0)


def test_a_run_that_is_stopped_as_it_converges_still_confirms_its_scales():
    family = nonlinear()
    whole = ps.solve(family, SPAN, 1e-6)
    stopped = ps.solve(family, SPAN, 1e-6, callback=lambda state: len(state.history) == len(whole.history))
    # It goes without the one product that confirms the stopping rule.
    assert stopped.converged and stopped.work.products >= whole.work.products - 1


def test_pieces_that_were_never_begun_have_the_residual_1():
    span = ps.Interval(*SPAN, breakpoints=[0.5, 1.0])
    result = ps.solve(nonlinear(), span, 1e-8, callback=lambda state: state.work.solves == 2, throw=False)
    assert result.solves == 2
    assert result.model.residual([0.7, 1.2]) == pytest.approx(1)
    assert result.resume().converged


@pytest.mark.parametrize("method", ["solve", "apply_coefficient"])
def test_an_interrupt_carries_the_partial_result(method):
    (family, poles), progress = modal_chain(100), []
    original = getattr(family, method)

    def interrupted(*arguments):
        if len(progress) >= 105:
            setattr(family, method, original)
            raise KeyboardInterrupt
        return original(*arguments)

    setattr(family, method, interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        ps.solve(family, (1, 10), 1e-6, callback=lambda state: progress.append(state.progress))
    assert "interrupted" in caught.value.result.message
    assert 0.1 < progress[-1] < 0.9
    assert_partial_then_whole(family, poles, caught.value.result)


def test_progress_goes_to_standard_error(capsys):
    ps.solve(nonlinear(), SPAN, 1e-8, progress=True)
    output = capsys.readouterr()
    shares = [int(line.split("%")[0]) for line in output.err.splitlines()]
    assert not output.out and shares == sorted(shares) and shares[-1] == 100


@pytest.mark.slow
def test_a_run_that_is_stopped_often_is_still_cut():
    result = ps.solve(
        modal_chain(100)[0], (1, 10), 1e-6, callback=lambda state: state.work.solves % 10 == 0, throw=False
    )
    while not result.converged:
        result = result.resume(throw=False)
    assert max(len(patch.basis) for patch in result.model.patches) <= largest_basis(1e-6)


def test_a_looser_tol_leaves_the_estimate_of_the_outputs():
    span = ps.Interval(1, 10, breakpoints=[5])
    result = ps.solve(modal_chain(60)[0], span, 1e-8, outputs=np.ones(210), output_tol=1e-5)
    assert result.resume(1e-4).output_error == pytest.approx(result.output_error, rel=0.3)
