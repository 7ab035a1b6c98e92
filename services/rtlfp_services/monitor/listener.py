"""Bring the service's messages into the store, in batches."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Protocol

from rtlfp import registry
from rtlfp.client.subscriber import AsyncSubscriber
from rtlfp.model.wire import WireError
from rtlfp_services.monitor.store import Run, Store

TICK_S = 0.1

_METHODS = registry.built_in().values()
_ON_DEMAND = {topic for method in _METHODS for topic in method.panel.on_demand}
_ALWAYS = (
    "state",
    "status",
    "evidence",
    "envelope",
    *(t for m in _METHODS for t in m.topics if t not in _ON_DEMAND),
)
_EVENTS = ("marker", "control")  # these are as good late, so their socket outlasts a hold-up
_WATCH_S = 10.0  # for how long after its last request a browser counts as looking
_HELD_UP_S = 2.0
_MAX_MESSAGES = 2000  # of one socket in one batch


class Subscribe(Protocol):
    """Opens a subscriber to the service."""

    def __call__(self, topics: tuple[str, ...], *, latest: bool) -> AsyncSubscriber: ...


class Listener:
    """Waking ten times a second costs far less than waking for each message."""

    def __init__(self, subscribe: Subscribe, store: Store) -> None:
        self.store = store
        self._subscribe = subscribe
        self._main = subscribe(_ALWAYS, latest=False)
        self._others: dict[tuple[str, ...], AsyncSubscriber] = {}
        self._run: Run | None = None  # that the others were opened for
        self._taken, self._watched = time.monotonic(), -math.inf
        self._busy = asyncio.Lock()

    def watched(self) -> None:
        self._watched = time.monotonic()

    async def follow(self, stopping: Callable[[], bool]) -> None:
        while not stopping():
            if (idle_s := time.monotonic() - self._taken) < TICK_S:
                await asyncio.sleep(1.5 * TICK_S - idle_s)  # a browser's request may come first
            else:
                await self.catch_up()

    async def catch_up(self) -> float:
        """Take what has arrived, and return the time up to which the decisions are known."""
        async with self._busy:
            if time.monotonic() - self._taken > _HELD_UP_S:  # old messages may still be on their way
                self.close(keep=_EVENTS)
                self._main = self._subscribe(_ALWAYS, latest=False)
            since, now = self._taken, time.monotonic()
            await self._drain(self._main, since, now)
            self._choose_others(now)
            for subscriber in self._others.values():
                await self._drain(subscriber, since, now)
            self._taken = now
            return now

    def close(self, keep: tuple[str, ...] = ()) -> None:
        self._main.close()
        for topics in self._others.keys() - {keep}:
            self._others.pop(topics).close()

    async def _drain(self, subscriber: AsyncSubscriber, since: float, now: float) -> None:
        for _ in range(_MAX_MESSAGES):
            try:
                if (message := await subscriber.receive(0)) is None:
                    return
                self.store.take(message, since, now)
            except WireError as error:
                self.store.complain(str(error), now)

    def _choose_others(self, now: float) -> None:
        """Open what is needed now. A new run gets new sockets, so that nothing of the last one reaches it."""
        run = self.store.run
        wanted = self._wanted(run, watched=now - self._watched < _WATCH_S) if run else {}
        for topics in list(self._others):
            if topics not in wanted or run is not self._run:
                self._others.pop(topics).close()
        for topics in wanted.keys() - self._others.keys():
            self._others[topics] = self._subscribe(topics, latest=wanted[topics])
        self._run = run

    def _wanted(self, run: Run, *, watched: bool) -> dict[tuple[str, ...], bool]:
        """The topics of each further socket, and whether only their newest message counts."""
        always, on_demand = list(self.store.switches)[1:], sorted(_ON_DEMAND)
        for entry in run.status.services.values():
            for topic in entry.topics:
                (on_demand if entry.panel and topic in entry.panel.on_demand else always).append(
                    f"plugin:{topic}"
                )
        wanted = {topics: False for topics in (_EVENTS, tuple(always)) if topics}
        if watched:
            wanted[("signal",)] = False
            wanted.update(((topic,), True) for topic in on_demand)
        return wanted
