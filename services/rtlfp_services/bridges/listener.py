"""Follow the switches by the rules of `rtlfp.Gate`, and pick out their changes."""

import time
from collections.abc import Iterable, Iterator, Sequence

from rtlfp.client.receiver import DecisionReceiver
from rtlfp.client.sockets import Subscription
from rtlfp.client.staleness import STALE, Decision, NewestDecision
from rtlfp.model import wire
from rtlfp.model.message import Fields, Message
from rtlfp.settings import Settings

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
        self._newest = dict.fromkeys(self.current, NewestDecision(max_age_s))

    def take(self, topic: str, decision: Decision, arrival: float, now: float) -> Iterator[Message]:
        """Go by the value: `changed` knows nothing of the timer messages between two decisions."""
        self._newest[topic] = newest = self._newest[topic].replaced_by(decision, arrival)
        if newest.fresh(now):
            fields = {name: getattr(decision, name) for name in _FIELDS}
            yield from self._set(topic, fields | ({"time": None} if decision.timer else {}))

    def expire(self, now: float) -> Iterator[Message]:
        for topic, newest in self._newest.items():
            if newest.decision and not newest.fresh(now):
                yield from self._set(topic, unknown(STALE))

    def _set(self, topic: str, fields: Fields) -> Iterator[Message]:
        if any(fields[name] != self.current[topic][name] for name in ("state", "reason")):
            self.current[topic] = fields
            yield Message(topic, fields)


class ChangeListener:
    """Subscribes to the switches and to further topics. The loop may restart meanwhile."""

    def __init__(self, endpoint: str, settings: Settings, others: Sequence[str]) -> None:
        topics, max_age_s = switch_topics(settings), settings.service.bridge_max_age_s
        self.changes = Changes(topics, max_age_s)
        self.decision: tuple[float, float] | None = None  # the newest one's stamp, and when it arrived
        self._receiver = DecisionReceiver(endpoint, topics, max_age_s)
        self._others = Subscription(endpoint, others, latest=False)  # a bulky message must not delay a state

    def turn(self) -> Iterator[Message]:
        """Wait briefly, and yield each change of a state or its reason, then messages of other topics."""
        self._receiver.wait(self._others.socket)
        for topic, decision, arrival in self._receiver.take():
            now = time.perf_counter()
            if not decision.timer and decision.time is not None:
                self.decision = decision.time, now - decision.backlog_s
            yield from self.changes.take(topic, decision, arrival, now)
        yield from self.changes.expire(time.perf_counter())
        if self._others.socket.poll(0):
            yield wire.decode(self._others.socket.recv())
        else:
            self._others.redial_if_dropped()
