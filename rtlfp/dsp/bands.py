"""Banks of recursive filters over many channels."""

from collections.abc import Sequence

import numpy as np
import scipy

from rtlfp.errors import InputError
from rtlfp.jit import kernel, kernel_without_heap

PASS_THROUGH = np.array([[1.0, 0, 0, 1, 0, 0]])


def fits(band_hz: tuple[float, float], rate_hz: float) -> bool:
    """Whether the band stays under the Nyquist frequency."""
    return band_hz[1] < rate_hz / 2


def check_band(band_hz: tuple[float, float], rate_hz: float) -> None:
    low, high = band_hz
    if not 0 <= low < high:
        raise InputError(f"The band {low:g}-{high:g} Hz is empty. Give the lower edge first.")
    if not fits(band_hz, rate_hz):
        raise InputError(
            f"The band {low:g}-{high:g} Hz reaches the Nyquist frequency of a {rate_hz:g} Hz signal. "
            f"Keep it under {rate_hz / 2:g} Hz."
        )


def design_band(band_hz: tuple[float, float], rate_hz: float, order: int = 4) -> np.ndarray:
    """Second-order sections of a Butterworth band-pass, or of a low-pass if the band starts at 0."""
    check_band(band_hz, rate_hz)
    edges, kind = (band_hz, "bandpass") if band_hz[0] else (band_hz[1], "lowpass")
    return scipy.signal.butter(order, edges, kind, fs=rate_hz, output="sos")


def group_delay_s(sos: np.ndarray, frequency_hz: float, rate_hz: float) -> float:
    """By how much the filter delays the envelope of a tone."""
    _, response = scipy.signal.sosfreqz(sos, [frequency_hz - 0.01, frequency_hz + 0.01], fs=rate_hz)
    return float(np.angle(response[0] / response[1]) / (2 * np.pi * 0.02))


@kernel
def _coefficients(sos: np.ndarray, s: int) -> tuple[float, float, float, float, float]:
    return sos[s, 0], sos[s, 1], sos[s, 2], sos[s, 4], sos[s, 5]


@kernel
def _section(coefficients: tuple, x: float, first: float, second: float) -> tuple[float, float, float]:
    """One step of direct form II transposed: the output and the two new states."""
    b0, b1, b2, a1, a2 = coefficients
    y = b0 * x + first
    return y, b1 * x - a1 * y + second, b2 * x - a2 * y


@kernel
def cascade(sos: np.ndarray, memory: np.ndarray, row: np.ndarray) -> None:
    """Pass one sample of every channel through the sections, in place. Two at a time is much faster."""
    for s in range(0, len(sos) - 1, 2):
        one, two = _coefficients(sos, s), _coefficients(sos, s + 1)
        p, q, r, t = memory[s, 0], memory[s, 1], memory[s + 1, 0], memory[s + 1, 1]
        for c in range(len(row)):
            y, p[c], q[c] = _section(one, row[c], p[c], q[c])
            row[c], r[c], t[c] = _section(two, y, r[c], t[c])
    if len(sos) % 2:
        s = len(sos) - 1
        one, p, q = _coefficients(sos, s), memory[s, 0], memory[s, 1]
        for c in range(len(row)):
            row[c], p[c], q[c] = _section(one, row[c], p[c], q[c])


@kernel_without_heap
def filter_bank(samples: np.ndarray, sos: np.ndarray, memory: np.ndarray, out: np.ndarray) -> None:
    row = memory[0, -1, 0]  # one spare section serves as working space
    for band in range(len(sos)):
        for t in range(len(samples)):
            for c in range(len(row)):
                row[c] = samples[t, c]
            cascade(sos[band], memory[band], row)
            for c in range(len(row)):
                out[band, t, c] = row[c]


class BandFilters:
    """Several filters, each over all channels. They start at rest, as the conditioned signal does."""

    def __init__(self, filters: Sequence[np.ndarray], channels: int) -> None:
        sections = max(len(sos) for sos in filters)
        sos = np.array([np.vstack([one, *[PASS_THROUGH] * (sections - len(one))]) for one in filters])
        self.state = sos, np.zeros((len(filters), sections + 1, 2, channels))
        self._bands, self._channels = len(filters), channels

    @property
    def memory(self) -> np.ndarray:
        """The sections' states, as (band, section, 2, channel)."""
        return self.state[1][:, :-1]

    def process(self, samples: np.ndarray) -> np.ndarray:
        """Filter (sample, channel) into float32 (band, sample, channel)."""
        if samples.shape[1] != self._channels:
            raise ValueError(f"expected {self._channels} channels, got {samples.shape[1]}")
        out = np.empty((self._bands, len(samples), self._channels), np.float32)
        filter_bank(samples, *self.state, out)
        return out
