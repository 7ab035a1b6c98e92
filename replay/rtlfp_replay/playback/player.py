"""One pass of a recording through the real services, with readers in this process."""

import asyncio
import threading
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from rtlfp.model import wire
from rtlfp.model.message import Fields, Message
from rtlfp.settings import Settings
from rtlfp.terminal.progress import Progress
from rtlfp_services.supervision.plan import Addresses, Consumer, Plan
from rtlfp_services.supervision.planning import extended
from rtlfp_services.supervision.supervisor import Supervisor, supervise
from rtlfp_services.transport.feed import Feed


class Interrupted(Exception):
    """The pass ended before the recording did."""


class Reader(NamedTuple):
    """A function that is given every message of some topics. The pass starts when it asks for the first."""

    topics: tuple[str, ...]
    read: Callable[[Iterator[Message]], None]


class _Pass:
    """Observes the supervisor, and runs each reader in a thread."""

    def __init__(
        self, plan: Plan, settings: Settings, readers: Mapping[str, Reader], progress: Progress
    ) -> None:
        for name, reader in readers.items():
            plan = extended(plan, name, consumer=Consumer(reader.topics, first=True))
        self._supervisor = Supervisor(plan, self, settings.service.frozen_s)
        self._readers, self._progress = readers, progress
        self._threads: list[threading.Thread] = []
        self._over = threading.Event()
        self._failures: list[Exception] = []

    def run(self) -> None:
        try:
            supervise(self._supervisor)
        finally:
            self._over.set()
            for thread in self._threads:
                thread.join(None if self._supervisor.finished else 3)
        if self._failures:
            raise self._failures[0]
        if not self._supervisor.finished:
            raise Interrupted

    def note(self, text: str) -> None:
        self._progress.note(text)

    def status(self, status: Fields) -> None:
        self._progress.update(status["sample"] + 1, status["length"])

    def ready(self, addresses: Addresses) -> None:
        stop = partial(asyncio.get_running_loop().call_soon_threadsafe, self._supervisor.stop)
        for name in self._readers:
            self._threads.append(
                threading.Thread(target=self._read, args=(name, addresses, stop), daemon=True)
            )
            self._threads[-1].start()

    def _read(self, name: str, addresses: Addresses, stop: Callable[[], object]) -> None:
        try:
            self._readers[name].read(self._messages(name, addresses))
        except Interrupted:
            pass
        except Exception as error:
            self._failures.append(error)
            if not self._over.is_set():
                stop()

    def _messages(self, name: str, addresses: Addresses) -> Iterator[Message]:
        """The iterator ends only once the whole pass has gone well, so that no reader keeps half a result."""
        with Feed(addresses, name, self._over) as feed:
            try:
                feed.attach()
            except EOFError:
                raise Interrupted from None
            for batch in feed.batches():
                yield from map(wire.decode, batch.frames)
        self._over.wait()
        if not self._supervisor.finished:
            raise Interrupted


def play(plan: Plan, settings: Settings, readers: Mapping[str, Reader], progress: Progress) -> None:
    """Run a lossless plan to its end. Raises `Interrupted` after Ctrl-C or SIGTERM."""
    _Pass(plan, settings, readers, progress).run()
