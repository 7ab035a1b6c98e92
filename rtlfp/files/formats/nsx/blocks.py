"""The data blocks of NSx 2.2 to 3.0. A pause starts a new block, and with PTP every sample is one."""

import bisect
import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtlfp.files.formats.common import CUT_OFF, SCAN_BYTES, read_array
from rtlfp.files.formats.runs import SegmentedRecording, check_gap_count
from rtlfp.model.stream import StreamInfo

JITTER_S = 0.0009  # PTP stamps slip by less in unbroken recordings; one sample lost at 1 kHz is more
_SMALL_BLOCK_BYTES = 2**16


@dataclasses.dataclass(frozen=True, slots=True)
class _Series:
    """Consecutive blocks of one size. A large or cut-off block stands alone."""

    first: int  # sample
    offset: int  # of the first block's header
    blocks: int
    size: int  # samples in each block
    tick: int  # of the first block

    @property
    def stop(self) -> int:
        return self.first + self.blocks * self.size


class BlockRecording(SegmentedRecording):
    """Stamps count from the first one, since PTP's are too large for a float to hold exactly."""

    def __init__(
        self, info: StreamInfo, path: Path, offset: int, tick_bytes: int, clock_hz: int, dtype: str
    ) -> None:
        tolerance_s = 0.5 / info.rate_hz + 1 / clock_hz
        if clock_hz > 1e6:
            tolerance_s = max(tolerance_s, JITTER_S)
        self.info = dataclasses.replace(info, gap_tolerance_s=tolerance_s)
        self.clock_hz, self.origin, self.length = clock_hz, 0, 0
        self._path, self._dtype = path.absolute(), np.dtype(dtype)
        self._sample_bytes = self._dtype.itemsize * len(info.channels)
        self._head = np.dtype(
            [("flag", "u1"), ("tick", "<i8" if tick_bytes == 8 else "<u4"), ("size", "<u4")]
        )
        self._series: list[_Series] = []
        self._index(offset, path.stat().st_size)

    def read(self, start: int, stop: int) -> np.ndarray:
        channels = len(self.info.channels)
        parts = [np.empty((0, channels), self._dtype)]
        for series, first, last in self._pieces(start, stop):
            if series.blocks == 1:
                offset = series.offset + self._head.itemsize + first * self._sample_bytes
                parts.append(
                    read_array(self._path, offset, self._dtype, (last - first) * channels).reshape(
                        -1, channels
                    )
                )
            else:
                samples = self._blocks(series, first, last)["samples"].reshape(-1, channels)
                parts.append(samples[first % series.size :][: last - first])
        return np.concatenate(parts)

    def stamps(self, start: int, stop: int) -> np.ndarray:
        parts = [np.empty(0)]
        for series, first, last in self._pieces(start, stop):
            ticks = (
                np.array([series.tick])
                if series.blocks == 1
                else self._blocks(series, first, last)["head"]["tick"]
            )
            block, within = np.divmod(np.arange(first, last), series.size)
            parts.append(self._seconds(ticks)[block - block[0]] + within / self.info.rate_hz)
        return np.concatenate(parts)

    def _seconds(self, ticks: np.ndarray) -> np.ndarray:
        return (ticks.astype(np.int64) - self.origin) / self.clock_hz

    def _pieces(self, start: int, stop: int) -> Iterator[tuple[_Series, int, int]]:
        """Each series that holds some of these samples, and which ones, counted within it."""
        index = bisect.bisect_right(self._series, start, key=lambda series: series.first) - 1
        while start < min(stop, self.length):
            series = self._series[index]
            yield series, start - series.first, min(stop, series.stop) - series.first
            start, index = series.stop, index + 1

    def _block_type(self, size: int) -> np.dtype:
        return np.dtype([("head", self._head), ("samples", self._dtype, (size, len(self.info.channels)))])

    def _blocks(self, series: _Series, first: int, last: int) -> np.ndarray:
        block, begin = self._block_type(series.size), first // series.size
        return read_array(
            self._path, series.offset + begin * block.itemsize, block, -(-last // series.size) - begin
        )

    def _index(self, start: int, end: int) -> None:
        """Walk the blocks once, to find the series and the gaps."""
        runs: list[tuple[int, float]] = []
        due_s, slips = np.nan, 0
        for offset, size, ticks in self._walk(start, end):
            if not self._series:
                self.origin = int(ticks[0])
            times = self._seconds(ticks)
            off_s = np.abs(times - np.append(due_s, times[:-1] + size / self.info.rate_hz))
            jumps = ~(off_s <= self.info.gap_tolerance_s)
            runs += [(self.length + i * size, times[i]) for i in np.flatnonzero(jumps).tolist()]
            slips += int(np.count_nonzero(off_s[~jumps] > 0.75 / self.info.rate_hz + 1 / self.clock_hz))
            self._extend(_Series(self.length, offset, len(ticks), size, int(ticks[0])))
            due_s = times[-1] + size / self.info.rate_hz
            check_gap_count(max(len(runs), len(self._series)))
        self.set_runs(runs)
        if slips:
            self.add_notes(
                f"The stamps slip by under {JITTER_S * 1e3:g} ms {slips} times; that counts as jitter."
            )

    def _extend(self, series: _Series) -> None:
        self.length = series.stop
        if self._series and (last := self._series[-1]).size == series.size:
            stride = self._head.itemsize + last.size * self._sample_bytes
            if stride <= _SMALL_BLOCK_BYTES and series.offset == last.offset + last.blocks * stride:
                self._series[-1] = dataclasses.replace(last, blocks=last.blocks + series.blocks)
                return
        self._series.append(series)

    def _walk(self, offset: int, end: int) -> Iterator[tuple[int, int, np.ndarray]]:
        """The offset, size and ticks of consecutive blocks of one size, as far as the file is whole."""
        batch, empty = 2, 0
        while (head := self._head_at(offset, end)) is not None:
            tick, stated = head
            body = offset + self._head.itemsize
            room = (end - body) // self._sample_bytes
            if stated > room or (not stated and room and not self._whole_block_at(body, end)):
                if room:  # a crash leaves the count too large, or still at 0
                    yield offset, room, np.array([tick])
                break
            stride, ticks = self._head.itemsize + stated * self._sample_bytes, np.array([tick])
            if stride <= _SMALL_BLOCK_BYTES:
                count = min(batch, SCAN_BYTES // stride, (end - offset) // stride)
                heads = read_array(self._path, offset, self._block_type(stated), count)["head"]
                alike = np.append((heads["flag"] == 1) & (heads["size"] == stated), False)
                ticks = heads["tick"][: np.argmin(alike)]
                batch = 4 * len(ticks)
            if stated:
                yield offset, stated, ticks
            else:
                check_gap_count(empty := empty + 1)
            offset += len(ticks) * stride
        if offset < end:
            self.add_notes(CUT_OFF)

    def _head_at(self, offset: int, end: int) -> tuple[int, int] | None:
        if offset + self._head.itemsize > end:
            return None
        flag, tick, size = read_array(self._path, offset, self._head, 1).tolist()[0]
        return (tick, size) if flag == 1 else None

    def _whole_block_at(self, offset: int, end: int) -> bool:
        """Whether a block starts here, rather than samples that happen to begin like one."""
        if (head := self._head_at(offset, end)) is None:
            return False
        following = offset + self._head.itemsize + head[1] * self._sample_bytes
        return following == end or self._head_at(following, end) is not None
