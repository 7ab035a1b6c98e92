"""The plain form of the front end and of the references."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import signal as sp

from rtlfp.dsp.checks import Checks
from rtlfp.engine.frontend import electrode_columns
from rtlfp.model.channels import select
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp_replay.verification.checks import Case, Check, agree, distance

_MOST_CHANNELS = 8
_TOLERANCE = 1e-5  # of each channel's largest value; the signal is float32


def _leak(rate_hz: float) -> float:
    return float(np.exp(-2 * np.pi * 0.05 / rate_hz))


def rereference(
    kind: str, info: SignalInfo, signal: Signal, selection: Sequence[str] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The samples and faults of the selected channels under a reference, each (sample, channel)."""
    chosen = select(info.channels, selection)
    samples, faults = signal.samples[:, chosen], signal.faults[:, chosen]
    if kind == "average":
        high_pass = [1, -_leak(info.rate_hz)]
        steps = np.where(faults == 0, sp.lfilter(high_pass, [1], samples.astype(float), axis=0), 0)
        mean = sp.lfilter([1], high_pass, steps.sum(axis=1) / np.maximum((faults == 0).sum(axis=1), 1))
        return (samples - mean[:, None]).astype(np.float32), faults
    if kind == "bipolar":
        groups = [info.channels[index].group for index in chosen]
        first = [i for i, group in enumerate(groups) if group in groups[i + 1 :]]
        second = [groups.index(groups[i], i + 1) for i in first]
        return samples[:, first] - samples[:, second], np.maximum(faults[:, first], faults[:, second])
    return samples, faults


def _filters(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The sections that run before and after decimation."""
    info, given = case.info, case.settings.input
    nothing = np.array([[1.0, 0, 0, 1, 0, 0]])
    low_pass = sp.ellip(8, 0.01, 80, 0.3 * info.rate_hz, fs=info.rate_hz * info.factor, output="sos")
    mains_hz = case.recording.info.mains_hz if given.mains_hz is None else given.mains_hz
    bases = [50, 60] if mains_hz is None else [mains_hz] if mains_hz else []
    lines = {base * k for base in bases for k in range(1, 26) if base * k <= 250}
    lines = {line for line in lines if line < 0.48 * info.rate_hz}
    notches = [np.hstack(sp.iirnotch(line, line / given.notch_width_hz, info.rate_hz)) for line in lines]
    return low_pass if info.factor > 1 else nothing, np.vstack([nothing, *notches])


def _input(case: Case, shown: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shown channels' values, where the engine's checks distrust them, and the gaps."""
    recording, stream = case.recording, case.recording.info
    columns, length = electrode_columns(case.settings.input, stream), len(case.signal) * case.info.factor
    tolerance_s = case.settings.input.gap_tolerance_s or stream.gap_tolerance_s
    stamps, gaps = recording.stamps(0, length), np.zeros(length, bool)
    known = np.flatnonzero(~np.isnan(stamps))
    gaps[known[1:]] = np.diff(stamps[known]) - np.diff(known) / stream.rate_hz > tolerance_s
    gaps[[at for at in recording.breaks if at < length]] = True
    checks = Checks(case.settings.checks, stream, columns, [channel.bad for channel in case.info.channels])
    values, damaged = [], []
    for start in range(0, length, 8192):
        stored = np.array(recording.read(start, min(start + 8192, length)), float, order="C")
        values.append(stored[:, columns][:, shown] * [stream.channels[columns[i]].gain for i in shown])
        damaged.append(checks.process(stored, gaps[start : start + 8192])[1][:, shown] != 0)
    return np.vstack(values), np.vstack(damaged), gaps


def compare(case: Case) -> Iterator[Check]:
    """Check `signal` and `marker`. Which samples are damaged is taken from the engine."""
    factor, count = case.info.factor, len(case.info.channels)
    shown = np.unique(np.linspace(0, count - 1, _MOST_CHANNELS).astype(int))
    values, damaged, gaps = _input(case, shown)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values, axis=0, prepend=values[:1])
    steps[damaged | gaps[:, None] | ~np.isfinite(steps)] = 0
    levels = sp.lfilter([1], [1, -_leak(case.recording.info.rate_hz)], steps, axis=0)
    low_pass, notches = _filters(case)
    expected = sp.sosfilt(notches, sp.sosfilt(low_pass, levels, axis=0)[factor - 1 :: factor], axis=0)
    scale, got = np.abs(expected).max(axis=0) + 1e-20, case.signal.samples[:, shown]
    yield agree("signal", "samples, relative", got / scale, expected / scale, _TOLERANCE)
    yield agree("signal", "gaps", case.signal.gaps, gaps.reshape(-1, factor).max(axis=1), 0)
    ideal = sp.sosfiltfilt(low_pass, levels, axis=0, padlen=0)[factor - 1 :: factor]
    ideal = sp.sosfiltfilt(notches, ideal, axis=0, padlen=0)
    yield distance("signal", "samples", got[:20_000], ideal[:20_000], 1 / case.info.rate_hz)
    if "marker" in case.results:
        published = case.results["marker"]["sample"]
        stored = [marker.sample for marker in case.recording.markers if marker.sample < len(gaps)]
        yield agree("marker", "samples", np.sort(published[published < len(gaps)]), np.array(stored), 0)
