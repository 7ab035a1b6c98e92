"""Check the operator's commands, and apply each at its hop boundary."""

import bisect
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import msgspec
import numpy as np

from rtlfp.dsp.checks import Checks
from rtlfp.errors import InputError, listing, suggestion
from rtlfp.model.channels import select
from rtlfp.model.commands import Command, standing
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.settings.switch import SwitchSettings
from rtlfp.switch import Switch


class Steering:
    """All that can go wrong with a command does so in `submit`, which changes nothing yet."""

    transient = ("standing", "_queue", "_switches", "_checks", "_buffer")

    def __init__(
        self, switches: dict[str, Switch], checks: Sequence[Checks], info: SignalInfo, buffer: Signal
    ) -> None:
        self.held = False
        self._resting = False  # the operator has asked for a baseline, which a hold must not put off
        self.excluded = np.zeros(len(info.channels), bool)
        self.calibration: str | None = None  # the name of the one that was loaded into the main switch
        self.standing: tuple[Command, ...] = ()
        self._switches, self._checks, self._info, self._buffer = switches, checks, info, buffer
        self._queue: deque[tuple[Command, Callable[[], object]]] = deque()

    @property
    def waiting(self) -> bool:
        return bool(self._queue)

    def pauses_learning(self) -> bool:
        """Whether the next hop's signal is to be kept from the switches. Ask after each decision."""
        self._resting = self._resting and any(switch.warming_up for switch in self._switches.values())
        return self.held and not self._resting

    def submit(self, command: Command) -> None:
        bisect.insort(self._queue, (command, self._action(command)), key=lambda entry: entry[0].sample)

    def apply(self, boundary: float) -> list[Command]:
        """Apply the commands up to this sample, and return them."""
        applied = []
        while self._queue and self._queue[0][0].sample <= boundary:
            command, action = self._queue.popleft()
            action()
            applied.append(command)
        self.standing = standing((*self.standing, *applied))
        return applied

    def _action(self, command: Command) -> Callable[[], object]:
        match command.command:
            case "hold" | "release":
                return partial(self._hold, command.command == "hold")
            case "exclude" | "include":
                return partial(self._exclude, self._columns(command), command.command == "exclude")
            case "baseline":
                topics = [self._topic(command)] if command.switch_name else list(self._switches)
                return partial(self._take_baselines, topics)
            case "caution":
                topic, caution = self._topic(command), _table({"caution": command.value}).caution
                return lambda: self._switches[topic].set_caution(caution)
            case "load":
                switch = Switch(_table(command.switch), self._info)
                switch.bind(self._buffer)
                return partial(self._load, self._topic(command), switch, command.name)
        return lambda: None  # the others are the recording's business

    def _topic(self, command: Command) -> str:
        topic = f"state.{command.switch_name}" if command.switch_name else "state"
        if topic not in self._switches:
            names = [name.removeprefix("state.") for name in self._switches][1:]
            remedy = suggestion(command.switch_name, names) if names else "This run has only the main one."
            raise InputError(f"There is no switch {command.switch_name!r}. {remedy}")
        return topic

    def _columns(self, command: Command) -> list[int]:
        channels = self._info.channels
        named = select(channels, [command.channel])
        columns = [column for column in named if not channels[column].bad]
        if not columns and command.command == "include":
            raise InputError(
                f"{listing(channels[column].label for column in named)} is marked bad by the source or the "
                "configuration, which a command cannot undo. Change that, and start again."
            )
        return columns

    def _hold(self, held: bool) -> None:
        self.held, self._resting = held, False

    def _exclude(self, columns: list[int], out: bool) -> None:
        changed = [column for column in columns if self.excluded[column] != out]
        self.excluded[changed] = out
        for checks in self._checks:
            checks.exclude(changed, out)
        for switch in self._switches.values():  # weak channels that come back would pass for a movement
            if not out and set(changed).intersection(switch.columns.tolist()):
                switch.take_baseline()

    def _take_baselines(self, topics: list[str]) -> None:
        self._resting = True
        for topic in topics:
            self._switches[topic].take_baseline()

    def _load(self, topic: str, switch: Switch, name: str) -> None:
        self._switches[topic], self._resting = switch, True
        self.calibration = name if topic == "state" else self.calibration


def _table(values: Any) -> SwitchSettings:
    try:
        return msgspec.convert(values, SwitchSettings)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).replace("`", "").partition(" - at $.")
        raise InputError(f"{place or 'The switch'}: {problem}. Correct the value.") from None
