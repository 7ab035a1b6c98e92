"""Remez filters for a band's phase: the paper's band-pass, and a causal form that gives phase at once."""

import math

import numpy as np
import scipy

from rtlfp import limits
from rtlfp.dsp.bands import check_band
from rtlfp.errors import InputError
from rtlfp.jit import kernel, kernel_without_heap

_TRANSITION_HZ = 5.0
_STOP_WEIGHT = 10.0  # field potentials are far stronger below the band than in it
_TILE = 512  # values filtered at a time, so that they stay in the first-level cache


def _transition_hz(band_hz: tuple[float, float], rate_hz: float) -> float:
    """5 Hz, or less where the band lies near 0 Hz or the Nyquist frequency."""
    check_band(band_hz, rate_hz)
    return min(_TRANSITION_HZ, band_hz[0] / 2, (rate_hz / 2 - band_hz[1]) / 2)


def _remez(edges_hz: list[float], gains: list[int], transition_hz: float, rate_hz: float) -> np.ndarray:
    remedy = "Keep the band further from 0 Hz and from the Nyquist frequency, or decimate the signal."
    if 2 * rate_hz > (limits.MAX_PHASE_TAPS - 1) * transition_hz:
        raise InputError(f"The phase filter would need over {limits.MAX_PHASE_TAPS} taps. {remedy}")
    taps = 2 * round(rate_hz / transition_hz) + 1
    weights = [1.0 if gain else _STOP_WEIGHT for gain in gains]
    try:
        return scipy.signal.remez(taps, [0, *edges_hz, rate_hz / 2], gains, weight=weights, fs=rate_hz)
    except ValueError:
        raise InputError(f"No Remez filter fits this band at {rate_hz:g} Hz. {remedy}") from None


def design_remez(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    """The taps of a linear-phase band-pass: 0.4 s long, with 5 Hz transitions."""
    (low, high), transition = band_hz, _transition_hz(band_hz, rate_hz)
    return _remez([low - transition, low, high, high + transition], [0, 1, 0], transition, rate_hz)


def design_causal(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    """Complex taps, newest sample first, for the band's analytic signal of half their length ago.

    A Remez low-pass is shifted up to the band, so it passes positive frequencies only.
    """
    (low, high), transition = band_hz, _transition_hz(band_hz, rate_hz)
    half_width = (high - low) / 2
    prototype = _remez([half_width, half_width + transition], [1, 0], transition, rate_hz)
    times_s = (np.arange(len(prototype)) - len(prototype) // 2) / rate_hz
    taps = 2 * prototype * np.exp(2j * np.pi * (low + half_width) * times_s)
    taper = np.hanning(len(taps))
    return taps - taper * taps.sum() / taper.sum()  # a null at 0 Hz keeps drift out


@kernel
def _filter(values: np.ndarray, channels: int, taps: np.ndarray, out: np.ndarray) -> None:
    """Write phases for flattened (sample, channel) values, in which one sample back is `channels` back."""
    real, imaginary = np.empty(_TILE, np.float32), np.empty(_TILE, np.float32)
    for first in range(0, len(out), _TILE):
        count = min(_TILE, len(out) - first)
        real[:], imaginary[:] = 0, 0
        for k in range(len(taps)):
            past, a, b = values[first + (len(taps) - 1 - k) * channels :], taps[k].real, taps[k].imag
            for i in range(count):
                real[i] += a * past[i]
                imaginary[i] += b * past[i]
        for i in range(count):
            out[first + i] = math.atan2(imaginary[i], real[i])


@kernel_without_heap
def _blank(phases: np.ndarray, bad: np.ndarray, good_run: np.ndarray, taps: int) -> None:
    """Set to NaN each phase whose filter still holds a bad sample."""
    for t in range(len(phases)):
        for c in range(phases.shape[1]):
            good_run[c] = 0 if bad[t, c] else good_run[c] + 1
            if good_run[c] < taps:
                phases[t, c] = np.nan


class PhaseFilter:
    """Turns a stream of samples into the band's phase of `delay` samples ago."""

    def __init__(self, taps: np.ndarray, channels: int) -> None:
        self.delay = len(taps) // 2
        self._taps = taps.astype(np.complex64)
        self._past = np.zeros((len(taps) - 1, channels), np.float32)
        self._good_run = np.zeros(channels, np.int64)

    def process(self, samples: np.ndarray, bad: np.ndarray) -> np.ndarray:
        """Phases in radians as (sample, channel); NaN until the filter is full of unspoiled samples."""
        values = np.concatenate([self._past, samples], dtype=np.float32)
        self._past = values[len(samples) :]
        phases = np.empty(samples.shape, np.float32)
        _filter(values.ravel(), values.shape[1], self._taps, phases.ravel())
        _blank(phases, bad, self._good_run, len(self._taps))
        return phases
