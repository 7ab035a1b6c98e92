"""The control process's line to the loop: commands go in, and `status` and markers come out."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from rtlfp.errors import InputError
from rtlfp.model import wire
from rtlfp.model.channels import select
from rtlfp.model.message import Fields, Message
from rtlfp_services.control.planning import NAME, NEWS
from rtlfp_services.supervision.child import Child
from rtlfp_services.transport.feed import MAX_COMMANDS, Feed

Reply = Callable[[Fields | InputError], None]

TOO_LATE = "The command came too late, and was dropped. Send it again."
_MAX_KEPT = 10_000  # markers, and answers


class _Pending(NamedTuple):
    fields: Fields
    until: float  # on the monotonic clock
    reply: Reply
    lasting: bool  # the next loop is to be given it too


class LoopLink:
    """The loop answers between hops, so commands go to it in batches. Their order is kept."""

    def __init__(self, child: Child) -> None:
        self._child, self._feed = child, Feed(child.addresses, NAME, child.stopping)
        self._signal = self._feed.attach().signal
        self.hop = self._signal.hop * self._signal.factor  # in input samples
        self.status: Fields = {}  # the newest
        self.markers: deque[Message] = deque(maxlen=_MAX_KEPT)  # for whoever takes them
        self.ended = False
        self.hold: Fields | None = None  # the answer to a hold that still stands
        self._pending: list[_Pending] = []
        self._recent: deque[Fields] = deque(maxlen=_MAX_KEPT)  # answers that `status` may not show yet
        threading.Thread(target=self._follow, daemon=True).start()

    @property
    def standing(self) -> Fields:
        """What the commands so far have set, as `status` has it under `control`."""
        status = self.status
        self._forget_shown(status)
        state = dict(status["control"])
        for answer in self._recent:
            state |= self._effect(answer, state["excluded"])
        return state

    def submit(self, fields: Fields, until: float, reply: Reply, *, lasting: bool = True) -> None:
        """Queue a command, which is answered by the next `settle` at the latest."""
        if fields["command"] == "release":  # even if its answer is lost
            self.hold = None
        self._pending.append(_Pending(fields, until, reply, lasting))
        if len(self._pending) >= MAX_COMMANDS:
            self.settle()

    def settle(self) -> None:
        batch, now = [], time.monotonic()
        while self._pending:
            if (one := self._pending.pop(0)).until < now:
                one.reply(InputError(TOO_LATE))
            else:
                batch.append(one)
        if not batch:
            return
        within_s = min(one.until for one in batch) - now
        answers = self._feed.commands([one.fields for one in batch], within_s)
        for one, answer in zip(batch, answers, strict=True):
            if "error" not in answer and answer["command"] not in ("note", "mark", "baseline"):
                self._keep(one, answer)
            one.reply(InputError(answer["error"]) if "error" in answer else answer)

    def command(self, fields: Fields, until: float, *, lasting: bool = True) -> Fields:
        outcomes: list[Fields | InputError] = []
        self.submit(fields, until, outcomes.append, lasting=lasting)
        self.settle()
        if isinstance(outcome := outcomes[0], InputError):
            raise outcome
        return outcome

    def close(self) -> None:
        self._feed.close()

    def _keep(self, sent: _Pending, answer: Fields) -> None:
        """The supervisor learns of a command before the client does."""
        self._forget_shown(self.status)
        self._recent.append(answer)
        if answer["command"] == "hold":
            self.hold = answer
        if sent.lasting:
            self._child.send(command=sent.fields)
            self._child.flush()

    def _forget_shown(self, status: Fields) -> None:
        while self._recent and self._recent[0]["sample"] + self.hop < status["sample"]:
            self._recent.popleft()

    def _effect(self, answer: Fields, excluded: list[str]) -> Fields:
        match "" if answer.get("switch_name") else answer["command"]:
            case "hold" | "release" as command:
                return {"held": command == "hold"}
            case "record" | "stop":
                return {"recording": answer.get("path")}
            case "caution":
                return {"caution": answer["value"]}
            case "load":
                return {"calibration": answer["name"], "caution": answer["switch"]["caution"]}
            case "exclude" | "include" as command:
                channels = self._signal.channels
                named = {channels[column].label for column in select(channels, [answer["channel"]])}
                out = {*excluded, *named} if command == "exclude" else set(excluded) - named
                return {"excluded": [one.label for one in channels if one.label in out and not one.bad]}
        return {}

    def _follow(self) -> None:
        try:
            with (
                Feed(self._child.addresses, NEWS, self._child.stopping) as feed,
                contextlib.suppress(EOFError),
            ):
                feed.attach()
                for batch in feed.batches():
                    for message in map(wire.decode, batch.frames):
                        if message.topic == "status":
                            self.status = message
                        else:
                            self.markers.append(message)
        finally:
            self.ended = True
