"""What the look-ahead costs, and how near it brings live results to those of `analyze`.

The public recordings are used where RTLFP_DATA names their folder.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from pyunicorn.timeseries import RecurrenceNetwork
from scipy import signal as sp

from benchmarks.harness import Row, race
from rtlfp.engine.frontend import condition
from rtlfp.engine.mains import with_found_mains
from rtlfp.files import open_recording
from rtlfp.files.recording import Recording
from rtlfp.methods.recurrence.live import RecurrenceAnalyser
from rtlfp.methods.recurrence.plan import make_plan
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.methods.runner import Runner
from rtlfp.model.message import stack
from rtlfp.settings import Settings, parse_settings
from rtlfp.simulator import simulate
from rtlfp_replay.verification.checks import Case
from rtlfp_replay.verification.offline import against_analyses, mean_correlation

SECONDS, CHANNELS = 60, 12
LINKS_S = 300  # their windows are few
PEER_S, PEER_CHANNELS = 20, 9  # pyunicorn is slow
WIDE_NOTCHES = """
input.notch_width_hz = 4
recurrence = {bands_hz = [[30, 80], [80, 200]], look_ahead_s = 0.3}
"""
METHODS = ("recurrence", "phase", "links", "spectrum", "attenuation")


def _cost() -> Row:
    """Over the same number of windows, once every filter is full."""
    info, signal = condition(simulate("utah,seconds=60,broken=0"), Settings())

    def rival(look_ahead_s: float | None) -> Callable[[], object]:
        runner = Runner(
            RecurrenceAnalyser(RecurrenceSettings(look_ahead_s=look_ahead_s, threads=1), info), info
        )
        list(runner.process(signal.part(0, 1200)))
        starts = iter(range(1200, len(signal), 500))
        return lambda: list(runner.process(signal.part(start := next(starts), start + 500)))

    ahead_s, causal_s = race(rival(None), rival(0), rounds=25)
    return Row(
        "Live recurrence with look-ahead, 96 channels, for each step",
        f"{200 * ahead_s:.1f} ms",
        f"without: {200 * causal_s:.1f} ms",
        f"{ahead_s / causal_s - 1:+.0%}",
        "+15%",
        ahead_s <= 1.15 * causal_s,
    )


def _case(recording: Recording, text: str, methods: Sequence[str], seconds: float, count: int) -> Case:
    """Live results for a spread of electrodes, as `rtlfp replay` would give them."""
    labels = [channel.label for channel in recording.info.channels if channel.electrode]
    settings = parse_settings(text).with_input(
        channels=tuple(labels[:: max(1, len(labels) // count)][:count])
    )
    recording.info = with_found_mains(recording, settings)
    info, signal = condition(recording, settings, round(seconds * recording.info.rate_hz))
    results = stack(m for name in methods for m in Runner.of(name, settings, info).process(signal))
    return Case(recording, settings, info, signal, results)


def _figures(recording: Recording, text: str, methods: Sequence[str]) -> dict[str, float]:
    cases = (
        _case(recording, text, [name], LINKS_S if name == "links" else SECONDS, CHANNELS) for name in methods
    )
    checks = (check for case in cases for check in against_analyses(case, lambda note: None))
    return {f"{check.topic}: {check.subject}": check.value for check in checks if check.value is not None}


def _row(name: str, subject: str, value: float, peer: str = "") -> Row:
    target, met = "", None
    if subject.startswith("recurrence"):
        target, met = "r of 0.98", value >= 0.98
    elif subject == "phase: lag":
        target, met = "0.02 rad", value <= 0.02
    elif subject == "links: links":
        target, met = "0.99", value >= 0.99
    return Row(f"{name}, {subject}", f"{value:.3g}", peer, "", target, met)


def _against_pyunicorn(name: str, recording: Recording) -> Iterator[Row]:
    """Its input is the stored samples after SciPy's sosfiltfilt."""
    case = _case(recording, "", ["recurrence"], PEER_S, PEER_CHANNELS)
    stream, live, plan = recording.info, case.results["recurrence"], make_plan(RecurrenceSettings(), 1000)
    stored = stream.physical(recording.read(0, min(recording.length, 1000 * SECONDS)))
    stored = stored[:, [stream.labels.index(label) for label in case.info.labels]]
    notches = [np.hstack(sp.iirnotch(hz, hz / 2, 1000)) for hz in case.info.notches_hz]
    shared = {"dim": plan.dim, "recurrence_rate": plan.rate, "silence_level": 2}
    for index, band in enumerate(plan.bands):
        sos = np.vstack([*notches, sp.butter(4, band.band_hz, "bandpass", fs=1000, output="sos")])
        x, rows = sp.sosfiltfilt(sos, stored, axis=0), np.flatnonzero(live["first_sample"][:, index] >= 1000)
        rows = rows[live["last_sample"][rows, index] < len(x) - 1000]
        windows = (
            column for at in live["first_sample"][rows, index] for column in x[at : at + plan.window].T
        )
        networks = (RecurrenceNetwork(window, tau=band.delay, **shared) for window in windows)
        peer = np.array([(network.transitivity(), network.average_path_length()) for network in networks])
        for letter, field, values in zip("TL", ("transitivity", "path_length"), peer.T, strict=True):
            r = mean_correlation(live[field][rows, index], values.reshape(len(rows), -1))
            yield _row(f"{name} against pyunicorn", f"recurrence: {letter}, {band.name}", r)


def _agreement(name: str, recording: Recording) -> Iterator[Row]:
    """The peer is the same without look-ahead."""
    causal = _figures(recording, "".join(f"[{method}]\nlook_ahead_s = 0\n" for method in METHODS), METHODS)
    for subject, value in _figures(recording, "", METHODS).items():
        yield _row(name, subject, value, f"without: {causal[subject]:.3g}")
    for subject, value in _figures(recording, WIDE_NOTCHES, ["recurrence"]).items():
        yield _row(f"{name}, 4 Hz notches", subject, value)


def measure() -> Iterator[Row]:
    yield _cost()
    recordings: dict[str, Recording] = {"Simulated array": simulate(f"utah,seconds={SECONDS + 10},broken=0")}
    if folder := os.environ.get("RTLFP_DATA"):
        recordings["gripforce"] = open_recording(next(Path(folder, "gripforce").rglob("*.vhdr")))
        recordings["feeding"] = open_recording(Path(folder, "feeding", "part1.edf"))
    for compare in (_agreement, _against_pyunicorn):
        for name, recording in recordings.items():
            yield from compare(name, recording)
