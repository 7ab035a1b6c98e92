"""Put a NEV's events on the signal's clock. An epoch lasts until that clock restarts."""

import bisect
import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from rtlfp.files.formats.nsx.nev import Nev, NevEvent
from rtlfp.files.formats.runs import FileEvent, SegmentedRecording

_RESTART_S = 0.1  # a smaller step back is a correction of the clock
_MAX_UNSEEN = 16  # restarts between two packets of the NEV


def _by_all_events(nev: Nev) -> list[NevEvent]:
    """The events with the restarts that only the times of comments show, which are less sure."""
    events, extra = nev.events[:1], 0
    for before, event in itertools.pairwise(nev.events):
        extra += event.epoch == before.epoch and event.tick < before.tick - _RESTART_S * nev.clock_hz
        events.append(dataclasses.replace(event, epoch=event.epoch + extra))
    return events


def align(
    recording: SegmentedRecording, nev: Nev, origin_tick: int = 0, clock_hz: int = 1
) -> Iterator[FileEvent]:
    """`origin_tick` is time 0 of the recording's stamps, on a clock of `clock_hz`."""
    starts, period_s = recording.run_times, 1 / recording.info.rate_hz
    ends = [start + len(recording.run_span(run)) * period_s for run, start in enumerate(starts)]
    restarts = [run for run in range(1, len(starts)) if starts[run] < ends[run - 1] - _RESTART_S]
    epochs = [range(first, stop) for first, stop in itertools.pairwise([0, *restarts, len(starts)])]
    found, seen = nev.events, nev.epochs
    if seen < len(epochs) and (counted := _by_all_events(nev)) and seen <= counted[-1].epoch < len(epochs):
        found, seen = counted, counted[-1].epoch + 1
    unseen = max(0, len(epochs) - seen)  # restarts that the NEV's packets were too sparse to show
    if unseen and found:
        recording.add_notes(
            "The clock restarts where the NEV does not show it. Events are put in the first segment that "
            "they fit, which may be the wrong one; a table for --events or --move replaces them."
        )
    passed = 0
    for number, group in itertools.groupby(found, lambda event: event.epoch):
        events = list(group)
        times = np.array(
            [(e.tick * clock_hz - origin_tick * nev.clock_hz) / (clock_hz * nev.clock_hz) for e in events]
        )
        first = min(number + passed, len(epochs) - 1)
        options = epochs[first : first + 1 + min(unseen - passed, _MAX_UNSEEN)]
        best = int(
            np.argmax([np.sum((times >= starts[runs[0]]) & (times <= ends[runs[-1]])) for runs in options])
        )
        runs, passed = options[best], passed + best
        for event, time in zip(events, times.tolist(), strict=True):
            run = bisect.bisect_right(starts, time + period_s / 2, runs.start, runs.stop) - 1
            yield FileEvent(event.label, time, run=max(run, runs.start))
