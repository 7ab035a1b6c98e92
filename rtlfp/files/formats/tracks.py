"""Channels that are stored apart, in blocks with times of their own, and are lined up by those times."""

import bisect
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from rtlfp.errors import InputError, listing
from rtlfp.files.formats.common import CUT_OFF, read_array
from rtlfp.files.formats.runs import Pages, SegmentedRecording, check_gap_count
from rtlfp.model.stream import StreamInfo

_SCAN_RECORDS = 256

Blocks = tuple[np.ndarray, np.ndarray, np.ndarray]  # each one's offset in bytes, samples and time in seconds


@dataclass(slots=True)
class _Stretch:
    """Samples without a gap."""

    epoch: int  # how often the clock had restarted
    first: int
    time: float
    length: int
    period_s: float  # by the blocks' times, which may drift from the nominal rate

    @property
    def end(self) -> float:
        return self.time + self.length * self.period_s

    def sample_at(self, time: float) -> int:
        return self.first + round((time - self.time) / self.period_s)


class Track:
    """One channel. Equal blocks at equal distances share one entry of the index, so that it stays small."""

    def __init__(
        self, path: Path, dtype: DTypeLike, rate_hz: float, blocks: Iterable[Blocks], jitter_s: float = 0.0
    ) -> None:
        self.path, self.dtype, self.length = path.absolute(), np.dtype(dtype), 0
        self.stretches: list[_Stretch] = []
        self.cut_off = False
        self._period_s, self._jitter_s = 1 / rate_hz, max(jitter_s, 0.5 / rate_hz)
        self._firsts, self._offsets, self._sizes, self._strides = (array("q") for _ in range(4))
        self._due_s, end = np.nan, path.stat().st_size
        for offsets, sizes, times in blocks:
            whole = (sizes > 0) & (offsets >= 0) & (offsets + sizes * self.dtype.itemsize <= end)
            self.cut_off |= bool((~whole & (sizes > 0)).any())
            if whole.any():
                offsets, sizes, times = offsets[whole], sizes[whole].astype(np.int64), times[whole]
                firsts = self.length + np.cumsum(sizes) - sizes
                self._index(firsts, offsets, sizes)
                self._time(firsts, sizes, times)
                self.length = int(firsts[-1] + sizes[-1])

    def _index(self, firsts: np.ndarray, offsets: np.ndarray, sizes: np.ndarray) -> None:
        strides = np.diff(offsets)
        regular = len(strides) > 0 and strides[0] > 0 and not np.ptp(strides) and not np.ptp(sizes)
        rows, stride = (slice(1), int(strides[0])) if regular else (slice(None), 0)
        alike = stride and self._firsts and (self._sizes[-1], self._strides[-1]) == (sizes[0], stride)
        if alike and self._offsets[-1] + (self.length - self._firsts[-1]) // sizes[0] * stride == offsets[0]:
            return
        for column, values in ((self._firsts, firsts), (self._offsets, offsets), (self._sizes, sizes)):
            column.extend(values[rows].tolist())
        self._strides.extend([stride] * len(firsts[rows]))

    def _time(self, firsts: np.ndarray, sizes: np.ndarray, times: np.ndarray) -> None:
        ends = times + sizes * self._period_s
        late_s = times - np.append(self._due_s, ends[:-1])
        jumps = ~(np.abs(late_s) <= self._jitter_s)
        starts = sorted({0, *np.flatnonzero(jumps).tolist()})
        for start, stop in zip(starts, [*starts[1:], len(times)], strict=True):
            if jumps[start]:
                epoch = self.stretches[-1].epoch + int(late_s[start] < 0) if self.stretches else 0
                self.stretches.append(_Stretch(epoch, int(firsts[start]), times[start], 0, self._period_s))
            stretch = self.stretches[-1]
            before = int(firsts[stop - 1]) - stretch.first
            stretch.length = before + int(sizes[stop - 1])
            if abs(times[stop - 1] - stretch.time - before * self._period_s) > self._period_s / 2:
                stretch.period_s = max((times[stop - 1] - stretch.time) / before, self._period_s / 2)
        self._due_s = ends[-1]
        check_gap_count(len(self.stretches))

    def read(self, start: int, stop: int) -> np.ndarray:
        parts, width = [np.empty(0, self.dtype)], self.dtype.itemsize
        entry = bisect.bisect_right(self._firsts, start) - 1
        while start < stop:
            first, size = self._firsts[entry], self._sizes[entry]
            last = min(stop, self._firsts[entry + 1]) if entry + 1 < len(self._firsts) else stop
            stride, begin = self._strides[entry] or size * width, (start - first) // size
            count = -(-(last - first) // size) - begin
            offset = self._offsets[entry] + begin * stride
            raw = read_array(self.path, offset, np.uint8, (count - 1) * stride + size * width)
            blocks = np.ndarray((count, size), self.dtype, raw, strides=(stride, width))
            parts.append(blocks.ravel()[(start - first) % size :][: last - start])
            start, entry = last, entry + 1
        return np.concatenate(parts)


def record_blocks(
    path: Path,
    offset: int,
    record: np.dtype,
    rate_hz: float,
    parse: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    recover: Callable[[int], int] | None = None,
) -> Iterator[Blocks]:
    """The blocks of a file of equal records with a field `samples`.

    `parse` gives the records' numbers of samples, 0 for a damaged one, and their times. `recover` gives the
    offset of the next whole record after a damaged one. Records between two that fit are not looked at.
    """
    end, size, at = path.stat().st_size, record["samples"].shape[0], record.fields["samples"][1]  # type: ignore[index]
    while (count := min(_SCAN_RECORDS, (end - offset) // record.itemsize)) > 0:
        offsets = offset + record.itemsize * np.arange(count)
        sizes, times = parse(np.concatenate([read_array(path, int(o), record, 1) for o in offsets[[0, -1]]]))
        if (sizes == size).all() and abs((times[1] - times[0]) * rate_hz - (count - 1) * size) < 0.5:
            sizes, times = np.full(count, size), np.linspace(times[0], times[1], count)
        else:
            sizes, times = parse(read_array(path, offset, record, count))
        offset += count * record.itemsize
        if recover and not sizes.all():
            count = int(np.argmin(sizes))
            offset = recover(int(offsets[count]))
        yield offsets[:count] + at, np.minimum(sizes[:count], size), times[:count]
    if offset < end:  # a last record that is not whole
        yield np.array([end]), np.array([size]), np.zeros(1)


def _shared(ours: list[_Stretch], theirs: list[_Stretch]) -> list[_Stretch]:
    """The parts of our stretches in which the other channel has samples too."""
    shared, index = [], 0
    for own in ours:
        while index < len(theirs) and (theirs[index].epoch, theirs[index].end) < (own.epoch, own.time):
            index += 1
        for other in (theirs[later] for later in range(index, len(theirs))):
            if (other.epoch, other.time) > (own.epoch, own.end):
                break
            first = max(own.first, own.sample_at(other.time))
            if (length := min(own.first + own.length, own.sample_at(other.end)) - first) > 0:
                time = own.time + (first - own.first) * own.period_s
                shared.append(_Stretch(own.epoch, first, time, length, own.period_s))
    return shared


class TrackRecording(SegmentedRecording):
    """The times at which every channel has a sample. Stamps count from the first, which is at `origin_s`."""

    def __init__(self, info: StreamInfo, tracks: Sequence[Track]) -> None:
        self.info, self._tracks = info, tracks
        stretches = tracks[0].stretches
        for track in tracks[1:]:
            stretches = _shared(stretches, track.stretches)
        self._sources = [_starts_in(track, stretches) for track in tracks]
        firsts = np.cumsum([0, *(stretch.length for stretch in stretches)]).tolist()
        self.length, self.origin_s = firsts[-1], stretches[0].time if stretches else 0.0
        self.set_runs([(at, s.time - self.origin_s) for at, s in zip(firsts, stretches, strict=False)])
        self.run_periods_s = [stretch.period_s for stretch in stretches]
        self._pages = Pages(self._load, self.length, len(tracks))
        self.add_notes(*[CUT_OFF] * any(track.cut_off for track in tracks))
        longest = max(track.length for track in tracks)
        if self.length < longest:
            short = dict.fromkeys(track.path.name for track in tracks if track.length < longest)
            if not self.length:
                raise InputError(
                    f"The channels of {info.name} share no time. Move the files that belong to another "
                    f"recording, or are empty, out of its folder: {listing(short, 6)}."
                )
            self.add_notes(
                f"The channels are lined up by their times. {longest - self.length} samples are left out, "
                f"which some of them lack{': ' + listing(short, 6) if short else ''}."
            )

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._pages.read(start, stop)

    def _load(self, start: int, stop: int) -> np.ndarray:
        samples = np.empty(
            (stop - start, len(self._tracks)), np.result_type(*{t.dtype for t in self._tracks})
        )
        for run in range(bisect.bisect_right(self.breaks, start), bisect.bisect_left(self.breaks, stop) + 1):
            span = self.run_span(run)
            first, last = max(start, span.start), min(stop, span.stop)
            for column, (track, sources) in enumerate(zip(self._tracks, self._sources, strict=True)):
                shift = sources[run] - span.start
                samples[first - start : last - start, column] = track.read(first + shift, last + shift)
        return samples


def _starts_in(track: Track, stretches: list[_Stretch]) -> list[int]:
    """The track's own sample at the start of each of these stretches, which it covers."""
    keys, starts = [(own.epoch, own.time) for own in track.stretches], []
    for stretch in stretches:
        middle = stretch.epoch, (stretch.time + stretch.end) / 2
        own = track.stretches[max(0, bisect.bisect_right(keys, middle) - 1)]
        starts.append(
            max(own.first, min(own.sample_at(stretch.time), own.first + own.length - stretch.length))
        )
    return starts
