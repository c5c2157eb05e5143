"""Responses in time, against those that are known there."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile
from support.settings import ball

import paramsolve as ps
from paramsolve.problems.bem import AcousticsWarning, Drive, PlaneWave, PointSource, Scattering, export
from paramsolve.problems.bem._results.wav import read_wav
from paramsolve.problems.bem._results.waveform import impulse

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")
RATE, RADIUS = 8000, 0.05
SMALL = ball(6).transformed(RADIUS)


def burst(t, frequency=800):
    return np.exp(-(((t - 0.008) / 0.0015) ** 2)) * np.sin(2 * np.pi * frequency * t)


def spectrum(response, hertz):
    return np.exp(-2j * np.pi * np.outer(hertz, response.times)) @ response.samples


@given(st.floats(-0.05, 0.5), st.sampled_from([0, 30, 900]), st.floats(1200, 5000), st.floats(0.5, 300))
def test_any_delay_and_any_ringing_come_out_unwrapped(delay, low, high, quality):
    """Neither is known to the method beforehand."""

    def transfer(f):
        return (np.exp(-2j * np.pi * f * delay) / (1 - (f / 1050) ** 2 + 1j * f / (1050 * quality)))[:, None]

    response = impulse(transfer, (low, high), RATE, (0.0, 0.0), 1)
    flat = np.linspace(*response.band, 41)
    assert response.wrapped <= 1.5e-3 and response.times[0] <= 0
    assert abs(spectrum(response, flat) - transfer(flat)).max() <= 1e-2 * abs(transfer(flat)).max()
    assert abs(spectrum(response, [min(high, RATE / 2)])) <= 1e-2 * abs(transfer(flat)).max()


def test_a_response_that_does_not_die_away_says_so():
    with pytest.warns(AcousticsWarning, match="wraps around"):
        response = impulse(lambda f: 1 / (1000.123 + 1e-6j - f[:, None]), (100, 3000), RATE, (0.0, 0.0), 1)
    assert response.wrapped > 0.1


@pytest.fixture(scope="module", params=["-iwt", "+iwt"])
def pulsating(request):
    problem = Scattering(SMALL, Drive(3.0, "acceleration"), "hard", symmetry="xy", convention=request.param)
    return problem.sweep(frequencies=(50, 2000), tol=1e-4)


def test_a_pulsating_sphere_follows_its_equation_in_time(pulsating):
    response = pulsating.time_response([(0, 0, 1), (0, 40, 0)], burst(np.arange(160) / RATE), rate=RATE)
    lags, decay = (np.arange(2000) + 0.5) * 1e-6, 343 / RADIUS
    for found, r in zip(response.samples.T, (1, 40), strict=True):
        past = burst(response.times[:, None] - (r - RADIUS) / 343 - lags)
        expected = 1.204 * 3.0 * RADIUS**2 / r * past @ (decay * np.exp(-decay * lags) * 1e-6)
        assert abs(found - expected).max() <= 1e-2 * abs(expected).max()


def test_a_spectrum_acts_in_time(pulsating):
    sign = 1 if pulsating.convention == "-iwt" else -1
    late = pulsating.filtered(lambda f: np.exp(sign * 2j * np.pi * f * 0.25)).time_response((0, 0, 3.48))
    assert late.rate == 48000 and late.band == pytest.approx((100, 1800))
    assert late.times[late.samples.argmax()] == pytest.approx(0.26, abs=2e-4)


def test_incident_waves_arrive_when_they_should():
    sources = [PlaneWave((0, 0, 1)), PointSource((0, 0, 10.0), 4 * np.pi)]
    sweep = Scattering(SMALL, sources, "hard", symmetry="xy").sweep(frequencies=(0, 2000), tol=1e-3)
    response = sweep.time_response((0, 0, -34.3), burst(np.arange(160) / RATE), rate=RATE)
    wave, point = response.samples[:, 0].T
    assert wave == pytest.approx(burst(response.times + 0.1), abs=2e-3)
    assert 44.3 * point == pytest.approx(burst(response.times - 44.3 / 343), abs=1e-2)


def test_what_cannot_be_played_is_said(pulsating):
    with pytest.warns(AcousticsWarning, match="100% of the signal's energy lies outside"):
        pulsating.time_response((0, 0, 1), burst(np.arange(160) / RATE, 3000), rate=RATE)
    for arguments, cause in [
        ({"signal": [1.0]}, "needs its rate"),
        ({"signal": [1j], "rate": RATE}, "real numbers"),
        ({"rate": 80}, "below half the sampling rate"),
        ({"rate": 0.5}, "whole number"),
        ({"points": (0, 0, 0)}, "inside a body"),
        ({"points": (0, 0, 1e7)}, "too many samples"),
    ]:
        with pytest.raises(ps.InputError, match=cause):
            pulsating.time_response(**{"points": (0, 0, 1)} | arguments)


def test_a_wav_file_keeps_the_pascals(pulsating, tmp_path):
    response = pulsating.time_response([(0, 0, 1), (2, 0, 0)], rate=RATE)
    scale = export.write_wav(tmp_path / "a.wav", response)
    rate, samples = wavfile.read(tmp_path / "a.wav")
    assert rate == RATE and abs(samples).max() == pytest.approx(0.9)
    assert scale * samples == pytest.approx(response.samples, abs=1e-6 * scale)


@pytest.mark.parametrize(
    ("kind", "half"), [("uint8", 192), ("int16", 2**14), ("int32", 2**30), ("float32", 0.5)]
)
def test_signals_are_read_to_full_scale(kind, half, tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 44100, np.full(100, half, dtype=kind))
    samples, rate = read_wav(path)
    assert rate == 44100 and samples.tolist() == [0.5] * 100
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ps.InputError, match="truncated"):
        read_wav(path)
