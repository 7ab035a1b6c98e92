"""The plain form of `envelope`, and its distance from the zero-phase Hilbert amplitude."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy import signal as sp

from rtlfp_replay.verification.checks import Case, Check, agree, distance
from rtlfp_replay.verification.reference.frontend import rereference
from rtlfp_replay.verification.reference.look_ahead import butterworth, fitted_taps, frequencies

_MAX_CHANNELS = 16
_TOLERANCE = 1e-4  # of each channel's largest amplitude


def plain_taps(sos: np.ndarray, middle_hz: float, rate_hz: float, delay_s: float, count: int) -> np.ndarray:
    """The fit to a zero-phase band, scaled to the true gain in its middle."""
    gain = np.abs(sp.sosfreqz(sos, frequencies(rate_hz, count), fs=rate_hz)[1]) ** 2
    taps = fitted_taps(gain, rate_hz, delay_s, count)
    return 2 * taps / np.abs(sp.freqz(taps, worN=[middle_hz], fs=rate_hz)[1])


def compare(case: Case) -> Iterator[Check]:
    settings, rate_hz = case.settings.envelope, case.info.rate_hz
    samples, faults = rereference(settings.reference, case.info, case.envelope_signal or case.signal)
    shown = np.unique(np.linspace(0, samples.shape[1] - 1, _MAX_CHANNELS).astype(int))
    samples, bad = samples[:, shown].astype(float), (faults[:, shown] != 0) | case.signal.gaps[:, None]
    low, high = settings.band_hz or (17, 23)
    sos = butterworth((low, high), rate_hz)
    count, rows = case.info.samples(settings.length_s), case.ends("envelope") - 1
    taps = plain_taps(sos, (low + high) / 2, rate_hz, settings.delay_s, count)
    expected = sp.oaconvolve(samples, taps[:, None], axes=0)[rows]
    scale = np.abs(expected).max(axis=0) + 1e-20
    bad = ndimage.maximum_filter1d(bad, count, axis=0, mode="constant", origin=(count - 1) // 2)
    expected[bad[rows]] = complex(np.nan, np.nan)
    amplitude, phase = (case.results["envelope"][name][:, shown] for name in ("amplitude", "phase"))
    yield agree("envelope", "amplitude, relative", amplitude / scale, np.abs(expected) / scale, _TOLERANCE)
    turned = amplitude * np.exp(1j * phase) / scale
    parts = [np.stack([value.real, value.imag]) for value in (turned, expected / scale)]
    yield agree("envelope", "phase, as a relative vector", parts[0], parts[1], _TOLERANCE)
    ideal = np.abs(sp.hilbert(sp.sosfiltfilt(sos, samples, axis=0, padlen=0), axis=0))[rows]
    yield distance("envelope", "amplitude", amplitude, ideal, case.info.hop / rate_hz)
