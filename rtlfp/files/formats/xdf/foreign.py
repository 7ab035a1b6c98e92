"""A file from LabRecorder or another program: choose the signal, and lay the markers over it."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError, listing
from rtlfp.files.formats.common import choose, in_order
from rtlfp.files.formats.xdf.chunks import TEXT
from rtlfp.files.formats.xdf.clocks import Clock
from rtlfp.files.formats.xdf.headers import stream_info
from rtlfp.files.formats.xdf.index import Index
from rtlfp.files.formats.xdf.layout import OWN_ID_PREFIX
from rtlfp.files.formats.xdf.signal import XdfRecording
from rtlfp.files.formats.xdf.stream import Stream
from rtlfp.model.stream import PUSH_TIME_TOLERANCE_S, Marker

_BRAIN = re.compile(r"[is]?eeg|ecog|lfp|dbs|ephys|exg|meg", re.IGNORECASE)
_MARKS = re.compile(r"marker|event|trigger|stim", re.IGNORECASE)
_RATE_DOUBT = 0.02


def open_foreign(index: Index, wanted: str | None) -> XdfRecording:
    name, stream = _choose_signal(index, wanted)
    recording = XdfRecording(stream_info(index.path, stream.header, stream.xml()), stream)
    notes = [*index.notes, *recording.info.notes]
    if len(index.streams) > 1:
        notes.insert(0, f"The signal is the stream {name!r}.")
    with np.errstate(all="ignore"):  # a damaged stamp may have any value
        timeline = _Timeline(stream)
        faults = {stream.rows_before(place) for place in index.damage}
        recording.breaks = tuple(sorted((faults | set(timeline.hidden_gaps())) - {0, len(stream)}))
        recording.markers = in_order(_markers(index, timeline, notes))
        if abs((rate_hz := timeline.rate_hz()) / stream.header.rate_hz - 1) > _RATE_DOUBT:
            notes.append(
                f"The stamps show {rate_hz:.4g} Hz. The declared {stream.header.rate_hz:g} Hz is used."
            )
    recording.info = dataclasses.replace(recording.info, notes=tuple(notes))
    return recording


def _choose_signal(index: Index, wanted: str | None) -> tuple[str, Stream]:
    """A sender that was restarted leaves several streams of one name, and some of them may be empty."""
    streams = list(index.streams.values())
    signals = [s for s in streams if s.header.rate_hz and s.header.format != TEXT and len(s)]
    if not signals:
        found = listing(f"{s.header.name!r} ({len(s)} {_contents(s)})" for s in streams)
        raise InputError(
            f"{index.path} holds no regularly sampled signal. Its streams: {found}. Give a file with one."
        )
    if wanted is None:
        signals = [s for s in signals if _BRAIN.search(s.header.kind)] or signals
    counts = Counter(s.header.name for s in index.streams.values() if len(s))
    named = {s.header.name + (f"#{s.id}" if counts[s.header.name] > 1 else ""): s for s in signals}
    return choose(index.path, named, wanted)


def _contents(stream: Stream) -> str:
    return (
        "markers" if _holds_markers(stream) else "samples" if stream.header.rate_hz else "irregular samples"
    )


def _holds_markers(stream: Stream) -> bool:
    """Irregular numbers may also be a mouse's or an eye's position, and rtlfp's own outlets hold results."""
    header = stream.header
    codes = bool(_MARKS.search(header.kind)) or (header.channels == 1 and header.format.startswith("int"))
    marks = header.format == TEXT or (codes and not header.rate_hz and header.channels <= limits.MAX_CHANNELS)
    return marks and not header.source_id.startswith(OWN_ID_PREFIX)


def _markers(index: Index, timeline: "_Timeline", notes: list[str]) -> list[Marker]:
    markers: list[Marker] = []
    room, outside = limits.MAX_FILE_EVENTS, 0
    for stream in filter(_holds_markers, index.streams.values()):
        if len(stream) > room:
            notes.append(f"The stream {stream.header.name!r} has too many markers, and is left out.")
        elif rows := list(stream.texts()):
            places, stamps, labels = zip(*rows, strict=True)
            placed = [
                Marker(labels[row][: limits.MAX_LABEL_CHARS], sample, time)
                for row, sample, time in timeline.place(
                    Clock(stream).common(np.array(stamps), np.array(places))
                )
            ]
            markers, room, outside = markers + placed, room - len(rows), outside + len(rows) - len(placed)
    if outside:
        notes.append(f"Events in a pause or outside the signal are left out: {outside}.")
    return markers


class _Timeline:
    """The signal on the recording computer's clock. Only the pieces that matter are read."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._clock = stream, Clock(stream)
        self._places, self._starts = np.array(stream.offsets), np.array(stream.starts)
        self._firsts_s = stream.first_stamps()
        self._reach_s = max(PUSH_TIME_TOLERANCE_S, 1 / stream.header.rate_hz)

    def rate_hz(self) -> float:
        """By the stamps, over most tenths of the stream; NaN if there are too few pieces to tell."""
        step = len(self._places) // 10
        if not step:
            return np.nan
        return float(np.median(np.diff(self._starts[:-1:step]) / np.diff(self._firsts_s[::step])))

    def hidden_gaps(self) -> Iterator[int]:
        """The samples that follow a reset of the sender's clock which took time."""
        for piece in np.flatnonzero(np.diff(self._clock.stretch(self._firsts_s, self._places))).tolist():
            first, _, times_s = self._around(piece)
            yield from (first + 1 + np.flatnonzero(np.diff(times_s) > 2 * self._reach_s)).tolist()

    def place(self, times_s: np.ndarray) -> Iterator[tuple[int, int, float]]:
        """For each time with a sample near it: its index, that sample, and the time on the signal's clock."""
        firsts_s = self._clock.common(self._firsts_s, self._places)
        order, rows = np.argsort(firsts_s, kind="stable"), np.argsort(times_s, kind="stable")
        pieces = order[np.maximum(np.searchsorted(firsts_s[order], times_s, "right") - 1, 0)]
        for piece, group in itertools.groupby(rows.tolist(), lambda row: int(pieces[row])):
            first, stamps, near_s = self._around(piece)
            rising = np.argsort(near_s, kind="stable")
            sorted_s = near_s[rising]
            for row in group:
                after = int(np.searchsorted(sorted_s, times_s[row]))
                around = rising[max(0, after - 1) : after + 1]
                nearest = int(around[np.abs(near_s[around] - times_s[row]).argmin()])
                if abs(late_s := times_s[row] - near_s[nearest]) <= self._reach_s:
                    yield row, first + nearest, float(stamps[nearest] + late_s)

    def _around(self, piece: int) -> tuple[int, np.ndarray, np.ndarray]:
        """The first sample of a piece and its two neighbours, and their stamps on both clocks."""
        first, last = max(0, piece - 1), min(piece + 2, len(self._places))
        stamps, _ = self._stream.numbers(int(self._starts[first]), int(self._starts[last]))
        places = np.repeat(self._places[first:last], np.diff(self._starts[first : last + 1]))
        return int(self._starts[first]), stamps, self._clock.common(stamps, places)
