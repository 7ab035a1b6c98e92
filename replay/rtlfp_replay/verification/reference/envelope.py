"""The plain form of `envelope`, and its distance from the zero-phase Hilbert amplitude."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, ndimage
from scipy import signal as sp

from rtlfp_replay.verification.checks import Case, Check, agree, distance
from rtlfp_replay.verification.reference.frontend import rereference

_MAX_CHANNELS = 16
_TOLERANCE = 1e-4  # of each channel's largest amplitude


def plain_taps(sos: np.ndarray, middle_hz: float, rate_hz: float, delay_s: float, count: int) -> np.ndarray:
    """Solve the normal equations of the 1/f^2-weighted fit as a dense system, and set the mid-band gain."""
    size = 2 ** int(np.log2(16 * max(count, rate_hz)) + 1)
    frequencies, response = sp.sosfreqz(sos, size, whole=True, fs=rate_hz)
    frequencies[size // 2 :] -= rate_hz
    wanted = (
        np.where(frequencies > 0, 2, 0) * np.abs(response) ** 2 / np.exp(2j * np.pi * frequencies * delay_s)
    )
    spectrum = 1 / (1 + frequencies**2)
    covariance = linalg.toeplitz(np.fft.ifft(spectrum).real[:count])
    taps = linalg.solve(covariance, np.fft.ifft(spectrum * wanted)[:count], assume_a="pos")
    return 2 * taps / np.abs(sp.freqz(taps, worN=[middle_hz], fs=rate_hz)[1])


def compare(case: Case) -> Iterator[Check]:
    settings, rate_hz = case.settings.envelope, case.info.rate_hz
    samples, faults = rereference(settings.reference, case.info, case.signal)
    shown = np.unique(np.linspace(0, samples.shape[1] - 1, _MAX_CHANNELS).astype(int))
    samples, bad = samples[:, shown].astype(float), (faults[:, shown] != 0) | case.signal.gaps[:, None]
    low, high = settings.band_hz or (17, 23)
    sos = sp.butter(
        4, (low, high) if low else high, "bandpass" if low else "lowpass", fs=rate_hz, output="sos"
    )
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
