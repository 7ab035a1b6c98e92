"""An LSL signal stream as a source."""

import dataclasses

import numpy as np

from rtlfp.model.message import Fields
from rtlfp.model.stream import Block, Marker
from rtlfp_services.sources.base import Source, SourceLost, SourceMissing, SourceRequest
from rtlfp_services.sources.lsl.identity import identify, same_device
from rtlfp_services.sources.lsl.inlet import SignalInlet, full_description
from rtlfp_services.sources.lsl.markers import MarkerReceiver
from rtlfp_services.sources.lsl.placement import MarkerPlacer
from rtlfp_services.sources.lsl.stamps import StampRepair
from rtlfp_services.sources.lsl.streams import (
    LostError,
    LslTimeout,
    choose,
    find_streams,
    matching,
    pylsl,
    stream_info,
)

_BUFFER_BYTES = 128 * 2**20  # liblsl drops the oldest samples past this, which shows as a gap


def open_lsl(request: SourceRequest) -> Source:
    name = f"{request.name}@{request.stream}" if request.stream else request.name
    previous = request.previous if isinstance(request.previous, LslSource) else None
    return LslSource(name, request.settings.input.markers, request.rate_hz, request.device, previous)


class LslSource(Source):
    """One outlet's samples. The marker streams are read on from one connection to the next."""

    def __init__(
        self,
        name: str,
        marker_names: tuple[str, ...] | None,
        rate_hz: float | None = None,
        device: Fields | None = None,
        previous: "LslSource | None" = None,
    ) -> None:
        streams = find_streams()
        found = same_device(matching(streams, name), device, name) if device else streams
        self._name, self._stream = name, choose(found, name, irregular=bool(rate_hz))
        self._first_device = device
        try:
            self.info = stream_info(full_description(self._stream), rate_hz)
            if len(matching(streams, name)) > 1 and not device:
                chosen = f"Of the LSL streams called {name!r}, the one of type {self._stream.type()} is used."
                self.info = dataclasses.replace(self.info, notes=(chosen, *self.info.notes))
            self._markers: MarkerReceiver = (
                previous._markers if previous else MarkerReceiver(marker_names, streams, self._stream)
            )
            self._owns_markers = not previous  # until this connection has been read, it may yet be refused
            try:
                self._inlet = SignalInlet(self._stream, self._buffer_length())
            except BaseException:
                self._close_markers()
                raise
        except (LostError, LslTimeout):
            raise SourceMissing(f"The LSL stream {name!r} does not answer. Check its sender.") from None
        self._stamps = StampRepair(self.info.rate_hz, pylsl.local_clock())
        self._unnoted: tuple[np.ndarray, float] | None = None  # stamps and their arrival
        self._placer: MarkerPlacer = MarkerPlacer(
            self._markers, self.info.rate_hz, self._stream.hostname(), previous._placer if previous else None
        )

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        inlet, placer = self._inlet, self._placer
        self._update_placer()
        try:
            samples, stamps = inlet.pull(wanted, timeout_s)
        except LostError:
            self._owns_markers = False
            if inlet.unread:
                self._markers.note(
                    f"The last {inlet.unread} samples were lost when the LSL stream {self._name!r} closed. "
                    "Give its outlet a source id."
                )
            elif inlet.closed_unseen:
                self._markers.note(
                    f"The LSL stream {self._name!r} closed while the loop was held up. If samples still "
                    "waited in its sender, they were lost."
                )
            raise SourceLost(f"The LSL stream {self._name!r} was closed.") from None
        if not len(stamps):
            return None
        now, self._owns_markers = pylsl.local_clock(), True
        stamps = self._stamps.process(stamps, now)
        if not placer.has_markers:  # so the decision need not wait for the placer
            self._unnoted = stamps, now
            return Block(samples, stamps)
        self._update_placer()
        return Block(samples, stamps, placer.place(stamps, now - inlet.queued() / self.info.rate_hz))

    def queued(self) -> int:
        return self._inlet.queued()

    def device(self) -> Fields:
        return identify(self._stream, self._inlet.sent_at, self._first_device)

    def last_markers(self) -> tuple[Marker, ...]:
        self._update_placer()
        return self._placer.finish()

    def notes(self) -> tuple[str, ...]:
        return (*self.info.notes, *self._stamps.notes.values(), *self._markers.notes.copy())

    def close(self) -> None:
        self._close_markers()
        self._inlet.close()

    def _update_placer(self) -> None:
        placer = self._placer
        placer.correction_s, placer.per_second = self._inlet.correction_s, self._stamps.per_second
        if self._unnoted:
            placer.note(*self._unnoted)
            self._unnoted = None

    def _close_markers(self) -> None:
        if self._owns_markers:
            self._markers.close()

    def _buffer_length(self) -> int:
        """In liblsl's unit: seconds at the declared rate, or hundreds of samples where there is none."""
        bytes_per_s = 8 * self.info.rate_hz * (len(self.info.channels) + 8)
        samples = min(max(_BUFFER_BYTES / bytes_per_s, 2), 120) * self.info.rate_hz
        return max(1, round(samples / (self._stream.nominal_srate() or 100)))
