"""The spectrum and the beta peak without the component that all electrodes share."""

from collections import deque

import numpy as np

from rtlfp.dsp.common import MAX_COMMON_SHARE, common_share, without_common
from rtlfp.methods.spectrum.compute import (
    BETA_SEARCH_HZ,
    SLOPE_BAND_HZ,
    Spectrum,
    beta_peak,
    pooled,
    welch,
)
from rtlfp.model.signal import whole_samples

_MAX_WINDOWS = 1200  # of a long signal, evenly spread
_MEMORY_WINDOWS, _SHARE_ROWS = 120, 128


def welch_without_common(x: np.ndarray, damaged: np.ndarray, rate_hz: float, window_s: float) -> Spectrum:
    """As `welch`, with the common component regressed out of each window."""
    length = min(len(x), whole_samples(window_s, rate_hz))
    mean = MeanSpectrum()
    for start in range(0, len(x) - length + 1, max(length // 2, len(x) // _MAX_WINDOWS, 1)):
        rows = slice(start, start + length)
        mean.add(welch(without_common(np.where(damaged[rows], np.nan, x[rows])), rate_hz, window_s))
    return mean.spectrum()


class MeanSpectrum:
    """Each channel's mean over the spectra that it is known in. Past `memory` of them, old ones fade."""

    def __init__(self, memory: float = np.inf) -> None:
        self._memory = memory
        self._frequencies_hz, self._power, self._count = np.zeros((3, 1))

    def add(self, spectrum: Spectrum) -> None:
        known = np.isfinite(spectrum.power[0])
        self._frequencies_hz, self._count = spectrum.frequencies_hz, self._count + known
        change = np.where(known, spectrum.power - self._power, 0)
        self._power = self._power + change / np.clip(self._count, 1, self._memory)

    def spectrum(self) -> Spectrum:
        return Spectrum(self._frequencies_hz, np.where(self._count, self._power, np.nan))


def shows_peak_better(
    without: Spectrum,
    whole: Spectrum,
    search_hz: tuple[float, float] = BETA_SEARCH_HZ,
    slope_hz: tuple[float, float] = SLOPE_BAND_HZ,
) -> bool:
    """Whether the peak stands higher without the common component. That may be beta itself."""
    new, old = (beta_peak(pooled(one), search_hz, slope_hz).height_db for one in (without, whole))
    return bool(new > np.nan_to_num(old, nan=-np.inf))


def peak_spectrum(
    x: np.ndarray,
    damaged: np.ndarray | None,
    whole: Spectrum,
    rate_hz: float,
    search_hz: tuple[float, float] = BETA_SEARCH_HZ,
    slope_hz: tuple[float, float] = SLOPE_BAND_HZ,
) -> Spectrum:
    """Where to seek the peak: in `whole`, the Welch spectrum of `x`, unless a common component hides it."""
    if common_share(x, damaged) > MAX_COMMON_SHARE:
        damaged = np.broadcast_to(False, x.shape) if damaged is None else damaged
        without = welch_without_common(x, damaged, rate_hz, 1 / whole.frequencies_hz[1])
        if shows_peak_better(without, whole, search_hz, slope_hz):
            return without
    return whole


class RunningSpectra:
    """Recent mean spectra with and without the common component, kept only while that is too large."""

    def __init__(self, rate_hz: float) -> None:
        self.whole, self.without = MeanSpectrum(_MEMORY_WINDOWS), MeanSpectrum(_MEMORY_WINDOWS)
        self.dominated = False
        self._rate_hz = rate_hz
        self._shares: deque[float] = deque(maxlen=_MEMORY_WINDOWS)

    def add(self, window: np.ndarray, good: np.ndarray) -> None:
        if np.isfinite(share := common_share(window[:: 1 + len(window) // _SHARE_ROWS, good])):
            self._shares.append(share)
            self.dominated = bool(np.median(self._shares) > MAX_COMMON_SHARE)
        if self.dominated:
            window, window_s = np.where(good, window, np.nan), len(window) / self._rate_hz
            self.whole.add(welch(window, self._rate_hz, window_s))
            self.without.add(welch(without_common(window), self._rate_hz, window_s))
