"""The switch as a decoder reads it."""

import math
import threading
import time
from functools import partial
from typing import NamedTuple, Self

import zmq

from rtlfp.client import DEFAULT_ENDPOINT
from rtlfp.client.keys import KeyPath, client_keys
from rtlfp.client.sockets import subscribe
from rtlfp.errors import InputError
from rtlfp.model import wire
from rtlfp.model.signal import STATE_NAMES

_POLL_S = 0.01


class _Reading(NamedTuple):
    state: str
    p_move: float
    reason: str
    as_of: float = -math.inf  # when its newest sample reached the service, on our monotonic clock


def _read(frame: bytes, arrival: float) -> _Reading:
    try:
        message = wire.decode(frame)
        state, p_move, backlog_s = message["state"], message.get("p_move"), float(message["backlog_s"])
        if state not in STATE_NAMES or not 0 <= backlog_s < math.inf:
            raise ValueError("its state or backlog is not valid")
        p_move = math.nan if p_move is None else float(p_move)
        return _Reading(state, p_move, str(message.get("reason", "")), arrival - backlog_s)
    except (ValueError, TypeError, KeyError) as error:
        return _Reading("unknown", math.nan, f"unreadable message: {error}", arrival)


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
    >>> with Gate("tcp://127.0.0.1:5555", max_age=0.1) as gate:
    ...     velocity = decoder(spikes) if gate.moving else 0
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
        self._max_age = max_age
        topic, keys = f"state.{switch}" if switch else "state", client_keys(key, service_key)
        self._connect = partial(subscribe, endpoint, [topic], latest=True, keys=keys)
        self._reading = _Reading("unknown", math.nan, "no message yet")
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, args=(self._connect(),), daemon=True)
        self._thread.start()

    @property
    def moving(self) -> bool:
        """True only while a fresh decision says `move`."""
        return self._current().state == "move"

    @property
    def state(self) -> str:
        """The decision: "rest", "move" or "unknown"."""
        return self._current().state

    @property
    def p_move(self) -> float:
        """The probability of movement; NaN if it is not known."""
        return self._current().p_move

    @property
    def reason(self) -> str:
        """Why the state is unknown."""
        return self._current().reason

    @property
    def age(self) -> float:
        """The age of the newest decision in seconds; infinite before the first."""
        return time.monotonic() - self._reading.as_of

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _current(self) -> _Reading:
        reading = self._reading
        if self._max_age < time.monotonic() - reading.as_of < math.inf:
            return _Reading("unknown", math.nan, "the newest decision is stale")
        return reading

    def _listen(self, socket: zmq.Socket) -> None:
        """Stamp arrivals. A message may have waited for as long as this thread was kept from running."""
        previous = time.monotonic()
        try:
            while not self._closing.is_set():
                frame = socket.recv() if socket.poll(round(1000 * _POLL_S)) else None
                now = time.monotonic()
                arrival = min(now, previous + _POLL_S)
                if frame is not None:
                    self._reading = _read(frame, arrival)
                if now - arrival > self._max_age:  # stale messages may still be on their way: cut them off
                    socket.close()
                    socket = self._connect()
                previous = now
        finally:
            self._reading = _Reading("unknown", math.nan, "the gate is closed")
            socket.close()
