"""Keep a source connected without ever making the loop wait for it."""

import dataclasses
import math
import threading
import time
from collections.abc import Callable

from rtlfp.errors import InputError
from rtlfp.model.message import Fields
from rtlfp.model.stream import Block, Marker, StreamInfo
from rtlfp_services.sources.base import Source, SourceLost, SourceMissing

_RETRY_S = 0.1

Opener = Callable[[Fields | None, Source | None], Source]  # given the device, and the source that was lost


class ShapeChanged(Exception):
    """The source came back with other channels, another rate or another type of sample."""


def _shape(info: StreamInfo) -> tuple[float, list[tuple[str, float]]]:
    return info.rate_hz, [(channel.label, channel.gain) for channel in info.channels]


class Connection:
    """Opens the source in a thread, and again whenever it is lost. Samples count on across connections."""

    def __init__(self, opener: Opener, patience_s: float, device: Fields | None = None) -> None:
        self.source: Source | None = None
        self.trouble = ""  # why the last try failed
        self.reconnections = 0
        self._opener = opener
        self._device = device
        self._lost: Source | None = None  # until its successor is there, it goes on gathering markers
        self._held: tuple[Marker, ...] = ()  # those of an outage, for the next block
        self._first: StreamInfo | None = None
        self._opened: Source | Exception | None = None
        self._taken = self._origin = 0
        self._after_gap = False
        self._dtype = ""  # of the samples, which a recording must keep to
        self._open(patience_s)

    @property
    def device(self) -> Fields | None:
        """What a later connection needs, to find the same device."""
        return self.source.device() if self.source else self._device

    def poll(self) -> Source | None:
        """The source, if it is connected by now."""
        opened = self._opened
        if isinstance(opened, Exception):
            raise opened
        if opened:
            self._opened = None
            if self._first and _shape(opened.info) != _shape(self._first):
                opened.close()
                raise ShapeChanged
            self._held, self._lost, self._origin = self.last_markers(), None, self._taken
            self.reconnections += self._first is not None
            self.source, self._first, self.trouble = opened, self._first or opened.info, ""
        return self.source

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        if not (source := self.source or self.poll()):
            time.sleep(timeout_s)
            return None
        try:
            block = source.read(wanted, timeout_s)
        except SourceLost as reason:
            self._device, self._lost, self.source = source.device(), source, None
            self.trouble, self._after_gap = str(reason), self._taken > 0
            self._open(math.inf)
            return None
        if block is None:
            return None
        self._taken += len(block.samples)
        self._dtype = self._dtype or block.samples.dtype.name
        if self._after_gap:
            if block.samples.dtype.name != self._dtype:
                self.source, self._lost = None, None  # its markers lie on samples that the run does not take
                source.close()
                raise ShapeChanged
            block.after_gap, self._after_gap = True, False
        if block.markers or self._held:
            block.markers, self._held = self._held + self._counted_on(block.markers), ()
        return block

    def last_markers(self) -> tuple[Marker, ...]:
        """The markers that no block has carried."""
        source = self.source or self._lost
        held, self._held = self._held, ()
        return held + self._counted_on(source.last_markers() if source else ())

    def notes(self) -> tuple[str, ...]:
        source = self.source or self._lost
        return (*(source.notes() if source else ()), *filter(None, [self.trouble]))

    def close(self) -> None:
        if self.source:
            self.source.close()

    def _counted_on(self, markers: tuple[Marker, ...]) -> tuple[Marker, ...]:
        return tuple(dataclasses.replace(marker, sample=marker.sample + self._origin) for marker in markers)

    def _open(self, patience_s: float) -> None:
        threading.Thread(target=self._try, args=(time.monotonic() + patience_s,), daemon=True).start()

    def _try(self, deadline: float) -> None:
        """Once a run is under way no refusal ends it, since the right stream may yet come."""
        if self._lost:
            self._lost.close()
        while True:
            try:
                self._opened = self._opener(self._device, self._lost)
                return
            except Exception as error:
                hopeful = isinstance(error, InputError if deadline == math.inf else SourceMissing)
                if not hopeful or time.monotonic() > deadline:
                    self._opened = error
                    return
                self.trouble = str(error)
            time.sleep(_RETRY_S)
