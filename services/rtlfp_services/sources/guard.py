"""Keep a plug-in's source from holding up the loop, which must go on saying `unknown`, and why."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from rtlfp.errors import InputError
from rtlfp.model import wire
from rtlfp.model.message import Fields
from rtlfp.model.stream import Block, Marker
from rtlfp.registry.plugins import PluginError, blamed
from rtlfp_services.sources.base import Source, SourceLost, SourceMissing

MAX_OPEN_S = 10.0
MAX_READ_S = 2.0  # after which the source counts as lost


class GuardedSource(Source):
    """Makes every call into the plug-in from one thread of its own, which is left behind if it hangs."""

    def __init__(self, name: str, opener: Callable[[], Source]) -> None:
        self._name = name
        self._calls: queue.SimpleQueue[tuple[Future, Callable[[], Any]] | None] = queue.SimpleQueue()
        self._reading: Future | None = None
        self._inner: Source
        self._since, self._queued = 0.0, 0
        self._counters: Fields = {}
        self._notes: tuple[str, ...] = ()
        self._device: Fields | None = None
        self._last_markers: Future | None = None
        threading.Thread(target=self._work, name=f"source {name}", daemon=True).start()
        opening = self._submit(lambda: self._open(opener))
        try:
            opening.result(MAX_OPEN_S)
        except TimeoutError:
            self._release()
            raise SourceMissing(f"The plug-in {name} did not connect in {MAX_OPEN_S:g} s.") from None
        except BaseException:
            self._release()
            raise

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        if not self._reading:
            self._reading, self._since = self._submit(lambda: self._read(wanted, timeout_s)), time.monotonic()
        try:
            self._reading.exception(timeout_s)
        except TimeoutError:
            if time.monotonic() - self._since > MAX_READ_S + timeout_s:
                raise SourceLost(f"The plug-in {self._name} hangs in read.") from None
            return None
        done, self._reading = self._reading, None
        try:
            return done.result()
        except PluginError as error:
            raise SourceLost(str(error)) from None

    def queued(self) -> int:
        return self._queued

    def device(self) -> Fields | None:
        return self._device

    def last_markers(self) -> tuple[Marker, ...]:
        asked, self._last_markers = self._last_markers or self._ask_last_markers(), Future()
        self._last_markers.set_result(())
        with contextlib.suppress(Exception):
            return asked.result(MAX_READ_S / 10)
        return ()

    def counters(self) -> Fields:
        return self._counters

    def notes(self) -> tuple[str, ...]:
        return self._notes

    def close(self) -> None:
        self._last_markers = self._last_markers or self._ask_last_markers()
        with contextlib.suppress(TimeoutError):
            self._release().exception(MAX_READ_S)

    def _ask_last_markers(self) -> Future:
        return self._submit(lambda: tuple(self._inner.last_markers()))

    def _release(self) -> Future:
        closing = self._submit(lambda: self._inner.close())
        self._calls.put(None)
        return closing

    def _submit(self, call: Callable[[], Any]) -> Future:
        self._calls.put((future := Future[Any](), call))
        return future

    def _work(self) -> None:
        for future, call in iter(self._calls.get, None):
            try:
                with blamed(self._name, InputError, SourceLost, EOFError):
                    result = call()
            except Exception as error:
                future.set_exception(error)
            else:
                future.set_result(result)

    def _open(self, opener: Callable[[], Source]) -> None:
        self._inner = inner = opener()
        self.info, self.live, self.length = inner.info, inner.live, inner.length
        self._notes, self._device = tuple(map(str, inner.notes())), inner.device()

    def _read(self, wanted: int, timeout_s: float) -> Block | None:
        inner = self._inner
        with blamed(self._name, SourceLost, EOFError):
            block = inner.read(wanted, timeout_s)
            self._queued, self._notes = int(inner.queued()), tuple(map(str, inner.notes()))
            self._counters = {str(name): count + 0 for name, count in inner.counters().items()}
            wire.pack(self._counters)
            if block is None:
                return None
            samples, stamps = np.asarray(block.samples), np.asarray(block.stamps, float)
            if stamps.ndim != 1 or samples.shape != (len(stamps), len(self.info.channels)):
                raise InputError(f"it gave samples of shape {samples.shape} and stamps of {stamps.shape}")
            if samples.dtype.kind not in "iuf":
                raise InputError(f"it gave samples of {samples.dtype}")
            return Block(samples, stamps, tuple(block.markers), block.after_gap)
