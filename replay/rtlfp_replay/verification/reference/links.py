"""The plain form of `links`."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import signal as sp

from rtlfp_replay.verification.checks import Case, Check, agree
from rtlfp_replay.verification.reference.electrodes import selected, spread
from rtlfp_replay.verification.reference.frontend import rereference
from rtlfp_replay.verification.reference.look_ahead import band_window, butterworth, placed, wait

_MAX_CHANNELS = 5  # of the rows, and of the columns
_MAX_WINDOWS = 8
_W_TOLERANCE = 1e-3
_R_TOLERANCE = 1e-5


def _filter(case: Case) -> np.ndarray:
    rate_hz = case.info.rate_hz
    low, high = case.settings.analyser("links").band_hz or (0.1, 80 if rate_hz > 160 else 0.45 * rate_hz)
    return butterworth((low, high), rate_hz)


def _side(
    case: Case, selection: list[str], ends: np.ndarray, window: int, look_ahead: int
) -> tuple[np.ndarray, np.ndarray]:
    """Some channels' indices, and their filtered windows as (window, sample, channel), NaN near damage."""
    samples, faults = rereference(
        case.settings.analyser("links").reference, case.info, case.signal, selection
    )
    shown = spread(samples.shape[1], _MAX_CHANNELS)
    bad = (faults[:, shown] != 0) | case.signal.gaps[:, None]
    windows = np.array(
        [
            band_window(case, _filter(case), samples[:end, shown], window, look_ahead, holds=False)
            for end in ends
        ],
        float,
    )
    return shown, np.where(
        [bad[end - window - look_ahead : end].any(axis=0, keepdims=True) for end in ends], np.nan, windows
    )


def _peak(x: np.ndarray, y: np.ndarray, span: int, absolute: bool, claimed: float) -> list[float]:
    """w, the peak, R at the claimed lag, and whether the trough outdoes the peak."""
    x, y = x - x.mean(), y - y.mean()
    if not (energy := np.sqrt((x @ x) * (y @ y))) > 0:
        return [np.nan] * 4
    r = sp.correlate(y, x, method="fft")[np.abs(sp.correlation_lags(len(y), len(x))) <= span] / energy
    peak = r[np.argmax(np.abs(r) if absolute else r)]
    there = r[span + round(claimed)] if abs(claimed) <= span + 0.5 else np.nan
    return [(abs(peak) - r.mean()) / r.std(), peak, there, -r.min() > r.max()]


def _compare_peaks(case: Case) -> Iterator[Check]:
    settings, got, info = case.settings.analyser("links"), case.results["links"], case.info
    against = selected(info.channels, settings.against) if settings.against else []
    selection = [
        info.labels[index] for index in selected(info.channels, settings.channels) if index not in against
    ]
    window, look_ahead = info.samples(settings.window_s), wait(case, settings.look_ahead_s)
    yield (timing := placed(case, "links", window, info.samples(settings.step_s), look_ahead))
    if not timing.passed:
        return
    some = spread(len(got["w"]), _MAX_WINDOWS)
    ends = case.ends("links")[some]
    rows, x = _side(case, selection, ends, window, look_ahead)
    columns, y = _side(case, settings.against, ends, window, look_ahead) if against else (rows, x)
    pairs = [(a, b) for a, b in itertools.product(range(len(rows)), range(len(columns))) if against or a != b]
    span = min(info.samples(settings.span_s), window - 1) if settings.span_s else window // 2
    cells = some[:, None], rows[[a for a, _ in pairs]], columns[[b for _, b in pairs]]
    lags = got["delay"][cells] * info.rate_hz
    found = np.empty((4, len(ends), len(pairs)))
    for k, (p, (a, b)) in itertools.product(range(len(ends)), enumerate(pairs)):
        found[:, k, p] = _peak(x[k, :, a], y[k, :, b], span, settings.peak == "absolute", lags[k, p])
    w, peak, there, antiphase = found
    yield agree("links", "w", got["w"][cells], w, _W_TOLERANCE)
    yield agree("links", "R at the peak", got["r"][cells], peak, _R_TOLERANCE)
    yield agree("links", "delay, by R there against the peak", there, peak, _R_TOLERANCE)
    yield agree("links", "anti-phase", got["antiphase"][cells], (antiphase == 1) & got["linked"][cells], 0)


def _compare_runs(case: Case) -> Iterator[Check]:
    """Follow the published w and delay of every pair to its links, modes and lifetimes."""
    settings, got = case.settings.analyser("links"), case.results["links"]
    size_s = np.abs(got["delay"])
    linked = (got["w"] > settings.threshold) & (size_s <= settings.max_delay_s)
    second = linked & (size_s >= settings.split_s)
    windows = np.arange(len(linked))[:, None, None]

    def latest(happened: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(np.where(happened, windows, -1), axis=0)

    before = latest(~linked)
    run_mode = (latest(linked & ~second) > before) + 2 * (latest(second) > before)
    expected = {
        "linked": linked,
        "mode": 1 * linked + second,
        "lifetime": windows - before,
        "run_mode": run_mode,
    }
    wrong = [np.count_nonzero(got[name] != values) for name, values in expected.items()]
    yield agree("links", "links, modes and lifetimes that differ", np.array(wrong), np.zeros(len(wrong)), 0)


def compare(case: Case) -> Iterator[Check]:
    if "links" in case.results:
        yield from _compare_peaks(case)
        yield from _compare_runs(case)
