"""What a client may ask, and how often."""

import math
import time
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from rtlfp import limits
from rtlfp.errors import InputError, listing, suggestion
from rtlfp.model import wire
from rtlfp.settings.section import Section
from rtlfp.settings.validation import convert
from rtlfp_services.control.link import TOO_LATE

_PATIENCE_S = 5.0  # for a request that names no end

Text = Annotated[str, Meta(min_length=1, max_length=limits.MAX_LABEL_CHARS)]


class NoArguments(Section):
    pass


class ForSwitch(Section):
    switch: Text | None = None


class CautionArguments(ForSwitch, kw_only=True):
    value: float


class ChannelArguments(Section):
    channel: Text | int


class NoteArguments(Section):
    text: Text


class LoadArguments(ForSwitch, kw_only=True):
    file: Text


class RecordArguments(Section):
    file: Text = "recording-{time}.xdf"


class CalibrationProtocol(ForSwitch):
    rest_s: Annotated[float, Meta(ge=0, le=1800)] = 60.0
    trials: Annotated[int, Meta(ge=2, le=500)] = 20
    move_s: Annotated[float, Meta(ge=0.5, le=60)] = 2.0  # also for a task's marker that has no duration
    pause_s: Annotated[float, Meta(ge=1, le=60)] = 4.0  # on average
    markers: Annotated[str, Meta(max_length=limits.MAX_LABEL_CHARS)] = ""  # the task's, in place of our cues
    false_per_min: Annotated[float, Meta(ge=0.001, le=60)] = 1.0


ARGUMENTS: dict[str, type[Section]] = {
    **dict.fromkeys(("hold", "release", "stop", "accept", "cancel", "status"), NoArguments),
    "baseline": ForSwitch,
    "caution": CautionArguments,
    "exclude": ChannelArguments,
    "include": ChannelArguments,
    "note": NoteArguments,
    "load": LoadArguments,
    "record": RecordArguments,
    "rotate": RecordArguments,
    "calibrate": CalibrationProtocol,
}
_WITH_FILES = ("load", "record", "rotate", "calibrate")


class Request(msgspec.Struct, forbid_unknown_fields=True):
    v: int
    command: Text
    arguments: dict[Text, str | float | int | bool] = {}
    until: float = msgspec.field(default_factory=lambda: time.monotonic() + _PATIENCE_S)

    def checked(self, **defaults: Any) -> Any:
        """The arguments, as the command's class of them."""
        kind = ARGUMENTS[self.command]
        for name in self.arguments.keys() - set(kind.__struct_fields__):
            raise InputError(
                f"{self.command} has no argument {name!r}. It takes: {listing(kind.__struct_fields__)}."
            )
        return convert(defaults | self.arguments, kind, self.command)


def parse(frame: bytes) -> Request:
    try:
        request = msgspec.convert(dict(wire.decode(frame)), Request)
    except (wire.WireError, msgspec.ValidationError) as error:
        raise InputError(f"The request is not understood: {str(error)[:200].rstrip('.')}.") from None
    if request.command not in ARGUMENTS:
        raise InputError(f"There is no command {request.command!r}. {suggestion(request.command, ARGUMENTS)}")
    if not time.monotonic() <= request.until < math.inf:
        raise InputError(TOO_LATE)
    return request


class _Bucket:
    """A token bucket."""

    def __init__(self, what: str, per_s: int, burst: int) -> None:
        self._per_s, self._burst = per_s, burst
        self._refusal = f"More than {per_s} {what} a second are refused. Slow down, and send it again."
        self._tokens, self._filled = float(burst), time.monotonic()

    def take(self) -> None:
        before, self._filled = self._filled, time.monotonic()
        self._tokens = min(self._burst, self._tokens + self._per_s * (self._filled - before))
        if self._tokens < 1:
            raise InputError(self._refusal)
        self._tokens -= 1


class RateLimit:
    """For all clients together. `hold` and `status` always pass."""

    def __init__(self) -> None:
        self._all = _Bucket("commands", limits.MAX_COMMANDS_PER_S, burst=100)
        self._files = _Bucket("commands that open a file", limits.MAX_FILE_COMMANDS_PER_S, burst=20)

    def admit(self, command: str) -> None:
        if command in _WITH_FILES:
            self._files.take()
        if command not in ("hold", "status"):
            self._all.take()
