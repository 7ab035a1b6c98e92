"""The MQTT bridge: each switch's state and the status, as retained JSON."""

import asyncio
import contextlib
import logging
import math
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import aiomqtt
import msgspec

from rtlfp.model import wire
from rtlfp.model.message import Fields, Message
from rtlfp_services.bridges.broker import Broker
from rtlfp_services.bridges.listener import ChangeListener, unknown
from rtlfp_services.supervision.child import Child

_KEEPALIVE_S = 4  # a broker sends the will after 1.5 times this much silence
_ANSWER_S = 6.0  # longer than the keepalive, which closes a connection that was never answered
_DISCONNECT_S = 1.0
_MAX_PAUSE_S = 2.0
_STALE_STATUS_S = 3.0
_NOT_IN_STATUS = ("v", "seq", "states", "describe", "groups", "positions_mm")  # states have their own topics


def _offline(reason: str) -> Fields:
    return {"online": False, "reason": reason}


def _json(fields: Fields) -> bytes:
    """NaN becomes null."""
    return msgspec.json.encode({"v": wire.VERSION} | fields, enc_hook=lambda value: value.tolist())


class Retained:
    """Keeps one retained topic up to date, over a connection of its own, since a connection has one will.

    Only the newest value is kept, so nothing piles up for a broker that is down, and nothing old is sent.
    """

    def __init__(self, broker: Broker, login: Any, topic: str, absent: Callable[[str], Fields]) -> None:
        self.problem: str | None = None
        self.connected = False
        self._broker, self._login, self._absent = broker, login, absent
        self._topic = f"{broker.prefix}/{topic.replace('.', '/')}"
        self._fields, self._fresh = absent("the service is starting"), asyncio.Event()

    def set(self, fields: Fields) -> None:
        self._fields = fields
        self._fresh.set()

    async def keep(self) -> None:
        """Go on until cancelled."""
        pause_s, task = 0.1, asyncio.current_task()
        while task and not task.cancelling():  # the client's own errors can take a cancellation's place
            began = time.monotonic()
            try:
                async with self._client() as client:
                    await self._serve(client)
            except aiomqtt.MqttError as error:
                cause = "the connection was lost" if self.connected else str(error).rstrip(".")
                self.problem = (
                    f"No connection to the broker at {self._broker.host}:{self._broker.port}: {cause}. "
                    "The run goes on, and the bridge keeps trying."
                )
            self.connected = False
            steady = time.monotonic() - began > 10 * _MAX_PAUSE_S
            pause_s = 0.1 if steady else min(2 * pause_s, _MAX_PAUSE_S)
            await asyncio.sleep(0 if task.cancelling() else pause_s)

    def _client(self) -> aiomqtt.Client:
        """A new one each time, since a used one would send again what was not acknowledged."""
        return aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            identifier=self._topic,  # ends an earlier connection now, so that its will cannot come later
            will=aiomqtt.Will(self._topic, _json(self._absent("the connection was lost")), 1, retain=True),
            keepalive=_KEEPALIVE_S,
            timeout=_ANSWER_S,
            **self._login,
        )

    async def _serve(self, client: aiomqtt.Client) -> None:
        self.connected, self.problem = True, None
        tasks = [asyncio.create_task(work) for work in (self._publish(client), _until_lost(client))]
        reason = "the service was stopped"
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            reason = "the connection was lost"
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            # Leaving the client cancels its will. This goes ahead of that on the same connection.
            with contextlib.suppress(aiomqtt.MqttError):
                await client.publish(self._topic, _json(self._absent(reason)), 1, True, timeout=_DISCONNECT_S)

    async def _publish(self, client: aiomqtt.Client) -> None:
        task = asyncio.current_task()
        while task and not task.cancelling():
            self._fresh.clear()
            await client.publish(self._topic, _json(self._fields), 1, retain=True)
            await self._fresh.wait()


async def _until_lost(client: aiomqtt.Client) -> None:
    async for _ in client.messages:  # nothing is subscribed to, but this raises at a disconnection
        pass


class MqttBridge:
    """A thread listens to the loop, so that no wait for the broker can make a decision look fresh."""

    def __init__(self, child: Child) -> None:
        self._child, broker = child, Broker(**child.options)
        self._listener = ChangeListener(child.addresses.local, child.plan.settings(), ["status"])
        login = broker.login()
        self._topics = {
            name: Retained(broker, login, name, unknown) for name in self._listener.changes.current
        }
        self._topics["status"] = Retained(broker, login, "status", _offline)
        self._status_due = math.inf

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        loop.set_default_executor(ThreadPoolExecutor(len(self._topics) + 1))  # connecting blocks a thread
        keepers = [asyncio.create_task(topic.keep()) for topic in self._topics.values()]
        listening = asyncio.create_task(asyncio.to_thread(self._listen, loop))
        self._child.ready()
        reported, ended = None, set[asyncio.Task[None]]()
        while not ended:
            self._child.pulse()
            if time.monotonic() > self._status_due:
                self._status_due = math.inf
                self._topics["status"].set(_offline("the service is silent"))
            if reported != (reported := self._health()):
                self._child.report(**reported)
            ended, _ = await asyncio.wait([listening, *keepers], timeout=0.1, return_when="FIRST_COMPLETED")
        for keeper in keepers:
            keeper.cancel()
        await asyncio.wait(keepers, timeout=2 * _DISCONNECT_S)
        ended.pop().result()

    def _health(self) -> Fields:
        problem = next((topic.problem for topic in self._topics.values() if topic.problem), None)
        return {"connected": all(topic.connected for topic in self._topics.values()), "problem": problem}

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        while not self._child.stopping.is_set():
            for message in self._listener.turn():
                loop.call_soon_threadsafe(self._take, message)

    def _take(self, message: Message) -> None:
        fields: Fields = message
        if message.topic == "status":
            self._status_due = time.monotonic() + _STALE_STATUS_S
            fields = {"online": True} | {key: message[key] for key in message if key not in _NOT_IN_STATUS}
        self._topics[message.topic].set(fields)


def _unless_lost_connection(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    if not isinstance(context.get("exception"), aiomqtt.MqttError | OSError):
        loop.default_exception_handler(context)


def main(child: Child) -> None:
    logging.getLogger("mqtt").disabled = True  # the trouble is told once, as a problem
    loop = asyncio.SelectorEventLoop() if sys.platform == "win32" else asyncio.new_event_loop()
    loop.set_exception_handler(_unless_lost_connection)
    loop.run_until_complete(MqttBridge(child).run())  # unlike asyncio.run, it waits for no connecting thread
