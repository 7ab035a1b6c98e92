"""The plain form of `spectrum`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import signal as sp

from rtlfp_replay.verification.checks import Case, Check, agree
from rtlfp_replay.verification.reference.frontend import rereference
from rtlfp_replay.verification.reference.look_ahead import NO_FILTER, band_window, placed, wait

_MAX_CHANNELS, _MAX_WINDOWS, _MAX_POOLED = 6, 20, 2
_TOLERANCE_DB, _TOLERANCE_HZ = 1e-4, 1e-4


def _power(window: np.ndarray, tapers: np.ndarray, rate_hz: float) -> np.ndarray:
    return np.mean(
        [sp.periodogram(window.astype(float), rate_hz, taper, axis=0)[1] for taper in tapers], axis=0
    )


def _peak(frequencies_hz: np.ndarray, power: np.ndarray, settings: Any) -> tuple[float, float, float]:
    """The frequency, the height in dB and the slope's exponent, for one spectrum."""
    hz, (low, high) = frequencies_hz[1:], settings.slope_hz
    fitted = (hz >= low) & (hz <= high)
    if fitted.sum() < 2 or not (power[1:][fitted] > 0).all():
        return np.nan, np.nan, np.nan
    x, y = 10 * np.log10(hz), 10 * np.log10(power[1:] + 1e-300)
    under = fitted & (y < np.polyval(np.polyfit(x[fitted], y[fitted], 1), x))
    fitted = under if under.sum() >= 3 else fitted
    line = np.polyfit(x[fitted], y[fitted], 1)
    flat, (low, high) = y - np.polyval(line, x), settings.search_hz
    if not (bumps := [k for k in sp.find_peaks(flat)[0] if low <= hz[k] <= high]):
        return np.nan, np.nan, -line[0]
    k = max(bumps, key=lambda k: flat[k])
    a, b, _ = np.polyfit(hz[k - 1 : k + 2] - hz[k], flat[k - 1 : k + 2], 2)
    return min(max(hz[k] - b / (2 * a), low), high), flat[k], -line[0]


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.clip(power, 1e-30, 3e38, dtype=float))


def compare(case: Case) -> Iterator[Check]:
    if "spectrum" not in case.results:
        return
    settings, rate_hz, results = (
        case.settings.analyser("spectrum"),
        case.info.rate_hz,
        case.results["spectrum"],
    )
    samples, faults = rereference(settings.reference, case.info, case.signal, settings.channels)
    bad, ends = (faults != 0) | case.signal.gaps[:, None], case.ends("spectrum")
    length = case.info.samples(settings.window_s)
    look_ahead = wait(case, settings.look_ahead_s)
    yield (timing := placed(case, "spectrum", length, case.info.samples(settings.step_s), look_ahead))
    if not timing.passed:
        return
    tapers = sp.windows.dpss(length, settings.time_bandwidth, settings.tapers)
    hz = np.fft.rfftfreq(length, 1 / rate_hz)

    def spectrum(end: int, columns: np.ndarray | slice) -> np.ndarray:
        rows = slice(end - length - look_ahead, end)
        window = band_window(case, NO_FILTER, samples[:end, columns], length, look_ahead)
        return np.where(bad[rows, columns].any(axis=0), np.nan, _power(window, tapers, rate_hz))

    shown = np.unique(np.linspace(0, samples.shape[1] - 1, _MAX_CHANNELS).astype(int))
    picked = np.unique(np.linspace(0, len(ends) - 1, _MAX_WINDOWS).astype(int))
    expected = np.array([spectrum(end, shown) for end in ends[picked]])
    got = results["power"][:, :, shown]
    given = expected[:, hz <= settings.highest_hz + 1e-9]
    yield agree("spectrum", "power, dB", _decibels(got[picked]), _decibels(given), _TOLERANCE_DB)
    peaks = np.array([[_peak(hz, power, settings) for power in window.T] for window in expected])
    published = np.stack(
        [results[name][picked][:, shown] for name in ("peak_hz", "peak_db", "exponent")], axis=2
    )
    yield agree("spectrum", "peak, height and exponent", published, peaks, _TOLERANCE_HZ)

    few = picked[:: -(-len(picked) // _MAX_POOLED)]
    live = [power[:, power.sum(axis=0) > 0] for power in (spectrum(end, slice(None)) for end in ends[few])]
    whole = [_peak(hz, np.median(power, axis=1), settings) if power.size else (np.nan,) * 3 for power in live]
    published = np.column_stack([results["beta_hz"][few], results["beta_db"][few]])
    yield agree("spectrum", "peak of all channels", published, np.array(whole)[:, :2], _TOLERANCE_HZ)
