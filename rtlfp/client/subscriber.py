"""Receive any topic, with or without asyncio."""

import math
import select
import time
from collections import Counter, deque
from collections.abc import Iterable
from typing import Any, Self

import zmq

from rtlfp.client import DEFAULT_ENDPOINT
from rtlfp.client.keys import KeyPath, client_keys
from rtlfp.client.sockets import REDIAL_S, Subscription
from rtlfp.errors import InputError
from rtlfp.model import wire
from rtlfp.model.message import Message
from rtlfp.topics import check_topics


class _BaseSubscriber:
    """The sockets and the counting that both subscribers share."""

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        topics: Iterable[str] = (),
        *,
        latest: bool = False,
        key: KeyPath = None,
        service_key: KeyPath = None,
    ) -> None:
        topics, keys = check_topics(topics), client_keys(key, service_key)
        if latest and not topics:
            raise InputError("latest=True keeps one message of each named topic. Name the topics.")
        groups = [(topic,) for topic in topics] if latest else [topics]  # a socket conflates as a whole
        self._subscriptions = [Subscription(endpoint, group, latest=latest, keys=keys) for group in groups]
        self._sockets = deque(each.socket for each in self._subscriptions)
        self._poller = self._new_poller()
        for socket in self._sockets:
            self._poller.register(socket, zmq.POLLIN)
        self._next_seq: dict[str, int] = {}
        self.missed: Counter[str] = Counter()

    def _new_poller(self) -> Any:
        return zmq.Poller()

    def _take(self) -> Message | None:
        """A waiting message, from each socket in turn."""
        for _ in range(len(self._sockets)):
            self._sockets.rotate()
            try:
                message = wire.decode(self._sockets[0].recv(zmq.NOBLOCK))
            except zmq.Again:
                continue
            if isinstance(seq := message.get("seq"), int):
                if (missed := seq - self._next_seq.get(message.topic, seq)) > 0:
                    self.missed[message.topic] += missed
                self._next_seq[message.topic] = seq + 1
            return message
        for subscription in self._subscriptions:
            subscription.redial_if_dropped()
        return None

    def close(self) -> None:
        for subscription in self._subscriptions:
            subscription.close()


def _deadline(timeout: float | None) -> float:
    return math.inf if timeout is None else time.monotonic() + timeout


def _wait_ms(deadline: float) -> int:
    """Waits are short, so that a dropped connection is redialled, and Ctrl-C is noticed on Windows."""
    return math.ceil(1000 * min(max(0.0, deadline - time.monotonic()), REDIAL_S / 2))


class Subscriber(_BaseSubscriber):
    """Receives messages. Iterate over it, or call `receive`. To gate a decoder, use `Gate`.

    Parameters
    ----------
    endpoint
        The service's ZeroMQ endpoint. The service may start later, or restart.
    topics
        The topics to receive; all by default.
    latest
        Keep only the newest message of each topic, so that a slow reader gets no backlog.
    key, service_key
        For a service that runs with keys: this client's `.key` file, and the service's `.pub` file.

    Examples
    --------
    >>> with Subscriber("inproc://nothing", ["recurrence"]) as subscriber:
    ...     print(subscriber.receive(timeout=0.01))
    None

    Attributes
    ----------
    missed
        By topic, how many messages were dropped between those that were received.
    """

    def receive(self, timeout: float | None = None) -> Message | None:
        """Return the next message, or None if there is none within `timeout` seconds."""
        deadline = _deadline(timeout)
        while (message := self._take()) is None:
            if not self._poller.poll(_wait_ms(deadline)) and time.monotonic() >= deadline:
                return None
        return message

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Message:
        while (message := self.receive()) is None:
            pass
        return message

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncSubscriber(_BaseSubscriber):
    """`Subscriber` for asyncio, with `async with` and `async for`."""

    def _new_poller(self) -> Any:
        from zmq.asyncio import Poller  # a decoder without asyncio need not load it

        return Poller()

    async def receive(self, timeout: float | None = None) -> Message | None:
        """Return the next message, or None if there is none within `timeout` seconds."""
        import asyncio

        deadline = _deadline(timeout)
        await asyncio.sleep(0)  # a flood must not starve other tasks
        while (message := self._take()) is None:
            if not await self._wait(_wait_ms(deadline)) and time.monotonic() >= deadline:
                return None
        return message

    async def _wait(self, wait_ms: int) -> bool:
        """Whether a message may have come. Windows' default loop cannot watch a socket, so a thread does."""
        import asyncio

        if type(asyncio.get_running_loop()).add_reader is not asyncio.AbstractEventLoop.add_reader:
            return bool(await self._poller.poll(wait_ms))
        if any(socket.get(zmq.EVENTS) for socket in self._sockets):  # this also arms the descriptors
            return True
        descriptors = [socket.fileno() for socket in self._sockets]
        return bool((await asyncio.to_thread(select.select, descriptors, [], [], wait_ms / 1000))[0])

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        while (message := await self.receive()) is None:
            pass
        return message

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()
