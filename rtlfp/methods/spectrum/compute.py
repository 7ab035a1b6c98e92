"""Power spectra, the beta peak and the mains frequency. Time is the first axis, channels the last."""

import functools
import math
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from rtlfp.errors import InputError
from rtlfp.model.labelled import Axes, Labels
from rtlfp.model.signal import whole_samples

BETA_SEARCH_HZ = (15.0, 30.0)
SLOPE_BAND_HZ = (3.0, 45.0)  # above drift and under the mains
CLEAR_PEAK_DB = 1.0  # a peak that stands less far above the slope is doubtful
_VALUES_AT_ONCE = 1 << 16
_MAINS_HZ = (50.0, 60.0)
_MAINS_RATIO = 2.0  # by which a line must exceed the spectrum beside it


class Spectrum(NamedTuple):
    """A one-sided power spectral density, in the signal's unit squared for each Hz."""

    frequencies_hz: Annotated[np.ndarray, Labels("frequency", unit="Hz")]
    power: Annotated[np.ndarray, Axes("frequency", "channel?", unit="µV²/Hz")]


class Peak(NamedTuple):
    """The highest bump above the 1/f slope, for each channel. NaN where there is no bump or no signal."""

    frequency_hz: Annotated[np.ndarray, Axes("channel?", unit="Hz")]
    height_db: Annotated[np.ndarray, Axes("channel?", unit="dB")]
    exponent: Annotated[np.ndarray, Axes("channel?")]  # the slope's power falls as 1 / f ** exponent


@functools.lru_cache(8)
def slepian_tapers(length: int, time_bandwidth: float, count: int) -> np.ndarray:
    """The first `count` Slepian sequences as (taper, sample), each of unit energy."""
    if not (0 < time_bandwidth < length / 2 and 1 <= count < length):
        raise InputError(
            f"A window of {length} samples is too short for {count} tapers of time-bandwidth "
            f"{time_bandwidth:g}. Lengthen the window."
        )
    return scipy.signal.windows.dpss(length, time_bandwidth, count)


def _tapered(x: np.ndarray, rate_hz: float, tapers: np.ndarray) -> Spectrum:
    """The mean of the periodograms of `x`, less its mean, under tapers of unit energy."""
    rows = np.array(np.moveaxis(x, 0, -1), float, order="C")
    rows[~np.isfinite(rows).all(axis=-1)] = np.nan
    rows -= rows.mean(axis=-1, keepdims=True)
    power = np.zeros((*rows.shape[:-1], len(x) // 2 + 1))
    for taper in tapers:
        transform = np.fft.rfft(rows * taper)
        power += transform.real**2 + transform.imag**2
    power[..., 1 : (len(x) + 1) // 2] *= 2
    return Spectrum(np.fft.rfftfreq(len(x), 1 / rate_hz), np.moveaxis(power, -1, 0) / (len(tapers) * rate_hz))


def multitaper(x: np.ndarray, rate_hz: float, time_bandwidth: float = 3.0, tapers: int = 5) -> Spectrum:
    """The multitaper spectrum of one window, with equal weights (Thomson 1982).

    Parameters
    ----------
    x
        Samples along the first axis. A channel that holds a NaN gives NaN.
    rate_hz
        The sampling rate.
    time_bandwidth, tapers
        The spectrum is smoothed over `time_bandwidth` bins to each side. Use at most
        `2 * time_bandwidth - 1` tapers.
    """
    return _tapered(x, rate_hz, slepian_tapers(len(x), time_bandwidth, tapers))


def _averaged(x: np.ndarray, rate_hz: float, tapers: np.ndarray, overlap: float) -> Spectrum:
    """The mean spectrum of each channel's windows that hold no NaN."""
    if not 0 <= overlap < 1:
        raise InputError(f"Windows cannot overlap by {overlap:g}. Give a share from 0 to under 1.")
    length = tapers.shape[1]
    total, count = np.zeros((length // 2 + 1, *x.shape[1:])), np.zeros(x.shape[1:])
    windows = np.moveaxis(sliding_window_view(x, length, axis=0), -1, 0)[:, :: length - int(overlap * length)]
    batch = max(1, _VALUES_AT_ONCE // windows[:, 0].size)
    for first in range(0, windows.shape[1], batch):
        power = _tapered(windows[:, first : first + batch], rate_hz, tapers).power
        good = np.isfinite(power[0])
        total += power.sum(axis=1, where=good)
        count += good.sum(axis=0)
    return Spectrum(np.fft.rfftfreq(length, 1 / rate_hz), total / np.where(count, count, np.nan))


def _window_length(x: np.ndarray, rate_hz: float, window_s: float) -> int:
    if (length := min(len(x), whole_samples(window_s, rate_hz))) < 4:
        raise InputError(f"{length} samples are too few for a spectrum. Give a longer signal or window.")
    return length


def welch(x: np.ndarray, rate_hz: float, window_s: float = 1.0, overlap: float = 0.5) -> Spectrum:
    """Welch's spectrum with a Hann window, which is cut to the signal's length if that is shorter.

    Mark damaged samples as NaN: each channel leaves out the windows that hold one.
    """
    length = _window_length(x, rate_hz, window_s)
    hann = np.sin(np.pi * np.arange(length) / length) ** 2
    return _averaged(x, rate_hz, hann[None] / np.sqrt(np.sum(hann**2)), overlap)


def mean_multitaper(
    x: np.ndarray,
    rate_hz: float,
    window_s: float = 1.0,
    overlap: float = 0.5,
    time_bandwidth: float = 3.0,
    tapers: int = 5,
) -> Spectrum:
    """The mean multitaper spectrum of a long signal, over windows as `welch` takes them."""
    length = _window_length(x, rate_hz, window_s)
    return _averaged(x, rate_hz, slepian_tapers(length, time_bandwidth, tapers), overlap)


def pooled(spectrum: Spectrum) -> Spectrum:
    """One spectrum for all channels: their median at each frequency, which broken ones do not sway."""
    power = spectrum.power.reshape(len(spectrum.power), -1)
    live = power[:, power.sum(axis=0) > 0]
    return Spectrum(spectrum.frequencies_hz, np.median(live, axis=1) if live.size else power[:, 0] * np.nan)


def decibels(power: np.ndarray) -> np.ndarray:
    """A power or a ratio of powers in dB; NaN where it is not above 0."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def fit_slope(
    spectrum: Spectrum, band_hz: tuple[float, float] = SLOPE_BAND_HZ
) -> tuple[np.ndarray, np.ndarray]:
    """The 1/f slope's level in dB at 1 Hz, and its exponent, for each channel.

    A line is fitted in log-log coordinates, then again to the points that lie under the first one, so
    that peaks do not lift it.
    """
    frequencies_hz, power = spectrum
    inside = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1]) & (frequencies_hz > 0)
    y = decibels(power[inside])
    x = 10 * np.log10(frequencies_hz[inside]).reshape(-1, *[1] * (y.ndim - 1))

    def line(used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = np.where(used.sum(axis=0) > 1, used.sum(axis=0), np.nan)
        mean_x, mean_y = (used * x).sum(axis=0) / count, (used * y).sum(axis=0) / count
        slope = (used * (x - mean_x) * y).sum(axis=0) / ((used * (x - mean_x) ** 2).sum(axis=0) + 0 * count)
        return mean_y - slope * mean_x, slope

    level, slope = line(np.ones(y.shape, bool))
    under = y < level + slope * x
    level, slope = line(under | (under.sum(axis=0) < 3))
    return level, -slope


def beta_peak(
    spectrum: Spectrum,
    search_hz: tuple[float, float] = BETA_SEARCH_HZ,
    slope_hz: tuple[float, float] = SLOPE_BAND_HZ,
) -> Peak:
    """Find the highest local maximum within `search_hz`, after removing the 1/f slope.

    The frequency is refined between bins by a parabola. For one peak of a whole array, pass
    `pooled(spectrum)`. Noise has maxima too: compare `height_db` with `least_peak_db`.
    """
    frequencies_hz, power = spectrum
    level, exponent = fit_slope(spectrum, slope_hz)
    bins = 2 + np.flatnonzero((frequencies_hz[2:-1] >= search_hz[0]) & (frequencies_hz[2:-1] <= search_hz[1]))
    if not len(bins):
        return Peak(exponent * np.nan, exponent * np.nan, exponent)
    before, at, after = (
        decibels(power[rows]) - level + np.multiply.outer(decibels(frequencies_hz[rows]), exponent)
        for rows in (bins - 1, bins, bins + 1)
    )
    heights = np.where((at > before) & (at >= after), at, -np.inf)
    best = np.asarray(heights.argmax(axis=0))
    before, at, after = (np.take_along_axis(rows, best[None], 0)[0] for rows in (before, heights, after))
    at = np.where(np.isfinite(at), at, np.nan)
    shift = (before - after) / (2 * (before - 2 * at + after))
    return Peak(np.clip(frequencies_hz[bins[best]] + shift * frequencies_hz[1], *search_hz), at, exponent)


def least_peak_db(duration_s: float, window_s: float = 1.0) -> float:
    """The height that a peak of a Welch spectrum needs, to stand 3.5 standard deviations above its noise."""
    windows = max(2 * duration_s / window_s - 1, 1)
    return max(CLEAR_PEAK_DB, 3.5 * 10 / math.log(10) / math.sqrt(windows))


def detect_mains(spectrum: Spectrum) -> float | None:
    """50 or 60 Hz, whichever has the clearer line, or None. Give `welch` of a signal that has no notch."""
    frequencies_hz, power = pooled(spectrum)
    line_hz = max(0.5, 0.6 * frequencies_hz[1])

    def ratio(mains_hz: float) -> float:
        away_hz = np.abs(frequencies_hz - mains_hz)
        line, beside = (
            power[away_hz <= line_hz],
            power[(away_hz > 3 * line_hz) & (away_hz <= 3 * line_hz + 4)],
        )
        usable = line.size and beside.size and math.isfinite(power.sum()) and np.median(beside) > 0
        return float(line.max() / np.median(beside)) if usable else 0.0

    best = max(_MAINS_HZ, key=ratio)
    return best if ratio(best) > _MAINS_RATIO else None
