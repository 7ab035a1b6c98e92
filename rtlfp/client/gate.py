"""The switch as a decoder reads it."""

import math
import threading
import time
from typing import Self

from rtlfp.client import DEFAULT_ENDPOINT
from rtlfp.client.diagnosis import Diagnosis
from rtlfp.client.keys import KeyPath, client_keys
from rtlfp.client.receiver import DecisionReceiver
from rtlfp.client.staleness import NO_MESSAGE, STALE, Decision, NewestDecision
from rtlfp.errors import InputError


class Gate:
    """Tells a decoder whether to move. No property blocks, and stale evidence counts as none.

    Parameters
    ----------
    endpoint
        The service's ZeroMQ endpoint. The service may start later, or restart.
    max_age
        The age in seconds past which a decision is stale: the time since it arrived, plus the backlog
        that the service had when it made it.
    switch
        The name of a `[switches.NAME]` table, in place of the main switch.
    key, service_key
        For a service that runs with keys: this client's `.key` file, and the service's `.pub` file.

    Examples
    --------
    Without a service, a gate stays shut:

    >>> with Gate("inproc://nothing", max_age=0.1) as gate:
    ...     gate.moving, gate.state
    (False, 'unknown')
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        max_age: float = 0.1,
        *,
        switch: str = "",
        key: KeyPath = None,
        service_key: KeyPath = None,
    ) -> None:
        if not 0 < max_age < math.inf:
            raise InputError(f"max_age is {max_age}. Give a time in seconds above 0.")
        topic, keys = f"state.{switch}" if switch else "state", client_keys(key, service_key)
        receiver = DecisionReceiver(endpoint, [topic], max_age, keys)
        self._newest = NewestDecision(max_age)
        self._diagnosis = Diagnosis(endpoint, topic, max_age, keys, time.perf_counter())
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, args=(receiver,), daemon=True)
        self._thread.start()

    @property
    def moving(self) -> bool:
        """True only while a fresh decision says `move`."""
        return self.state == "move"

    @property
    def state(self) -> str:
        """The decision: "rest", "move" or "unknown"."""
        return decision.state if (decision := self._fresh()) else "unknown"

    @property
    def p_move(self) -> float:
        """The probability of movement; NaN if it is not known."""
        decision = self._fresh()
        return math.nan if not decision or decision.p_move is None else decision.p_move

    @property
    def reason(self) -> str:
        """Why the state is unknown, for people to read. A wrong key or switch is named within 2 s."""
        newest, cause, now = self._newest, self._diagnosis.cause, time.perf_counter()
        if not self._thread.is_alive():
            return "the gate is closed"
        if decision := newest.fresh(now):
            return f"{decision.reason}: {cause}" if decision.timer and cause else decision.reason
        if newest.decision:
            return f"{STALE}: {cause or newest.why_stale(now)}"
        return f"{NO_MESSAGE}: {cause}" if cause else NO_MESSAGE

    @property
    def age(self) -> float:
        """The age of the newest decision in seconds; infinite before the first."""
        return self._newest.age_s(time.perf_counter())

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _fresh(self) -> Decision | None:
        return self._newest.fresh(time.perf_counter())

    def _listen(self, receiver: DecisionReceiver) -> None:
        try:
            while not self._closing.is_set():
                receiver.wait()
                newest = self._newest
                for _, decision, arrival in receiver.take():
                    newest = newest.replaced_by(decision, arrival)
                    self._diagnosis.heard(decision, arrival)
                self._newest = newest  # a reader never sees one that has been superseded
                self._diagnosis.update(receiver.subscription, time.perf_counter())
        finally:
            self._newest = NewestDecision(self._newest.max_age_s)
            self._diagnosis.close()
            receiver.close()
