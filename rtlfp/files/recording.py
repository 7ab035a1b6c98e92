"""A recording that is read lazily, whatever its format."""

import bisect
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.model.commands import RecordedSteering
from rtlfp.model.labelled import Labelled, LabelledResult
from rtlfp.model.stream import Block, Marker, StreamInfo

if TYPE_CHECKING:
    import mne


class Recording(ABC, LabelledResult):
    """A signal on disk. The header is parsed once; samples are read on demand."""

    info: StreamInfo
    length: int  # samples
    markers: tuple[Marker, ...] = ()  # in the order of their samples
    breaks: tuple[int, ...] = ()  # rising samples that follow a gap which the stamps may not show

    @abstractmethod
    def read(self, start: int, stop: int) -> np.ndarray:
        """Stored values as (sample, channel); `info.physical` scales them."""

    def stamps(self, start: int, stop: int) -> np.ndarray:
        """The samples' times in seconds."""
        return np.arange(start, stop) / self.info.rate_hz

    def block(self, start: int, stop: int) -> Block:
        """Samples from `start` up to `stop`, the next break or the end, whichever is first."""
        following = bisect.bisect_right(self.breaks, start)
        stop = min(stop, self.length, *self.breaks[following : following + 1])
        first, last = (bisect.bisect_left(self.markers, at, key=lambda m: m.sample) for at in (start, stop))
        after_gap = following > 0 and self.breaks[following - 1] == start
        return Block(self.read(start, stop), self.stamps(start, stop), self.markers[first:last], after_gap)

    def blocks(self, size: int = 8192) -> Iterator[Block]:
        """The whole recording in blocks of at most `size` samples."""
        start = 0
        while start < self.length:
            block = self.block(start, start + size)
            start += len(block.samples)
            yield block

    def steering(self) -> RecordedSteering | None:
        """The operator's commands and the state at the start, where `rtlfp run --record` stored any."""
        return None

    def add_notes(self, *notes: str) -> None:
        self.info = dataclasses.replace(self.info, notes=self.info.notes + notes)

    def count_gaps(self) -> int:
        return len(self.find_gaps())

    def find_gaps(self) -> list[int]:
        """The breaks, and the other samples before which the stamps jump past the tolerance."""
        gaps, longest_s = set(self.breaks), 1 / self.info.rate_hz + self.info.gap_tolerance_s
        for start in range(0, self.length, 2**14):
            steps_s = np.diff(self.stamps(start, min(start + 2**14 + 1, self.length)))
            gaps.update((np.flatnonzero(steps_s > longest_s) + start + 1).tolist())
        return sorted(gaps)

    def _labelled(self) -> dict[str, Labelled]:
        info, markers, units = self.info, self.markers, [channel.unit for channel in self.info.channels]
        if self.length * len(units) > limits.MAX_SESSION_VALUES:
            raise InputError(
                f"{info.name} is too long to hold in memory. Take its parts with read(start, stop)."
            )
        samples = np.concatenate([info.physical(block.samples) for block in self.blocks()])
        return {
            "samples": Labelled(samples, ("time", "channel"), units[0] if len(set(units)) == 1 else ""),
            "time": Labelled(np.arange(self.length) / info.rate_hz, ("time",), "s"),
            "channel": Labelled(np.array(info.labels), ("channel",), ""),
            "unit": Labelled(np.array(units), ("channel",), ""),
            "marker": Labelled(np.array([one.label for one in markers], str), ("marker",), ""),
            "onset": Labelled(np.array([one.sample for one in markers]) / info.rate_hz, ("marker",), "s"),
            "duration": Labelled(np.array([one.duration_s for one in markers], float), ("marker",), "s"),
        }

    def to_mne(self) -> "mne.io.RawArray":
        """Copy the whole recording into an MNE `Raw`, at 8 bytes a value. `open_recording` takes one back.

        Returns
        -------
        mne.io.RawArray
            Its data are (channel, sample): voltages in V, and other channels in their own units. It has the
            labels, kinds, bad channels, mains frequency and positions, in m and called head coordinates.
            An electrode of unstated kind is `eeg`. Markers become annotations with their durations, and
            each gap becomes `BAD boundary` and `EDGE boundary`, as when MNE joins two recordings.

        Examples
        --------
        >>> from rtlfp.model.stream import Channel
        >>> info = StreamInfo("two", 100.0, (Channel("C3"), Channel("C4", bad=True)))
        >>> raw = ArrayRecording(info, np.full((200, 2), 50.0), (Marker("go", 100, 1.0, 0.5),)).to_mne()
        >>> raw.get_data().shape, raw.info["bads"], float(raw.get_data(units="uV")[0, 0].round(6))
        ((2, 200), ['C4'], 50.0)
        >>> raw.annotations.onset.tolist(), raw.annotations.duration.tolist()
        ([1.0], [0.5])
        """
        from rtlfp.files.interop import to_mne

        return to_mne(self)


class ArrayRecording(Recording):
    """A recording that is already in memory."""

    def __init__(self, info: StreamInfo, samples: np.ndarray, markers: tuple[Marker, ...] = ()) -> None:
        self.info, self.length, self.markers = info, len(samples), markers
        self._samples = samples

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._samples[start:stop]
