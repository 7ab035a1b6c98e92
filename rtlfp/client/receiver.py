"""Receive decisions, and tell when each arrived."""

import time
from collections.abc import Iterable, Iterator
from functools import partial

import msgspec
import zmq

from rtlfp.client.keys import ClientKeys
from rtlfp.client.sockets import Subscription
from rtlfp.client.staleness import Decision
from rtlfp.model import wire

POLL_S = 0.01


class DecisionReceiver:
    """A message may have waited ever since the socket was last found empty, and its arrival allows for that.

    Call `wait` and `take` in turn, with little else between them. Arrivals are by `time.perf_counter`, since
    `time.monotonic` ticks every 15.6 ms on Windows before Python 3.13.
    """

    def __init__(
        self, endpoint: str, topics: Iterable[str], max_age_s: float, keys: ClientKeys | None = None
    ) -> None:
        self._subscribe = partial(Subscription, endpoint, tuple(topics), latest=False, keys=keys)
        self.subscription, self._max_age_s = self._subscribe(), max_age_s
        self._empty_at = time.perf_counter()

    def wait(self, *others: zmq.Socket) -> None:
        """Return when a message waits here or on one of the other sockets, or after `POLL_S`."""
        if not zmq.select([self.subscription.socket, *others], [], [], POLL_S)[0]:
            self.subscription.redial_if_dropped()

    def take(self) -> Iterator[tuple[str, Decision, float]]:
        """Yield the topic, the decision and the arrival of each message that waits."""
        while True:
            socket, looked = self.subscription.socket, time.perf_counter()
            frame = socket.recv() if socket.get(zmq.EVENTS) else None
            now = time.perf_counter()
            arrival = min(now, self._empty_at + POLL_S)
            if now - arrival > self._max_age_s:  # stale messages may still be on their way: cut them off
                self.subscription.close()
                self.subscription, frame = self._subscribe(), None
            if frame is None:
                self._empty_at = looked
                return
            yield wire.topic_of(frame), _decode(frame), arrival

    def close(self) -> None:
        self.subscription.close()


def _decode(frame: bytes) -> Decision:
    try:
        return msgspec.convert(dict(wire.decode(frame)), Decision)
    except (wire.WireError, msgspec.ValidationError) as error:
        return Decision("unknown", 0.0, reason=f"unreadable message: {error}", timer=True)
