"""The plain form of `bursts`: one convolution, NumPy's percentile, and labelled stretches."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy import signal as sp

from rtlfp.model.signal import REST
from rtlfp_replay.verification.checks import Case, Check, agree
from rtlfp_replay.verification.reference.frontend import rereference

_MAX_CHANNELS = 6


def compare(case: Case) -> Iterator[Check]:
    settings, info, got = case.settings.analyser("bursts"), case.info, case.results["bursts"]
    samples, faults = rereference(settings.reference, info, case.signal, settings.channels)
    bad = (faults != 0) | case.signal.gaps[:, None]
    shown = np.unique(np.linspace(0, samples.shape[1] - 1, _MAX_CHANNELS).astype(int))
    expected = [_channel(case, samples[:, column], bad[:, column]) for column in shown]
    scale = np.nanmax([fields["amplitude"] for fields in expected], initial=1.0)
    for name in expected[0]:
        tolerance = 1e-5 * scale if name in ("amplitude", "threshold", "peak") else 1e-9
        yield agree("bursts", name, got[name][:, shown].T, np.array([e[name] for e in expected]), tolerance)


def _channel(case: Case, x: np.ndarray, bad: np.ndarray) -> dict[str, np.ndarray]:
    """The fields of every message. Row k of the amplitude describes sample `k + delay`."""
    settings, info, rate_hz = case.settings.analyser("bursts"), case.info, case.info.rate_hz
    (low, high), delay = settings.band_hz or (13, 30), info.samples(settings.delay_s)
    shortest = info.samples(settings.min_duration_s)
    step, messages = min(info.samples(settings.step_s), shortest), len(case.ends("bursts"))
    low_pass = sp.firwin(2 * delay + 1, (high - low) / 2, fs=rate_hz)
    demodulated = x * np.exp(-1j * np.pi * (low + high) * np.arange(len(x)) / rate_hz)
    amplitude = 2 * np.abs(np.convolve(demodulated, low_pass, "valid"))
    amplitude[np.convolve(bad, np.ones(len(low_pass)), "valid") > 0] = np.nan
    amplitude, newest = amplitude[: messages * step], np.arange(step - 1, messages * step, step)

    def steps(duration_s: float) -> int:
        return max(1, round(duration_s * rate_hz / step))

    resting = (case.signal.states[newest + delay] == REST) | (settings.rest == "all")
    threshold = np.full(messages, settings.threshold_uv or np.nan)
    for k in () if settings.threshold_uv else range(steps(1), messages, steps(1)):
        rest = amplitude[newest[:k][resting[:k]]][-steps(settings.rest_s) :]
        enough = np.isfinite(rest).sum() >= steps(settings.min_rest_s)
        threshold[k:] = np.nanpercentile(rest, settings.percentile) if enough else np.nan

    excess = amplitude - np.repeat(threshold, step)
    onset, (duration_s, peak), ongoing = np.full(messages, -1), np.full((2, messages), np.nan), 0 * excess
    for (rows,) in ndimage.find_objects(ndimage.label(excess > 0)[0]):
        if (length := rows.stop - rows.start) >= shortest and rows.start and excess[rows.start - 1] <= 0:
            ongoing[rows.start + shortest - 1 : rows.stop] = np.arange(shortest, length + 1) / rate_hz
            if rows.stop < len(excess) and excess[rows.stop] <= 0:
                k = rows.stop // step
                onset[k] = info.input_sample(rows.start + delay)
                duration_s[k], peak[k] = length / rate_hz, amplitude[rows].max()
    window = np.ones(steps(settings.rate_window_s))
    count, seen = (
        np.convolve(flags, window)[:messages] for flags in (onset >= 0, np.isfinite(excess[newest]))
    )
    return {
        "amplitude": amplitude[newest],
        "threshold": threshold,
        "bursting": ongoing[newest] > 0,
        "ongoing_s": ongoing[newest],
        "onset": onset,
        "duration_s": duration_s,
        "peak": peak,
        "rate": count * rate_hz / step / np.where(seen, seen, np.nan),
    }
