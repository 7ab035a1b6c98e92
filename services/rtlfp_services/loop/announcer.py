"""Encode and send the loop's own messages."""

import math
import time
import uuid

from rtlfp.model import wire
from rtlfp.model.message import Fields, Message
from rtlfp.model.stream import Block
from rtlfp.settings import Settings
from rtlfp.topics import family
from rtlfp_services.loop.publisher import Publisher
from rtlfp_services.supervision.plan import Plan

TIMER_S = 0.05


class Announcer:
    """`state`, `status` and `control` are always published; the rest if the plan has them."""

    def __init__(self, publisher: Publisher, plan: Plan, settings: Settings) -> None:
        self.run = uuid.uuid4().hex[:12]
        self._publisher, self._encode = publisher, wire.Encoder().encode
        self._published = {*plan.topics, "state", "status", "control"}
        unknown = {"sample": -1, "time": None, "state": "unknown", "p_move": math.nan, "reason": "starting"}
        self.newest: dict[str, Fields] = dict.fromkeys(
            ["state", *(f"state.{s}" for s in settings.switches)], unknown
        )
        self._timer_due = 0.0

    def state(self, message: Message, backlog_s: float, pause_s: float = 0.0, *, timer: bool = False) -> None:
        message["backlog_s"], message["run"], message["timer"] = backlog_s, self.run, timer
        frame = self._encode(message)
        self._publisher.endpoint.send(frame, pause_s, urgent=message["changed"])
        self.newest[message.topic] = message
        self._publisher.keep("state", frame)

    def no_evidence(self, reason: str, *, now: bool = False) -> None:
        """Say `unknown` for every switch, at the pace of the timer."""
        if now or time.monotonic() >= self._timer_due:
            self._timer_due = time.monotonic() + TIMER_S
            for topic, newest in self.newest.items():
                fields = {"sample": newest["sample"], "time": newest["time"], "state": "unknown"}
                fields |= {"p_move": math.nan, "changed": newest["state"] != "unknown", "reason": reason}
                self.state(Message(topic, fields), 0.0, timer=True)

    def wants(self, topic: str) -> bool:
        return topic in self._published or self._publisher.is_read(topic)

    def other(self, message: Message) -> None:
        frame = self._encode(message)
        if family(message.topic) in self._published:
            self._publisher.endpoint.send(frame)
        self._publisher.keep(message.topic, frame)

    def raw(self, block: Block, start: int) -> None:
        """Keep an input block for the consumers that read `raw`. It is never published."""
        if self._publisher.is_read("raw"):
            markers = [
                [marker.label, marker.sample, marker.time, marker.duration_s] for marker in block.markers
            ]
            samples = block.samples.astype(block.samples.dtype.newbyteorder("<"), copy=False)
            fields = {"start": start, "samples": samples, "stamps": block.stamps, "markers": markers}
            self.other(Message("raw", fields | {"after_gap": block.after_gap}))
