"""Keep a source connected without ever making the loop wait for it."""

import dataclasses
import math
import threading
import time
from collections.abc import Callable

from rtlfp.errors import InputError
from rtlfp.model.stream import Block, StreamInfo
from rtlfp_services.sources.base import Source, SourceLost, SourceMissing

_RETRY_S = 0.1


class ShapeChanged(Exception):
    """The source came back with other channels, another rate or another type of sample."""


def _shape(info: StreamInfo) -> tuple[float, list[tuple[str, float]]]:
    return info.rate_hz, [(channel.label, channel.gain) for channel in info.channels]


class Connection:
    """Opens the source in a thread, and again whenever it is lost. Samples count on across connections."""

    def __init__(self, opener: Callable[[], Source], patience_s: float) -> None:
        self.source: Source | None = None
        self.trouble = ""  # why the last try failed
        self.reconnections = 0
        self._opener = opener
        self._first: StreamInfo | None = None
        self._opened: Source | Exception | None = None
        self._taken = self._origin = 0
        self._after_gap = False
        self._dtype = ""  # of the samples, which a recording must keep to
        self._open(patience_s)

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
            self.source, self.trouble = None, str(reason)
            self._origin, self._after_gap = self._taken, self._taken > 0
            self._open(math.inf, source)
            return None
        if block is None:
            return None
        self._taken += len(block.samples)
        self._dtype = self._dtype or block.samples.dtype.name
        if self._after_gap:
            if block.samples.dtype.name != self._dtype:
                raise ShapeChanged
            block.after_gap, self._after_gap = True, False
        if self._origin and block.markers:
            block.markers = tuple(
                dataclasses.replace(m, sample=m.sample + self._origin) for m in block.markers
            )
        return block

    def close(self) -> None:
        if self.source:
            self.source.close()

    def _open(self, patience_s: float, old: Source | None = None) -> None:
        threading.Thread(target=self._try, args=(time.monotonic() + patience_s, old), daemon=True).start()

    def _try(self, deadline: float, old: Source | None) -> None:
        """Once a run is under way no refusal ends it, since the right stream may yet come."""
        if old:
            old.close()
        while True:
            try:
                self._opened = self._opener()
                return
            except Exception as error:
                hopeful = isinstance(error, InputError if deadline == math.inf else SourceMissing)
                if not hopeful or time.monotonic() > deadline:
                    self._opened = error
                    return
                self.trouble = str(error)
            time.sleep(_RETRY_S)
