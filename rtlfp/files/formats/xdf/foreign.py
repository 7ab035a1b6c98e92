"""A file from LabRecorder or another program: choose the signal, and lay the markers over it."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError, listing
from rtlfp.files.formats.common import choose, in_order
from rtlfp.files.formats.runs import Pages
from rtlfp.files.formats.timing import find_timing
from rtlfp.files.formats.xdf.arrival import burst_samples, even_stamps
from rtlfp.files.formats.xdf.chunks import TEXT
from rtlfp.files.formats.xdf.clocks import StreamClock
from rtlfp.files.formats.xdf.headers import BRAIN_TYPES, MARKER_TYPES, stream_info
from rtlfp.files.formats.xdf.index import Index
from rtlfp.files.formats.xdf.layout import OWN_ID_PREFIX
from rtlfp.files.formats.xdf.onsets import MarkerOnsets
from rtlfp.files.formats.xdf.signal import XdfRecording
from rtlfp.files.formats.xdf.stream import Stream
from rtlfp.model.stream import PUSH_TIME_TOLERANCE_S, Marker, StreamInfo

_RATE_DOUBT, _MAX_RATE_ERROR = 0.02, 0.1


def open_foreign(index: Index, wanted: str | None, given_hz: float | None = None) -> XdfRecording:
    name, stream = _choose_signal(index, wanted)
    with np.errstate(all="ignore"):  # a damaged stamp may have any value
        burst = burst_samples(stream)
        info = stream_info(index.path, stream.header, stream.xml())
        recording = _BurstRecording(info, stream, burst) if burst else XdfRecording(info, stream)
        notes = [*index.notes, *info.notes]
        if len(index.streams) > 1:
            several = sum(bool(s.header.rate_hz and len(s)) for s in index.streams.values()) > 1
            notes.insert(0, f"The signal is the stream {name!r}." + " --stream NAME takes another." * several)
        if burst:
            notes.append(
                f"The stamps come in bursts of up to {burst} samples, and are evened out. If gaps remain "
                "where nothing was lost, raise gap_tolerance_s under [input]."
            )
        timeline = _CommonTimeline(stream, burst)
        faults = {stream.rows_before(place) for place in index.damage}
        recording.breaks = tuple(sorted((faults | set(timeline.hidden_gaps())) - {0, len(stream)}))
        recording.markers = in_order(_markers(index, timeline, notes))
        rate_hz = _rate(stream, timeline.rate_hz(), given_hz, notes)
    recording.info = dataclasses.replace(info, rate_hz=rate_hz, notes=tuple(notes))
    return recording


class _BurstRecording(XdfRecording):
    def __init__(self, info: StreamInfo, stream: Stream, burst: int) -> None:
        super().__init__(info, stream)
        self._stamps = Pages(partial(even_stamps, stream, burst=burst), len(stream), len(info.channels))

    def stamps(self, start: int, stop: int) -> np.ndarray:
        return self._stamps.read(start, stop)


def _rate(stream: Stream, shown_hz: float, given_hz: float | None, notes: list[str]) -> float:
    """The declared rate, unless the stamps are far from it both from step to step and over the whole."""
    declared_hz = stream.header.rate_hz
    if not abs(shown_hz / declared_hz - 1) > _RATE_DOUBT:
        return declared_hz
    rate_hz, which = declared_hz, "declared"
    if given_hz is not None:
        rate_hz, which = given_hz, "given"
    elif abs(shown_hz / declared_hz - 1) > _MAX_RATE_ERROR and 0 < shown_hz <= limits.MAX_RATE_HZ:
        stamps = stream.numbers(0, min(2**14, 2**22 // stream.header.channels))[0]
        timing = find_timing(lambda start, stop: stamps[start:stop], len(stamps))
        if timing and abs(timing.rate_hz / shown_hz - 1) <= _RATE_DOUBT:
            rate_hz, which = timing.rate_hz, "measured"
    notes.append(
        f"The stamps show {shown_hz:.4g} Hz, and the stream declares {declared_hz:g} Hz. "
        f"The {which} {rate_hz:g} Hz is used; --rate HZ gives another."
    )
    return rate_hz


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
        signals = [s for s in signals if BRAIN_TYPES.search(s.header.kind)] or signals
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
    named, integers = bool(MARKER_TYPES.search(header.kind)), header.format.startswith("int")
    codes = named and header.channels == 1 if header.rate_hz else named or (header.channels == 1 and integers)
    marks = header.format == TEXT or (codes and header.channels <= limits.MAX_CHANNELS)
    return marks and not header.source_id.startswith(OWN_ID_PREFIX)


def _events(stream: Stream, max_count: int) -> list[tuple[int, float, str]]:
    """A stream that has a row for every sample gives only the onsets, as it does live."""
    onsets, found = MarkerOnsets(stream.header.rate_hz), []
    for place, rows in itertools.groupby(stream.texts(), lambda row: row[0]):
        _, stamps, texts = zip(*rows, strict=True)
        values = np.array([[b"0" if text == "nan" else text.encode()] for text in texts], object)
        found += [(place, stamp, label) for label, stamp in onsets.process(values, np.array(stamps))]
        if len(found) > max_count:
            break
    if onsets.sampled:  # its first empty rows came before that was plain
        return [row for row in found if row[2].strip("0 ")]
    return list(itertools.islice(stream.texts(), max_count + 1))


def _markers(index: Index, timeline: "_CommonTimeline", notes: list[str]) -> list[Marker]:
    markers: list[Marker] = []
    room, outside = limits.MAX_FILE_EVENTS, 0
    for stream in filter(_holds_markers, index.streams.values()):
        if len(rows := _events(stream, room)) > room:
            notes.append(f"The stream {stream.header.name!r} has too many markers, and is left out.")
        elif rows:
            places, stamps, labels = zip(*rows, strict=True)
            placed = [
                Marker(labels[row][: limits.MAX_LABEL_CHARS], sample, time)
                for row, sample, time in timeline.place(
                    StreamClock(stream).common(np.array(stamps), np.array(places))
                )
            ]
            markers, room, outside = markers + placed, room - len(rows), outside + len(rows) - len(placed)
    if outside:
        notes.append(f"Events in a pause or outside the signal are left out: {outside}.")
    return markers


class _CommonTimeline:
    """The signal on the recording computer's clock. Only the pieces that matter are read."""

    def __init__(self, stream: Stream, burst: int) -> None:
        self._stream, self._clock, self._burst = stream, StreamClock(stream), burst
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
        if self._burst:  # the sample of a time arrived up to a burst later
            last = min(
                int(np.searchsorted(self._starts, self._starts[last] + 2 * self._burst)), len(self._places)
            )
        stamps = even_stamps(self._stream, int(self._starts[first]), int(self._starts[last]), self._burst)
        places = np.repeat(self._places[first:last], np.diff(self._starts[first : last + 1]))
        return int(self._starts[first]), stamps, self._clock.common(stamps, places)
