"""Put a NEV's events on the signal's clock. An epoch lasts until that clock restarts."""

import bisect
import itertools
from collections.abc import Iterator

import numpy as np

from rtlfp.files.formats.nsx.nev import Nev
from rtlfp.files.formats.runs import Event, Runs

_RESTART_S = 0.1  # a smaller step back is a correction of the clock
_MOST_UNSEEN = 16  # restarts between two packets of the NEV


def align(recording: Runs, nev: Nev, origin_tick: int = 0, clock_hz: int = 1) -> Iterator[Event]:
    """`origin_tick` is time 0 of the recording's stamps, on a clock of `clock_hz`."""
    starts, period_s = recording.run_times, 1 / recording.info.rate_hz
    ends = [start + len(recording.run_span(run)) * period_s for run, start in enumerate(starts)]
    restarts = [run for run in range(1, len(starts)) if starts[run] < ends[run - 1] - _RESTART_S]
    epochs = [range(first, stop) for first, stop in itertools.pairwise([0, *restarts, len(starts)])]
    unseen = max(0, len(epochs) - nev.epochs)  # restarts that the NEV's packets were too sparse to show
    passed = 0
    for number, group in itertools.groupby(nev.events, lambda event: event.epoch):
        events = list(group)
        times = np.array(
            [(e.tick * clock_hz - origin_tick * nev.clock_hz) / (clock_hz * nev.clock_hz) for e in events]
        )
        first = min(number + passed, len(epochs) - 1)
        options = epochs[first : first + 1 + min(unseen - passed, _MOST_UNSEEN)]
        best = int(
            np.argmax([np.sum((times >= starts[runs[0]]) & (times <= ends[runs[-1]])) for runs in options])
        )
        runs, passed = options[best], passed + best
        for event, time in zip(events, times.tolist(), strict=True):
            run = bisect.bisect_right(starts, time + period_s / 2, runs.start, runs.stop) - 1
            yield Event(event.label, time, run=max(run, runs.start))
