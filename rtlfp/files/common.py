"""What the readers share: plain reads, the choice of a stream, and a signal in separate runs."""

import bisect
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from rtlfp import limits
from rtlfp.errors import InputError, listing, suggestion
from rtlfp.files.recording import Recording
from rtlfp.stream import Marker, StreamInfo

T = TypeVar("T")

CUT_OFF = "The file is cut off. All that is whole was read."
SCAN_BYTES = 8 * 2**20  # how much a pass over a whole file holds at once


def read_array(path: Path, offset: int, dtype: DTypeLike, count: int) -> np.ndarray:
    """Read `count` items. A memory map would keep every page that was ever touched resident."""
    array = np.empty(count, dtype)
    with path.open("rb") as file:
        file.seek(offset)
        if file.readinto(array.view(np.uint8).data) < array.nbytes:
            raise InputError(f"{path} ends sooner than its header says. Copy or export it again.")
    return array


def native(samples: np.ndarray) -> np.ndarray:
    """The samples in this machine's byte order and a type that compiled code takes."""
    dtype = samples.dtype.newbyteorder("=")
    if dtype.kind == "f":
        dtype = np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.ascontiguousarray(samples, dtype)


def check_channel_count(path: Path, count: int) -> int:
    if not 1 <= count <= limits.MAX_CHANNELS:
        raise InputError(
            f"{path} has {count} channels; rtlfp reads 1 to {limits.MAX_CHANNELS}. "
            "Check that the file is whole, and laid out as samples by channels."
        )
    return count


def require_rate(path: Path, rate_hz: float | None) -> float:
    if rate_hz is None:
        raise InputError(f"{path} does not state its sampling rate. Give it with --rate HZ.")
    return rate_hz


def choose(path: Path, streams: Mapping[str, T], wanted: str | None) -> tuple[str, T]:
    """The stream that is wanted, or the only one."""
    if not streams:
        raise InputError(f"{path} holds no continuous signal. Give a file with one.")
    if wanted is None and len(streams) > 1:
        raise InputError(f"{path} holds several signals: {listing(streams)}. Choose one with --stream NAME.")
    name = next(iter(streams)) if wanted is None else wanted
    if name not in streams:
        raise InputError(f"{path} has no stream {name!r}. {suggestion(name, streams)}")
    return name, streams[name]


def in_order(markers: Iterable[Marker]) -> tuple[Marker, ...]:
    return tuple(sorted(markers, key=lambda marker: marker.sample))


class Runs(Recording):
    """A regularly sampled recording in one or more runs, with a gap between each and the next."""

    _times: Sequence[float] = (0.0,)  # when each run began

    def set_runs(self, runs: Sequence[tuple[int, float]]) -> None:
        """Take each run's first sample and its time."""
        self.breaks = tuple(int(first) for first, _ in runs[1:])
        self._times = [float(time) for _, time in runs] or [0.0]

    def stamps(self, start: int, stop: int) -> np.ndarray:
        first, last = (bisect.bisect_right(self.breaks, sample) for sample in (start, stop))
        firsts = np.array([self.breaks[first - 1] if first else 0, *self.breaks[first:last]])
        samples = np.arange(start, stop)
        run = np.searchsorted(firsts, samples, side="right") - 1
        return np.array(self._times[first : last + 1])[run] + (samples - firsts[run]) / self.info.rate_hz

    def marker(self, label: str, time: float, duration_s: float = 0.0, run: int | None = None) -> Marker:
        """A marker on the sample nearest to `time`. Give `run` where the clock may have restarted."""
        if not math.isfinite(time):
            raise ValueError(f"the event {label!r} has no time")
        if run is None:
            run = max(0, bisect.bisect_right(self._times, time) - 1)
        first = self.breaks[run - 1] if run else 0
        stop = self.breaks[run] if run < len(self.breaks) else self.length
        sample = first + round((time - self._times[run]) * self.info.rate_hz)
        return Marker(label[: limits.MAX_LABEL_CHARS], max(first, min(sample, stop - 1)), time, duration_s)


class FlatRecording(Runs):
    """Samples of one type, back to back: sample by sample or, given `channel_stride`, channel by channel."""

    def __init__(
        self,
        info: StreamInfo,
        path: Path,
        dtype: DTypeLike,
        length: int,
        offset: int = 0,
        channel_stride: int = 0,
    ) -> None:
        self.info, self.length = info, length
        self._path, self._dtype, self._offset = path.absolute(), np.dtype(dtype), offset
        self._channel_stride = channel_stride

    def read(self, start: int, stop: int) -> np.ndarray:
        count, channels = max(0, min(stop, self.length) - start), len(self.info.channels)
        if self._channel_stride:
            firsts = range(start, start + channels * self._channel_stride, self._channel_stride)
            return native(np.column_stack([self._items(first, count) for first in firsts]))
        return native(self._items(start * channels, count * channels).reshape(count, channels))

    def _items(self, first: int, count: int) -> np.ndarray:
        return read_array(self._path, self._offset + first * self._dtype.itemsize, self._dtype, count)
