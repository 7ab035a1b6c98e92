"""Causal amplitude and phase from one complex FIR filter (after Smetanin et al.)."""

from collections.abc import Callable

import numpy as np
import scipy

from rtlfp.dsp.bands import design_band
from rtlfp.dsp.history import History
from rtlfp.jit import kernel_without_heap
from rtlfp.model.signal import whole_samples

_KNEE_HZ = 1.0  # under which the assumed 1/f^2 spectrum levels off


def fit_analytic(
    response: Callable[[np.ndarray], np.ndarray], rate_hz: float, delay_s: float, taps: int
) -> np.ndarray:
    """Complex taps, newest sample first, that best give the analytic signal of `delay_s` ago.

    The ideal is a filter with the given `response` to frequencies in Hz, followed by the Hilbert transform.
    The error is weighted by a 1/f^2 spectrum, which makes the normal equations Toeplitz.
    """
    frequencies = np.fft.fftfreq(1 << int(16 * max(taps, rate_hz)).bit_length(), 1 / rate_hz)
    ideal = 2 * (frequencies > 0) * response(frequencies) * np.exp(-2j * np.pi * frequencies * delay_s)
    weight = 1 / (frequencies**2 + _KNEE_HZ**2)
    return scipy.linalg.solve_toeplitz(np.fft.ifft(weight).real[:taps], np.fft.ifft(weight * ideal)[:taps])


def zero_phase_gain(sos: np.ndarray, rate_hz: float) -> Callable[[np.ndarray], np.ndarray]:
    """The response of a filter that is run forward and backward."""
    return lambda frequencies: np.abs(scipy.signal.sosfreqz(sos, frequencies, fs=rate_hz)[1]) ** 2


def design_analytic(
    band_hz: tuple[float, float], rate_hz: float, delay_s: float, length_s: float
) -> np.ndarray:
    """`fit_analytic` for a zero-phase 4th-order Butterworth.

    A short delay costs gain, so the fit is scaled to give a mid-band tone its true amplitude.
    """
    taps = whole_samples(length_s, rate_hz)
    fit = fit_analytic(zero_phase_gain(design_band(band_hz, rate_hz), rate_hz), rate_hz, delay_s, taps)
    return 2 * fit / np.abs(fit @ np.exp(-1j * np.pi * sum(band_hz) * np.arange(taps) / rate_hz))


@kernel_without_heap
def _newest(window: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    real, imaginary = out[0], out[1]
    for k in range(len(taps)):
        row, a, b = window[len(window) - 1 - k], taps[k].real, taps[k].imag
        for c in range(len(row)):
            real[c] += a * row[c]
            imaginary[c] += b * row[c]


class AnalyticFilter:
    """Keeps the newest samples, and applies complex taps only when asked."""

    def __init__(self, taps: np.ndarray, channels: int) -> None:
        self._taps = taps.astype(np.complex128)
        self._history = History(len(taps), channels)
        self._channels = channels

    def push(self, samples: np.ndarray) -> None:
        self._history.push(samples)

    def value(self) -> np.ndarray:
        """The analytic signal of each channel at the newest sample."""
        parts = np.zeros((2, self._channels))
        _newest(self._history.window(), self._taps, parts)
        return parts[0] + 1j * parts[1]
