"""Band amplitude, and the stretches in which it stays over a threshold. Time is the first axis."""

from typing import NamedTuple

import numpy as np
import scipy

from rtlfp.methods.api import check_band


class Bursts(NamedTuple):
    """One entry for each burst."""

    channel: np.ndarray  # the column
    onset: np.ndarray  # the first sample over the threshold
    length: np.ndarray  # in samples
    peak_uv: np.ndarray


def design_taps(band_hz: tuple[float, float], rate_hz: float, delay: int) -> np.ndarray:
    """`2 * delay + 1` complex taps of linear phase: a Hamming low-pass, moved to the middle of the band."""
    check_band(band_hz, rate_hz)
    low, high = band_hz
    low_pass = scipy.signal.firwin(2 * delay + 1, (high - low) / 2, fs=rate_hz)
    return 2 * low_pass * np.exp(1j * np.pi * (low + high) * np.arange(-delay, delay + 1) / rate_hz)


def band_amplitude(samples: np.ndarray, bad: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The amplitude wherever the filter lies within the samples; NaN where it covers a bad one."""
    size = scipy.fft.next_fast_len(max(len(samples), 1))  # what wraps round is cut off
    spectra = scipy.fft.fft(samples.astype(float), size, axis=0) * scipy.fft.fft(taps, size)[:, None]
    amplitude = np.abs(scipy.fft.ifft(spectra, axis=0, overwrite_x=True)[len(taps) - 1 : len(samples)])
    if bad.any():
        counts = np.pad(np.cumsum(bad, axis=0), ((1, 0), (0, 0)))
        amplitude[counts[len(taps) :] > counts[: -len(taps)]] = np.nan
    return amplitude


def known_percentile(values: np.ndarray, percentile: float, min_count: int = 1) -> np.ndarray:
    """`np.nanpercentile` of each column without its loop over them; NaN for fewer than `min_count` values."""
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
    place, columns = np.maximum(count - 1, 0) * percentile / 100, np.arange(values.shape[1])
    below, above = (ordered[rounded(place).astype(int), columns] for rounded in (np.floor, np.ceil))
    return np.where(count >= min_count, below + (above - below) * (place % 1), np.nan)


class BurstTracker:
    """Follows each channel across blocks. A stretch beside NaN is no burst: its length is unknown."""

    def __init__(self, channels: int, min_length: int) -> None:
        self._min_length, self._position = min_length, 0
        self._last_below, self._last_unknown = np.full(channels, -2), np.full(channels, -1)
        self._peak_uv = np.zeros(channels)  # of the stretch that is under way

    @property
    def ongoing(self) -> np.ndarray:
        """The length so far of each channel's burst; 0 where there is none, or it is still too short."""
        length = self._position - 1 - self._last_below
        return np.where((self._last_below > self._last_unknown) & (length >= self._min_length), length, 0)

    def push(self, amplitude: np.ndarray, threshold: np.ndarray) -> Bursts:
        """Return the bursts that end in this block, by channel. Onsets count from the first block."""
        first, rows = self._position, self._position + np.arange(len(amplitude))[:, None]
        below, unknown = amplitude <= threshold, np.isnan(amplitude + threshold)
        last_below, last_unknown = (  # before each row, and after the last
            np.maximum.accumulate(np.vstack([last, np.where(flags, rows, -2)]))
            for last, flags in ((self._last_below, below), (self._last_unknown, unknown))
        )
        whole = (last_below > last_unknown)[:-1] & (rows - last_below[:-1] > self._min_length)
        channels, stops = np.nonzero((below & whole).T)
        starts = last_below[stops, channels] + 1 - first
        peaks_uv = [
            amplitude[max(start, 0) : stop, channel].max(initial=self._peak_uv[channel] * (start < 0))
            for channel, start, stop in zip(channels, starts, stops, strict=True)
        ]
        self._last_below, self._last_unknown = last_below[-1], last_unknown[-1]
        since = np.maximum(self._last_below, self._last_unknown)
        self._peak_uv = np.maximum(
            self._peak_uv * (since < first), np.where(rows > since, amplitude, 0).max(0)
        )
        self._position += len(amplitude)
        return Bursts(channels, first + starts, stops - starts, np.array(peaks_uv, float))
