"""Find out why a gate stays shut."""

import math
from collections import deque
from functools import partial

import zmq

from rtlfp.client.keys import ClientKeys
from rtlfp.client.sockets import Subscription
from rtlfp.client.staleness import Decision
from rtlfp.errors import suggestion
from rtlfp.model import wire

_SILENT_S = 1.0  # without a message, after which its cause is sought
_MIN_PAUSES = 3  # in a row and of about one length, that show a source's chunks


class Diagnosis:
    """One thread calls `heard` and `update`, and any may read `cause`, which is empty while none is known."""

    def __init__(
        self, endpoint: str, topic: str, max_age_s: float, keys: ClientKeys | None, now: float
    ) -> None:
        self.cause = ""
        self._endpoint, self._topic, self._max_age_s, self._keyed = endpoint, topic, max_age_s, bool(keys)
        self._subscribe = partial(Subscription, endpoint, ["status"], latest=True, keys=keys)
        self._status: Subscription | None = None  # open only during a silence
        self._heard, self._decided, self._paused = now, math.inf, -math.inf
        self._pauses_s: deque[float] = deque(maxlen=_MIN_PAUSES)
        self._silence, self._troubled = "", -math.inf

    def heard(self, decision: Decision, arrival: float) -> None:
        self._heard, self._silence = arrival, ""
        self.close()
        if decision.timer:
            return
        pause_s, self._decided = arrival - self._decided, arrival
        if pause_s + decision.backlog_s > self._max_age_s and pause_s > self._max_age_s / 2:
            if arrival - self._paused > 3 * pause_s:  # decisions flowed in between, so this was a stall
                self._pauses_s.clear()
            self._pauses_s.append(pause_s)
            self._paused = arrival

    def update(self, subscription: Subscription, now: float) -> None:
        if now - self._heard > _SILENT_S:
            self._explain_silence(subscription, now)
        self.cause = self._long_chunks(now) or self._silence

    def close(self) -> None:
        if self._status:
            self._status.close()
            self._status = None

    def _long_chunks(self, now: float) -> str:
        if len(self._pauses_s) < _MIN_PAUSES or now - self._paused > 3 * (longest_s := max(self._pauses_s)):
            return ""
        return (
            f"decisions come up to {longest_s:.2f} s apart, and max_age is {self._max_age_s:g} s; "
            "have the source send shorter chunks, or raise max_age"
        )

    def _explain_silence(self, subscription: Subscription, now: float) -> None:
        if subscription.failure:
            self._silence, self._troubled = self._refusal(subscription.failure), now
        elif subscription.connected:
            self._read_status()
        elif now - self._troubled > _SILENT_S:
            self.close()
            self._silence = f"no service answers at {self._endpoint}"

    def _refusal(self, failure: int) -> str:
        if failure == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return "the service refuses this key; add its .pub file to the service's --allow list"
        if not self._keyed:
            return "the handshake fails; a service that runs with keys needs key and service_key"
        return "the handshake fails; check that the service runs with keys, and that service_key is its own"

    def _read_status(self) -> None:
        """`status` lists the switches."""
        if not self._status:
            self._status = self._subscribe()
            self._silence = f"{self._endpoint} is connected and sends nothing"
        if not self._status.socket.poll(0):
            return
        try:
            topics = list(wire.decode(self._status.socket.recv())["states"])
            names = [topic.removeprefix("state.") for topic in topics if topic != "state"]
        except (wire.WireError, KeyError, TypeError, AttributeError):
            return
        if self._topic not in topics:
            name = self._topic.removeprefix("state.")
            hint = suggestion(name, names) if names else "It has only the main one, so leave switch out."
            self._silence = f"the service has no switch {name!r}. {hint}"
