"""A file that `rtlfp run --record` wrote: the input, and what the service made of it."""

import bisect
import dataclasses
from array import array
from collections.abc import Iterator
from typing import TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from rtlfp import limits
from rtlfp.errors import InputError, listing
from rtlfp.files.formats.common import CUT_OFF, in_order
from rtlfp.files.formats.xdf import layout, scaling
from rtlfp.files.formats.xdf.chunks import TEXT
from rtlfp.files.formats.xdf.index import Index
from rtlfp.files.formats.xdf.signal import XdfRecording
from rtlfp.files.formats.xdf.stream import Stream
from rtlfp.model.commands import Command, RecordedSteering
from rtlfp.model.stream import Marker

T = TypeVar("T")


class LogEntry(msgspec.Struct):
    """An entry of the log, as far as this release uses it. Samples are counted as in the run."""

    kind: str
    sample: int = 0
    label: str = ""
    duration_s: float | None = None
    noticed: int = 0
    analyser: str | None = None
    start: int = 0
    samples: tuple[int, ...] = ()
    commands: tuple[Command, ...] = ()
    continues: bool = False


class _SnapshotPart(msgspec.Struct):
    analyser: str
    sample: int
    offset: int
    size: int
    data: bytes


def own_streams(index: Index) -> dict[str, Stream]:
    return {s.header.source_id.removeprefix(layout.OWN_ID_PREFIX): s for s in index.streams.values()}


class RecordedRun(XdfRecording):
    """Samples are counted in the file. `in_file` finds those of the run."""

    def __init__(self, index: Index, run: layout.RunHeader) -> None:
        self.run, self._streams = run, own_streams(index)
        signal = self._numeric(layout.INPUT, len(run.stream.channels))
        if not signal:
            raise InputError(
                f"{index.path} holds no samples: its run ended before the first. Give another file."
            )
        super().__init__(run.stream, signal)
        self._counts = scaling.counts_dtype(signal.xml())
        self.ended = False  # the file is not cut off
        self.run_continues = False  # past that end
        self.commands = [one for _, one in self._entries(layout.LOG, Command) if 0 <= one.sample < 2**53]
        self.standing: tuple[Command, ...] = ()  # those from before the file's first sample
        self._earlier_markers: list[Marker] = []
        self._firsts, self._run_firsts = self._find_stretches(signal)
        self.missing = self._run_firsts[-1] - self._firsts[-1] - run.first_sample  # samples, within the file
        faults = [*self._firsts[1:2], *(signal.rows_before(place) for place in index.damage[:1])]
        self.whole = min([self.length, *faults])  # up to this sample, the file lacks nothing of the run
        self._take_log()
        notes = [*run.stream.notes, *index.notes, *([] if self.ended else [CUT_OFF])]
        if unheeded := self._unheeded():
            notes.append(
                f"The operator {unheeded} during this recording. Only replay and verify follow such "
                "commands; replay --out lists them."
            )
        if self.missing:
            notes.append(
                f"{self.missing / self.info.rate_hz:.3f} s of the run are not in the file, the first from "
                f"{self._firsts[1] / self.info.rate_hz:.3f} s on. Each such place is a gap."
            )
        self.info = dataclasses.replace(self.info, notes=tuple(dict.fromkeys(notes)))

    def read(self, start: int, stop: int) -> np.ndarray:
        """The values as the source gave them."""
        stored = super().read(start, stop)
        return stored if self._counts is None else scaling.to_counts(self.info, stored, self._counts)

    def log(self) -> Iterator[tuple[float, LogEntry]]:
        """Each readable entry, with its stamp."""
        return self._entries(layout.LOG, LogEntry)

    def steering(self) -> RecordedSteering | None:
        """Past a hole, commands are moved up with the samples."""
        first, commands = self.run.first_sample, self.commands
        if not (commands or first):
            return None
        samples = self._nearest(np.array([command.sample for command in commands], int))[0] + first
        parts: dict[str, dict[int, _SnapshotPart]] = {}
        for _, part in self._entries(layout.SNAPSHOTS, _SnapshotPart):
            if part.sample == first:
                parts.setdefault(part.analyser, {})[part.offset] = part
        joined = {name: b"".join(part.data for part in found.values()) for name, found in parts.items()}
        return RecordedSteering(
            tuple(
                replace(one, sample=sample) for one, sample in zip(commands, samples.tolist(), strict=True)
            ),
            first,
            self.standing,
            {
                name: data
                for name, data in joined.items()
                if {len(data)} == {p.size for p in parts[name].values()}
            },
            tuple(self._earlier_markers),
        )

    def _unheeded(self) -> str:
        """What an analysis of the samples alone would miss."""
        commands = [*self.standing, *self.commands]
        excluded = dict.fromkeys(one.channel for one in commands if one.command == "exclude")
        deeds = ["held the gate"] * any(one.command == "hold" for one in commands)
        return " and ".join(deeds + [f"excluded {listing(excluded)}"] * bool(excluded))

    def _entries(self, key: str, kind: type[T]) -> Iterator[tuple[float, T]]:
        stream = self._streams.get(key)
        for _, stamp, text in stream.texts() if stream and stream.header.format == TEXT else ():
            try:
                yield stamp, msgspec.json.decode(text, type=kind)
            except (msgspec.DecodeError, RecursionError):
                continue

    def states(self) -> dict[str, Stream]:
        """For each switch's topic, its messages as rows of `layout.STATE_COLUMNS`."""
        topics = [topic for topic in self.run.topics if topic.partition(".")[0] == "state"]
        return {topic: s for topic in topics if (s := self._numeric(topic, len(layout.STATE_COLUMNS)))}

    def hashes(self) -> dict[str, np.ndarray]:
        """For each topic, the `sample` and hash of every message that was published, as (message, 2)."""
        found = {topic: array("q") for topic in self.run.topics}
        stream = self._numeric(layout.HASHES, len(layout.HASH_COLUMNS), "int64")
        for _, rows in stream.pages() if stream else ():
            for place, topic in enumerate(self.run.topics):
                found[topic].frombytes(rows[rows[:, 0] == place, 1:].tobytes())
        return {topic: np.frombuffer(rows, np.int64).reshape(-1, 2) for topic, rows in found.items()}

    def in_file(self, run_samples: np.ndarray) -> np.ndarray:
        """Where samples of the run lie in the file; -1 for those that it lacks."""
        samples, present = self._nearest(run_samples)
        return np.where(present, samples, -1)

    def _nearest(self, run_samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's place in the file, or else the next one's; and whether it is there."""
        stretch = np.maximum(np.searchsorted(self._run_firsts, run_samples, "right") - 1, 0)
        samples = run_samples - np.take(self._run_firsts, stretch) + np.take(self._firsts, stretch)
        stops = np.take([*self._firsts[1:], self.length], stretch)
        return np.minimum(samples, stops), (samples >= 0) & (samples < stops)

    def _numeric(self, key: str, channels: int, form: str | None = None) -> Stream | None:
        stream = self._streams.get(key)
        fits = stream and stream.header.sample_bytes and stream.header.channels == channels
        return stream if stream and fits and form in (None, stream.header.format) else None

    def _find_stretches(self, signal: Stream) -> tuple[list[int], list[int]]:
        """The first sample of each stretch without a loss: in the file, and in the run.

        A commit follows each chunk of input and tells how far the run had come.
        """
        firsts, run_firsts = [0], [self.run.first_sample]
        if not (commits := self._numeric(layout.COMMITS, len(layout.COMMIT_COLUMNS), "int64")):
            return firsts, run_firsts

        def missing_at(commit: int) -> int:
            place = commits.offsets[commits.piece_of(commit)]
            return int(commits.numbers(commit, commit + 1)[1][0, 1]) - signal.rows_before(place)

        commit, missing = 0, self.run.first_sample
        while (commit := bisect.bisect_right(range(len(commits)), missing, commit, key=missing_at)) < len(
            commits
        ):
            missing, before = (
                missing_at(commit),
                commits.offsets[commits.piece_of(commit - 1)] if commit else 0,
            )
            if missing > 2**53 or len(firsts) > limits.MAX_FILE_GAPS:
                raise ValueError("its count of samples is implausible")
            firsts.append(signal.rows_before(before))
            run_firsts.append(firsts[-1] + missing)
        return firsts, run_firsts

    def _take_log(self) -> None:
        markers, breaks = [], []
        for stamp, entry in self.log():
            self.ended |= entry.kind == "end"
            self.run_continues |= entry.continues
            self.standing = self.standing or entry.commands
            if not (0 <= entry.sample < 2**53 and 0 <= entry.noticed < 2**53):
                continue
            if entry.kind == "lost":
                self.whole = min(self.whole, max(entry.sample - self.run.first_sample, 0))
            elif entry.kind == "break":
                breaks.append(entry.sample)
            elif entry.kind == "marker":
                markers.append(
                    Marker(entry.label, entry.sample, stamp, entry.duration_s or 0.0, entry.noticed)
                )
            if len(markers) > limits.MAX_FILE_EVENTS or len(breaks) > limits.MAX_FILE_EVENTS:
                raise ValueError(f"it has over {limits.MAX_FILE_EVENTS:,} events")
        losses = {first for first in self._firsts[1:] if 0 < first < self.length}
        self.breaks = tuple(sorted({*self.in_file(np.array(breaks, int)).tolist(), *losses} - {-1}))
        self._earlier_markers = [marker for marker in markers if marker.sample < self.run.first_sample]
        samples = self.in_file(np.array([marker.sample for marker in markers], int)).tolist()
        self.markers = in_order(
            dataclasses.replace(marker, sample=sample, noticed=marker.noticed - marker.sample + sample)
            for marker, sample in zip(markers, samples, strict=True)
            if sample >= 0
        )
