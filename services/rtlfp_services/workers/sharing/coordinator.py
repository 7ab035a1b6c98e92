"""The run's own recurrence process, as it hands channels out and merges what comes back."""

import contextlib
from collections.abc import Callable
from importlib import metadata

import msgspec
import numpy as np
import zmq

from rtlfp.errors import InputError
from rtlfp.methods.base import Analyser
from rtlfp.methods.recurrence.compute import Networks
from rtlfp.methods.recurrence.live import RecurrenceAnalyser
from rtlfp.model import wire
from rtlfp.model.message import Fields, Message
from rtlfp_services.supervision.child import Child
from rtlfp_services.transport.curve import listen
from rtlfp_services.transport.feed import Welcome
from rtlfp_services.workers.sharing.protocol import (
    HELLO,
    LEAVE,
    PART,
    SharedResult,
    SharingTerms,
    frames,
    late_s,
)
from rtlfp_services.workers.sharing.shares import Shares

_POLL_MS = 10
_MAX_REQUESTS = 1000  # that are read in one go


class Coordinator:
    """`hand_out` comes before each window is measured, and `merge` after it.

    `lag_s` gives the time since the loop took a sample.
    """

    def __init__(
        self, child: Child, welcome: Welcome, described: Fields, lag_s: Callable[[int], float]
    ) -> None:
        self._child, self._lag_s, self._run = child, lag_s, welcome.run
        self._late_s = late_s(child.plan.settings().service.max_lag_s)
        self._terms = frames(
            HELLO, SharingTerms(metadata.version("rtlfp"), welcome.run, child.plan.config, welcome.signal)
        )
        shape = (len(Networks._fields), len(described["bands"]), len(described["labels"]))
        silence_s = 2 * max(self._late_s, described["step_s"])
        self._shares = Shares(shape, round(silence_s * welcome.stream.rate_hz))
        self._away = np.zeros(shape[2], bool)
        self._reported: list[Fields] = []
        socket: zmq.Socket = zmq.Context.instance().socket(zmq.ROUTER)
        socket.linger, socket.rcvhwm, socket.sndhwm = 0, 64, 4
        socket.maxmsgsize = 16 * int(np.prod(shape)) + 4096
        self._socket = socket
        try:
            endpoint = listen(self._socket, child.options["share"], child.plan.access)
        except zmq.ZMQError as error:
            raise InputError(
                f"Cannot wait for analysers on {child.options['share']}: {zmq.strerror(error.errno or 0)}. "
                "Choose another --share-port."
            ) from None
        child.report(share_port=int(endpoint.rpartition(":")[2]), shares=[])

    def hand_out(self, sample: int, analyser: Analyser) -> None:
        assert isinstance(analyser, RecurrenceAnalyser)
        self._read(0)
        self._away = self._shares.away(sample)
        analyser.active = ~self._away

    def merge(self, message: Message) -> bool:
        """Fill in the parts that come in time. Return whether others had a share in the window."""
        sample = message["sample"]
        self._read(0)
        while self._shares.awaited(sample) and self._lag_s(sample) < self._late_s:
            if self._child.stopping.is_set():
                break
            self._read(_POLL_MS)
        self._shares.fill(sample, self._away, [message[name] for name in Networks._fields])
        if (summary := self._shares.summary()) != self._reported:
            self._reported = summary
            self._child.report(shares=summary)
        return bool(self._away.any())

    def _read(self, wait_ms: int) -> None:
        for count in range(_MAX_REQUESTS):
            if not self._socket.poll(0 if count else wait_ms):
                return
            with contextlib.suppress(ValueError, msgspec.ValidationError):  # from no analyser of ours
                sender, kind, body = self._socket.recv_multipart()
                self._take(sender, kind, body)

    def _take(self, sender: bytes, kind: bytes, body: bytes) -> None:
        if kind == HELLO:
            self._socket.send_multipart([sender, *self._terms])
        elif kind == LEAVE:
            self._shares.leave(sender)
        elif kind == PART:
            part = msgspec.convert(wire.unpack(body), SharedResult)
            if part.run == self._run:
                self._shares.add(sender, part, in_time=abs(self._lag_s(part.sample)) < self._late_s)
