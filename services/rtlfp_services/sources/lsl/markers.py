"""Receive markers from LSL streams, also while the signal is away."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rtlfp.files.formats.xdf.onsets import MarkerOnsets
from rtlfp_services.sources.lsl.inlet import (
    ANSWER_S,
    await_last_sample,
    full_description,
    open_inlet,
    subscribe,
)
from rtlfp_services.sources.lsl.streams import (
    OWN_ID_PREFIX,
    LostError,
    LslTimeout,
    is_local,
    is_marker_stream,
    matching,
    pylsl,
)

_MAX_WAITING = 100_000
_MAX_ROWS = 1024  # at one pull
_PULL_S = 0.1
_REST_S = 0.005  # between two pulls of a sampled stream, which must leave the interpreter to the loop


@dataclass(frozen=True)
class ReceivedMarker:
    label: str
    stamp: float
    host: str
    correction_s: float  # from that host's LSL clock to ours
    arrival: float  # on our LSL clock


class MarkerReceiver:
    """One thread finds the streams, also those that appear later, and each stream has one that reads it."""

    def __init__(
        self, names: tuple[str, ...] | None, visible: Sequence[pylsl.StreamInfo], signal: pylsl.StreamInfo
    ) -> None:
        self.received: deque[ReceivedMarker] = deque()
        self.notes: dict[str, None] = {}
        self._names, self._signal_name = names, signal.name()
        self._readers: dict[str, tuple[pylsl.StreamInfo, threading.Event]] = {}  # by uid; the event ends it
        self._closing = threading.Event()
        self._adopt(visible)
        for name in names or ():
            if not matching(visible, name):
                self.note(f"There is no LSL marker stream {name!r} yet. It is taken when it appears.")
        if names != ():
            threading.Thread(target=self._watch, name="lsl-markers", daemon=True).start()

    def note(self, text: str) -> None:
        self.notes[text] = None

    def close(self) -> None:
        self._closing.set()

    def _watch(self) -> None:
        resolver = pylsl.ContinuousResolver()
        while not self._closing.wait(0.25):
            self._adopt(visible := resolver.results())
            uids, senders = {s.uid() for s in visible}, {(s.name(), s.source_id()) for s in visible}
            for uid, (stream, replaced) in self._readers.copy().items():
                if uid not in uids and (stream.name(), stream.source_id()) in senders:  # after a power cut
                    replaced.set()

    def _wanted(self, visible: Sequence[pylsl.StreamInfo]) -> Iterator[pylsl.StreamInfo]:
        if self._names is None:
            typed = (stream for stream in visible if stream.type().casefold() in ("markers", "marker"))
            yield from (stream for stream in typed if not stream.source_id().startswith(OWN_ID_PREFIX))
        for name in self._names or ():
            for stream in matching(visible, name):  # a device may send all its streams under one name
                if stream.name() != self._signal_name or is_marker_stream(stream):
                    yield stream

    def _adopt(self, visible: Sequence[pylsl.StreamInfo]) -> None:
        for stream in self._wanted(visible):
            if stream.uid() in self._readers:
                continue
            with contextlib.suppress(LostError, LslTimeout):
                full_description(stream)  # the resolver lists an outlet for a while after it has closed
                inlet = open_inlet(stream)
                self._readers[stream.uid()] = stream, threading.Event()
                threading.Thread(target=self._read, args=(stream, inlet), daemon=True).start()
                self.note(f"Markers are taken from the LSL stream {stream.name()!r}.")

    def _read(self, stream: pylsl.StreamInfo, inlet: pylsl.StreamInlet) -> None:
        onsets, (_, replaced) = MarkerOnsets(stream.nominal_srate()), self._readers[stream.uid()]
        host, local, correction_s = stream.hostname(), is_local(stream), 0.0

        def take(timeout_s: float, count: int) -> int:
            values, stamps = inlet.pull_chunk(timeout_s, count, as_numpy=True)
            for label, stamp in onsets.process(values, stamps):
                self._keep(ReceivedMarker(label, stamp, host, correction_s, pylsl.local_clock()))
            return len(stamps)

        with contextlib.suppress(LostError, LslTimeout):
            sentinel = subscribe(stream, 1, recover=False)  # tells when the outlet closes
            while not (self._closing.is_set() or replaced.is_set()):
                if not local:
                    with contextlib.suppress(LslTimeout):
                        correction_s = sentinel.time_correction(0.0 if correction_s else ANSWER_S)
                if not take(0.0, _MAX_ROWS):
                    take(_PULL_S, 1)
                sentinel.pull_chunk(0.0, 1)
                if onsets.sampled:
                    self.note(f"The marker stream {stream.name()!r} is sampled. Each onset is one marker.")
                    time.sleep(_REST_S * (inlet.samples_available() < _MAX_ROWS))
        try:
            take(0.0, max(1, await_last_sample(inlet)))
        except LostError:
            if inlet.samples_available() > 1:  # one marks the end
                self.note(f"The last markers of {stream.name()!r} were lost. Give its outlet a source id.")
        del self._readers[stream.uid()]

    def _keep(self, marker: ReceivedMarker) -> None:
        if len(self.received) < _MAX_WAITING:
            self.received.append(marker)
        else:
            self.note(f"Over {_MAX_WAITING:,} markers waited for the signal, and further ones were lost.")
