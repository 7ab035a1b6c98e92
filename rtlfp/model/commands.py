"""The operator's commands, as the loop takes them and a recording keeps them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.model.message import Fields
from rtlfp.model.stream import Marker

_Label = Annotated[str, Meta(max_length=limits.MAX_LABEL_CHARS)]
_UNDOES = {"release": "hold", "include": "exclude", "stop": "record"}
_LASTING = ("hold", "exclude", "record", "caution", "load")


class Command(msgspec.Struct, frozen=True, omit_defaults=True):
    """Each command has only the fields that it needs."""

    command: Literal[
        "hold",
        "release",
        "baseline",
        "caution",
        "exclude",
        "include",
        "load",
        "record",
        "stop",
        "note",
        "mark",
    ]
    sample: int = 0  # the first input sample under it, which the loop chooses
    switch_name: _Label = ""  # of `baseline`, `caution` and `load`
    value: float | None = None  # of `caution`
    channel: _Label = ""  # of `exclude` and `include`: one term of a selection
    name: _Label = ""  # of `load`: the calibration's, and
    switch: dict[str, Any] | None = None  # its [switch] table
    path: str = ""  # of `record`
    text: str = ""  # of `note`
    label: _Label = ""  # of `mark`, and
    duration_s: Annotated[float, Meta(ge=0, le=1e6)] = 0.0  # how long that lasts

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "Command":
        try:
            return msgspec.convert(fields, cls)
        except msgspec.ValidationError as error:
            raise InputError(f"That is no command ({error}). See rtlfp control --help.") from None

    @property
    def detail(self) -> str:
        """Its arguments, for a table."""
        given = (self.switch_name, self.value, self.channel, self.name, self.path, self.text, self.label)
        return " ".join(str(value) for value in given if value)

    def fields(self) -> Fields:
        """Those that are set, and `sample`."""
        given = {name: getattr(self, name) for name in self.__struct_fields__}
        return {name: value for name, value in given.items() if value} | {"sample": self.sample}


def standing(commands: Iterable[Command]) -> tuple[Command, ...]:
    """Those that still have an effect. Given in their order to a fresh loop, they set it up alike."""
    newest: dict[tuple[str, str, str], Command] = {}
    for one in commands:
        if (kind := _UNDOES.get(one.command, one.command)) in _LASTING:
            newest.pop(key := (kind, one.switch_name, one.channel), None)
            newest[key] = one
    return tuple(newest.values())


@dataclass(frozen=True)
class RecordedSteering:
    """What a replay needs beside samples and settings. Samples are counted as in the run."""

    commands: tuple[Command, ...] = ()
    first_sample: int = 0  # the rest is of a recording that begins mid-run
    standing: tuple[Command, ...] = ()
    snapshots: Mapping[str, bytes] = field(default_factory=dict)  # of "loop", and of each analyser
    markers: tuple[Marker, ...] = ()  # that lie before the first sample, and were noticed after it
