"""Signals in WAV files. The write is atomic."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.io import wavfile

from paramsolve import Array, InputError, storage

from .._errors import warn
from .waveform import Waveform

_HEADROOM = 0.9
_MAX_CHANNELS = 1024


def read_wav(path: storage.Location) -> tuple[Array, int]:
    """Return the samples of a file, with 1 at its full scale, and their rate. Channels are averaged."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*not understood", wavfile.WavFileWarning)
            warnings.filterwarnings("error", ".*prematurely", wavfile.WavFileWarning)
            rate, data = wavfile.read(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:
        # A damaged file shows through whichever exception its parsing happens to meet.
        raise InputError(
            f"{path} is truncated, or no plain WAV file ({error}); save it as PCM or floating point"
        ) from error
    if not data.size or not np.isfinite(data).all() or not data.any():
        raise InputError(f"{path} is empty or silent, or has samples that are not finite")
    samples = data.astype(float)
    if data.dtype.kind in "iu":
        samples = samples / 2.0 ** (8 * data.itemsize - 1) - (data.dtype.kind == "u")
    if samples.ndim > 1:
        warn(f"{path} has {samples.shape[1]} channels, and the source plays their mean.")
    return samples.reshape(len(samples), -1).mean(axis=1), int(rate)


def check_channels(count: int, rate: int) -> None:
    """Refuse more channels than players read, and more bytes a second than the header holds."""
    if 4 * count * rate >= 2**32:
        raise InputError(f"a WAV file cannot hold {count:,} channels at {rate:,} Hz; take a lower rate")
    if count > _MAX_CHANNELS:
        raise InputError(
            f"a WAV file takes {_MAX_CHANNELS:,} channels, not {count:,}; take fewer points or sources"
        )


def write_wav(path: storage.Location, waveform: Waveform, *, full_scale: float | None = None) -> float:
    """Write 32-bit floats, with a channel for each point and then each source.

    Returns ``full_scale``: the pascals that a sample of 1 stands for. By default the peak is 0.9.
    """
    samples = waveform.samples.reshape(len(waveform.samples), -1)
    if full_scale is None:
        full_scale = float(max(samples.max(), -samples.min()) / _HEADROOM) or 1.0
    if not 0 < full_scale < np.inf:
        raise InputError(f"full_scale must be a positive number of pascals, got {full_scale!r}")
    check_channels(samples.shape[1], waveform.rate)
    scaled = np.divide(samples, full_scale, out=np.empty(samples.shape, np.float32))
    with storage.atomic(path) as temporary:
        wavfile.write(temporary, waveform.rate, scaled)
    return full_scale
