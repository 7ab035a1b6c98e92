"""The plain form of `links`, and its distance from the form with a zero-phase filter."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import signal as sp

from rtlfp.model.channels import select
from rtlfp_replay.verification.checks import Case, Check, agree, distance
from rtlfp_replay.verification.reference.frontend import rereference

_MAX_CHANNELS = 5  # of the rows, and of the columns
_MAX_WINDOWS = 40
_W_TOLERANCE = 1e-3
_R_TOLERANCE = 1e-5


def _filter(case: Case) -> np.ndarray:
    rate_hz = case.info.rate_hz
    low, high = case.settings.analyser("links").band_hz or (0.1, 80 if rate_hz > 160 else 0.45 * rate_hz)
    return sp.butter(
        4, (low, high) if low else high, "bandpass" if low else "lowpass", fs=rate_hz, output="sos"
    )


def _side(case: Case, selection: list[str]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Some channels' indices, and their causal and zero-phase samples with NaN through damage."""
    samples, faults = rereference(
        case.settings.analyser("links").reference, case.info, case.signal, selection
    )
    shown = np.unique(np.linspace(0, samples.shape[1] - 1, _MAX_CHANNELS).astype(int))
    samples, bad = samples[:, shown].astype(float), (faults[:, shown] != 0) | case.signal.gaps[:, None]
    forms = (
        sp.sosfilt(_filter(case), samples, axis=0),
        sp.sosfiltfilt(_filter(case), samples, axis=0, padlen=0),
    )
    return shown, [np.where(bad, np.nan, form) for form in forms]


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
    against = select(info.channels, settings.against) if settings.against else []
    selection = [
        info.labels[index] for index in select(info.channels, settings.channels) if index not in against
    ]
    rows, row_forms = _side(case, selection)
    columns, column_forms = _side(case, settings.against) if against else (rows, row_forms)
    pairs = [(a, b) for a, b in itertools.product(range(len(rows)), range(len(columns))) if against or a != b]
    ends, window = case.ends("links")[-_MAX_WINDOWS:], info.samples(settings.window_s)
    span = min(info.samples(settings.span_s), window - 1) if settings.span_s else window // 2
    cells = slice(-len(ends), None), rows[[a for a, _ in pairs]], columns[[b for _, b in pairs]]
    lags = got["delay"][cells] * info.rate_hz

    def peaks(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        found = np.empty((4, len(ends), len(pairs)))
        for (k, end), (p, (a, b)) in itertools.product(enumerate(ends), enumerate(pairs)):
            part = slice(end - window, end)
            found[:, k, p] = _peak(x[part, a], y[part, b], span, settings.peak == "absolute", lags[k, p])
        return found

    (w, peak, there, antiphase), (ideal_w, *_) = map(peaks, row_forms, column_forms)
    yield agree("links", "w", got["w"][cells], w, _W_TOLERANCE)
    yield agree("links", "R at the peak", got["r"][cells], peak, _R_TOLERANCE)
    yield agree("links", "delay, by R there against the peak", there, peak, _R_TOLERANCE)
    yield agree("links", "anti-phase", got["antiphase"][cells], (antiphase == 1) & got["linked"][cells], 0)
    yield distance("links", "w", got["w"][cells], ideal_w, info.samples(settings.step_s) / info.rate_hz)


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
