"""The bases of the readers: a signal in runs with gaps between them, read plainly or a page at a time."""

import bisect
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from rtlfp import limits
from rtlfp.files.formats.common import CUT_OFF, in_order, native, read_array
from rtlfp.files.formats.spool import Spool
from rtlfp.files.recording import Recording
from rtlfp.model.stream import Marker, StreamInfo

EVENT_REACH_S = 0.05  # an event that is further from every sample is left out
PAGE_VALUES = 2**17


@dataclasses.dataclass(frozen=True, slots=True)
class FileEvent:
    """Something that happened at a time on the clock of the stamps."""

    label: str
    time: float
    duration_s: float = 0.0
    run: int | None = None  # the run that it belongs to, where the time alone cannot tell


class SegmentedRecording(Recording):
    """A regularly sampled recording in one or more runs, with a gap between each and the next."""

    run_times: Sequence[float] = (0.0,)  # when each run began
    run_periods_s: Sequence[float] = ()  # where the file's clock drifts from the nominal rate

    def set_runs(self, runs: Sequence[tuple[int, float]]) -> None:
        """Take each run's first sample and its time."""
        self.breaks = tuple(int(first) for first, _ in runs[1:])
        self.run_times = [float(time) for _, time in runs] or [0.0]

    def run_span(self, run: int) -> range:
        stop = self.breaks[run] if run < len(self.breaks) else self.length
        return range(self.breaks[run - 1] if run else 0, stop)

    def stamps(self, start: int, stop: int) -> np.ndarray:
        first, last = (bisect.bisect_right(self.breaks, sample) for sample in (start, max(start, stop)))
        firsts = np.array([self.run_span(first).start, *self.breaks[first:last]])
        samples = np.arange(start, stop)
        run = np.searchsorted(firsts, samples, side="right") - 1
        began, since = np.array(self.run_times[first : last + 1])[run], samples - firsts[run]
        if self.run_periods_s:
            return began + since * np.array(self.run_periods_s[first : last + 1])[run]
        return began + since / self.info.rate_hz

    def find_gaps(self) -> list[int]:
        return list(self.breaks)

    def set_events(self, events: Iterable[FileEvent]) -> None:
        """Put each event on the sample nearest to it."""
        found = list(itertools.islice(events, limits.MAX_FILE_EVENTS + 1)) if self.length else []
        check_event_count(len(found))
        placed = [self._marker(event) for event in found]
        self.markers = in_order(marker for marker in placed if marker)
        if outside := len(placed) - len(self.markers):
            self.add_notes(f"Events in a pause or outside the signal are left out: {outside}.")

    def _marker(self, event: FileEvent) -> Marker | None:
        if not abs(event.time) < 1e12:
            return None
        period_s, run = 1 / self.info.rate_hz, event.run
        if run is None:
            run = max(0, bisect.bisect_right(self.run_times, event.time + period_s / 2) - 1)
        span = self.run_span(run)
        sample, late_s = span.start, event.time - self.run_times[run]
        for _ in range(5):  # the stamps may drift from the nominal rate
            nearer = max(span.start, min(sample + round(late_s / period_s), span.stop - 1))
            if nearer == sample:
                break
            sample, late_s = nearer, event.time - self.stamps(nearer, nearer + 1)[0]
        if sample in (span.start, span.stop - 1) and abs(late_s) > max(EVENT_REACH_S, period_s):
            return None
        duration_s = event.duration_s if 0 < event.duration_s < math.inf else 0.0
        return Marker(event.label[: limits.MAX_LABEL_CHARS], sample, event.time, duration_s)


class FlatRecording(SegmentedRecording):
    """Samples of one type, back to back: sample by sample or, given `channel_stride`, channel by channel."""

    def __init__(
        self,
        info: StreamInfo,
        source: Path | Spool,
        dtype: DTypeLike,
        length: int,
        offset: int = 0,
        channel_stride: int = 0,
    ) -> None:
        self.info, self.length = info, length
        self._source = source.absolute() if isinstance(source, Path) else source
        self._dtype, self._offset, self._channel_stride = np.dtype(dtype), offset, channel_stride
        self._pages = Pages(self._by_channel, length, len(info.channels))

    @classmethod
    def of_matrix(
        cls,
        info: StreamInfo,
        source: Path | Spool,
        dtype: DTypeLike,
        offset: int,
        length: int,
        stored: int,
        by_channel: bool,
    ) -> "FlatRecording":
        """The whole samples among the `stored` values of a matrix that should have `length` of them."""
        count = len(info.channels)
        whole = max(0, min(length, stored - (count - 1) * length if by_channel else stored // count))
        recording = cls(info, source, dtype, whole, offset, length * by_channel)
        recording.add_notes(*[CUT_OFF] * (whole < length))
        return recording

    def read(self, start: int, stop: int) -> np.ndarray:
        if self._channel_stride:
            return self._pages.read(start, stop)
        count, channels = max(0, min(stop, self.length) - start), len(self.info.channels)
        return native(self._items(start * channels, count * channels).reshape(count, channels))

    def _by_channel(self, start: int, stop: int) -> np.ndarray:
        firsts = (start + column * self._channel_stride for column in range(len(self.info.channels)))
        return np.column_stack([self._items(first, stop - start) for first in firsts])

    def _items(self, first: int, count: int) -> np.ndarray:
        return read_array(self._source, self._offset + first * self._dtype.itemsize, self._dtype, count)


class Pages:
    """Reads ahead, so that playing in small pieces does not fetch and decode the same data for each."""

    def __init__(
        self, load: Callable[[int, int], np.ndarray], length: int, channels: int, unit: int = 1
    ) -> None:
        """`load(start, stop)` is only asked for whole multiples of `unit` samples, or up to the end."""
        self._load, self._length, self._unit = load, length, unit
        self._min_samples = max(256, PAGE_VALUES // channels)
        self._page: tuple[int, np.ndarray] | None = None

    def read(self, start: int, stop: int) -> np.ndarray:
        stop = min(stop, self._length)
        start, page = min(start, stop), self._page
        if page is None or not page[0] <= start <= stop <= page[0] + len(page[1]):
            first = max(0, min(start, self._length - 1)) // self._unit * self._unit
            last = -(-max(stop, first + self._min_samples) // self._unit) * self._unit
            page = self._page = first, native(self._load(first, min(last, self._length)))
        return page[1][start - page[0] : stop - page[0]].copy()


def counter_runs(
    read_counts: Callable[[int, int], np.ndarray], records: int, step: int
) -> list[tuple[int, int]]:
    """The runs in a device's sample counter, as each one's first sample and count there.

    `read_counts(start, stop)` gives the counter at the start of those records, of `step` samples each.
    """
    if not records:
        return [(0, 0)]
    first, last = (int(read_counts(record, record + 1)[0]) for record in (0, records - 1))
    runs, size = [(0, first)], max(1, 2**13 // step)
    if last - first == (records - 1) * step:
        return runs
    for start in range(0, records - 1, size):
        counts = read_counts(start, min(start + size + 1, records)).astype(np.int64)
        runs += [
            ((start + i) * step, int(counts[i]))
            for i in (np.flatnonzero(np.diff(counts) != step) + 1).tolist()
        ]
        check_gap_count(len(runs))
    return runs


def check_event_count(count: int) -> None:
    if count > limits.MAX_FILE_EVENTS:
        raise ValueError(f"it has over {limits.MAX_FILE_EVENTS:,} events")


def check_gap_count(count: int) -> None:
    if count > limits.MAX_FILE_GAPS:
        raise ValueError(f"its clock jumps over {limits.MAX_FILE_GAPS:,} times")
