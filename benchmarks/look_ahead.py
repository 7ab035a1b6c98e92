"""What the look-ahead costs, and how near it brings live results to those of `analyze`.

The public recordings are used where RTLFP_DATA names their folder.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.harness import Row, race
from rtlfp.engine.frontend import condition
from rtlfp.files import open_recording
from rtlfp.files.recording import Recording
from rtlfp.methods.recurrence.live import RecurrenceAnalyser
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.methods.runner import Runner
from rtlfp.model.message import stack
from rtlfp.settings import Settings, parse_settings
from rtlfp.simulator import simulate
from rtlfp_replay.verification.checks import Case
from rtlfp_replay.verification.offline import against_analyses

SECONDS, CHANNELS = 60, 12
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


def _figures(recording: Recording, settings: Settings) -> dict[str, float]:
    info, signal = condition(recording, settings, round(SECONDS * recording.info.rate_hz))
    results = stack(m for name in METHODS for m in Runner.of(name, settings, info).process(signal))
    checks = against_analyses(Case(recording, settings, info, signal, results), lambda note: None)
    return {f"{check.topic}: {check.subject}": check.value for check in checks if check.value is not None}


def _agreement(name: str, recording: Recording, given: str = "") -> Iterator[Row]:
    """The peer is the same without look-ahead."""
    labels = [channel.label for channel in recording.info.channels if channel.electrode]
    tables = ("", "".join(f"[{method}]\nlook_ahead_s = 0\n" for method in METHODS))
    chosen = tuple(labels[:: max(1, len(labels) // CHANNELS)][:CHANNELS])
    ahead, causal = (
        _figures(recording, parse_settings(f"[input]\n{given}\n{text}").with_input(channels=chosen))
        for text in tables
    )
    for subject, value in ahead.items():
        target, met = "", None
        if subject.startswith("recurrence"):
            target, met = "r of 0.98", value >= 0.98
        elif subject == "phase: lag":
            target, met = "0.02 rad", value <= 0.02
        elif subject == "links: links":
            target, met = "0.99", value >= 0.99
        yield Row(f"{name}, {subject}", f"{value:.3g}", f"without: {causal[subject]:.3g}", "", target, met)


def measure() -> Iterator[Row]:
    yield _cost()
    yield from _agreement("Simulated array", simulate(f"utah,seconds={SECONDS + 10},broken=0"))
    if folder := os.environ.get("RTLFP_DATA"):
        yield from _agreement("gripforce", open_recording(next(Path(folder, "gripforce").rglob("*.vhdr"))))
        feeding = open_recording(Path(folder, "feeding", "part1.edf"))
        yield from _agreement("feeding", feeding, "mains_hz = 50")
        yield from _agreement("feeding, 4 Hz notches", feeding, "mains_hz = 50\nnotch_width_hz = 4")
