"""Inlets that keep what has arrived when their outlet closes, and never pass on another outlet's samples.

Without liblsl's recovery, an inlet refuses to give up its queue once the outlet is gone. With it, the inlet
joins any outlet of the same source id, unannounced, a second or more later. So recovery is on, and whoever
holds such an inlet watches the outlet and leaves before then.
"""

import contextlib
import ctypes
import re
import threading
import time
import uuid

import numpy as np

from rtlfp_services.sources.lsl.streams import LostError, LslTimeout, find_streams, is_local, pylsl

ANSWER_S = 3.0
_WATCH_S = 0.2
_SETTLE_S = 0.05  # without a new sample, after which a closed connection has been read to its end


def open_inlet(stream: pylsl.StreamInfo, buffer_length: int = 360) -> pylsl.StreamInlet:
    """An inlet that keeps its queue, wherever that can be had. Raises `LostError` and `LslTimeout`."""
    # liblsl recovers only a stream with a source id, by a query that cannot hold an apostrophe.
    recoverable = bool(stream.source_id()) and "'" not in stream.name() + stream.type() + stream.source_id()
    if not recoverable and is_local(stream):
        with contextlib.suppress(LostError, LslTimeout):  # another host may have this one's name
            return subscribe(_on_loopback(stream), buffer_length, recover=True)
    return subscribe(stream, buffer_length, recover=recoverable)


def subscribe(stream: pylsl.StreamInfo, buffer_length: int, *, recover: bool) -> pylsl.StreamInlet:
    inlet = pylsl.StreamInlet(stream, buffer_length, recover=recover)
    inlet.info(ANSWER_S)  # or the first pull would ask for it, with no time limit
    inlet.open_stream(ANSWER_S)
    return inlet


def _on_loopback(stream: pylsl.StreamInfo) -> pylsl.StreamInfo:
    """The same outlet under a new source id. liblsl does not tell a stream's address, so it must be local."""
    library = pylsl.lib.lib
    xml, key = library.lsl_get_xml(stream.obj), uuid.uuid4().hex.encode()
    for tag, text in {b"name": key, b"type": key, b"source_id": key, b"v4address": b"127.0.0.1"}.items():
        xml = re.sub(rb"<%b */>|<%b>[^<]*</%b>" % (tag, tag, tag), b"<%b>%b</%b>" % (tag, text, tag), xml)
    library.lsl_streaminfo_from_xml.restype = ctypes.c_void_p
    return pylsl.StreamInfo(handle=library.lsl_streaminfo_from_xml(xml))


def await_last_sample(inlet: pylsl.StreamInlet) -> int:
    """How many samples wait in the inlet of a closed outlet."""
    count = inlet.samples_available()
    for _ in range(10):
        time.sleep(_SETTLE_S)
        count, before = inlet.samples_available(), count
        if count == before:
            break
    return count


def full_description(stream: pylsl.StreamInfo) -> pylsl.StreamInfo:
    """Ask the outlet itself. Raises `LostError` if it is closed, and `LslTimeout`."""
    description = pylsl.StreamInlet(stream, 1, recover=False).info(ANSWER_S)
    if description.uid() != stream.uid():  # another outlet has taken its port
        raise LostError
    return description


class SignalInlet:
    """A signal's samples. A thread asks the outlet whether it is still there whenever none arrive."""

    def __init__(self, stream: pylsl.StreamInfo, buffer_length: int) -> None:
        self.correction_s = 0.0  # from the sender's LSL clock to ours
        self.sent_at = -np.inf  # on our LSL clock: the outlet sent samples after this
        self.unread = 0  # samples that liblsl kept back when the outlet closed
        self.closed_unseen = False  # the outlet closed while this process was held up
        self._stream, self._remote = stream, not is_local(stream)
        self._inlet: pylsl.StreamInlet = open_inlet(stream, buffer_length)
        self._taken = 0
        self._rest: tuple[np.ndarray, np.ndarray] | None = None  # what was left when the outlet closed
        self._unreachable = False
        self._lock, self._closing = threading.Lock(), threading.Event()
        threading.Thread(target=self._watch, name="lsl-signal", daemon=True).start()

    def pull(self, count: int, timeout_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` samples and their stamps. Raises `LostError` after the outlet's last."""
        with self._lock:
            if self._rest:
                samples, stamps = self._rest
                if not len(stamps):
                    raise LostError
                self._rest = samples[count:], stamps[count:]
                return samples[:count], stamps[:count]
            if self._unreachable:
                time.sleep(timeout_s)
                return np.empty((0, 0)), np.empty(0)
            try:
                samples, stamps = self._inlet.pull_chunk(timeout_s, count, as_numpy=True)
            except LostError:
                self.unread = max(0, self._inlet.samples_available() - 1)  # one marks the end
                raise
            self._taken += len(stamps)
            return samples, stamps

    def queued(self) -> int:
        inlet = self._inlet
        return len(self._rest[1]) if self._rest else inlet.samples_available()

    def close(self) -> None:
        self._closing.set()
        if inlet := self._inlet:
            inlet.close_stream()

    def _watch(self) -> None:
        arrived, looked = 0, pylsl.local_clock()
        while not self._closing.wait(_WATCH_S):
            before, arrived = arrived, self._taken + self._inlet.samples_available()
            previous, looked = looked, pylsl.local_clock()
            held_up = looked - previous > 3 * _WATCH_S  # long enough for a silence to pass unseen
            if (arrived == before or held_up or self._unreachable) and self._outlet_is_gone():
                self.closed_unseen = held_up
                return self._keep_rest()
            if arrived > before:
                self.sent_at = previous
            if self._remote:
                with contextlib.suppress(LostError, LslTimeout):
                    self.correction_s = self._inlet.time_correction(0.0)
        return None

    def _outlet_is_gone(self) -> bool:
        """A sender that lost power leaves its connection open, and comes back as another outlet."""
        try:
            full_description(self._stream)
        except LostError:
            return True
        except LslTimeout:
            self._unreachable = True
            uids = [stream.uid() for stream in find_streams() if stream.name() == self._stream.name()]
            return bool(uids) and self._stream.uid() not in uids
        self._unreachable = False
        return False

    def _keep_rest(self) -> None:
        with self._lock, contextlib.suppress(LostError):  # which `pull` then meets too
            if self._unreachable or not (count := await_last_sample(self._inlet)):
                self._rest = np.empty((0, 0)), np.empty(0)
            else:
                self._rest = self._inlet.pull_chunk(0.0, count, as_numpy=True)
        if self._rest:
            self._inlet = None  # which ends liblsl's recovery, and takes too long for the loop's thread
