"""Follow the switches by the rules of `rtlfp.Gate`, and pick out their changes."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence

import zmq

from rtlfp.client.sockets import subscribe
from rtlfp.model import wire
from rtlfp.model.message import Fields, Message
from rtlfp.settings import Settings

_POLL_S = 0.01
_FIELDS = ("state", "p_move", "reason", "sample", "time", "run")


def switch_topics(settings: Settings) -> list[str]:
    return ["state", *(f"state.{name}" for name in settings.switches)]


def unknown(reason: str) -> Fields:
    """A state that rests on no sample."""
    return dict.fromkeys(_FIELDS) | {"state": "unknown", "reason": reason}


class Changes:
    """What each switch is, given the age of its newest message. It reads no clock."""

    def __init__(self, topics: Iterable[str], max_age_s: float) -> None:
        self.current = {topic: unknown("no decision yet") for topic in topics}
        self._max_age_s = max_age_s
        self._as_of = dict.fromkeys(self.current, math.inf)

    def take(self, message: Message, arrival: float, now: float) -> Iterator[Message]:
        """Go by the value: `changed` knows nothing of the timer messages between two decisions."""
        self._as_of[message.topic] = as_of = arrival - message["backlog_s"]
        if now - as_of <= self._max_age_s:
            fields = {name: message[name] for name in _FIELDS}
            yield from self._set(message.topic, fields | ({"time": None} if message["timer"] else {}))

    def expire(self, now: float) -> Iterator[Message]:
        for topic, as_of in self._as_of.items():
            if now - as_of > self._max_age_s:
                yield from self._set(topic, unknown("the newest decision is stale"))

    def _set(self, topic: str, fields: Fields) -> Iterator[Message]:
        if any(fields[name] != self.current[topic][name] for name in ("state", "reason")):
            self.current[topic] = fields
            yield Message(topic, fields)


class Listener:
    """Subscribes to the switches and to further topics. The loop may restart meanwhile."""

    def __init__(self, endpoint: str, settings: Settings, others: Sequence[str]) -> None:
        self.changes = Changes(switch_topics(settings), settings.service.bridge_max_age_s)
        self.decision: tuple[float, float] | None = None  # the newest one's stamp, and when it arrived
        self._endpoint, self._max_age_s = endpoint, settings.service.bridge_max_age_s
        self._states = subscribe(endpoint, self.changes.current, latest=False)
        self._others = subscribe(endpoint, others, latest=False)  # a bulky message must not delay a state
        self._poller = zmq.Poller()
        for socket in (self._states, self._others):
            self._poller.register(socket, zmq.POLLIN)
        self._empty_at = time.monotonic()

    def turn(self) -> Iterator[Message]:
        """Wait briefly, and yield each change of a state or its reason, then messages of other topics."""
        ready = dict(self._poller.poll(round(1000 * _POLL_S)))
        yield from self._take_states()
        yield from self.changes.expire(time.monotonic())
        if self._others in ready:
            yield wire.decode(self._others.recv())

    def _take_states(self) -> Iterator[Message]:
        """A message may have waited ever since the socket was last found empty."""
        while True:
            looked = time.monotonic()
            frame = self._states.recv() if self._states.get(zmq.EVENTS) else None
            now = time.monotonic()
            arrival = min(now, self._empty_at + _POLL_S)
            if now - arrival > self._max_age_s:  # stale messages may still be on their way: cut them off
                self._reconnect()
                frame = None
            if frame is None:
                self._empty_at = looked
                return
            message = wire.decode(frame)
            if not message["timer"]:
                self.decision = message["time"], now - message["backlog_s"]
            yield from self.changes.take(message, arrival, now)

    def _reconnect(self) -> None:
        self._poller.unregister(self._states)
        self._states.close()
        self._states = subscribe(self._endpoint, self.changes.current, latest=False)
        self._poller.register(self._states, zmq.POLLIN)
