"""The loop's side of the operator's commands: answers, the `control` topic, and changes of file."""

import math
from dataclasses import replace

import numpy as np

from rtlfp.engine.hops import HopProcessor
from rtlfp.errors import InputError
from rtlfp.model.commands import Command
from rtlfp.model.message import Fields, Message
from rtlfp.model.stream import Block, Marker
from rtlfp_services.loop.announcer import Announcer
from rtlfp_services.loop.publisher import Publisher
from rtlfp_services.supervision.child import Child
from rtlfp_services.transport.feed import FileStart

_OF_FILES = ("record", "stop")


class Controls:
    """Begins with the commands that stood when an earlier loop ended."""

    def __init__(
        self, child: Child, processor: HopProcessor, publisher: Publisher, announcer: Announcer
    ) -> None:
        self._child, self._processor, self._publisher = child, processor, publisher
        self._announcer = announcer
        self.marks: list[Command] = []  # for the next block
        self.file_due = math.inf  # the sample at which the recording changes
        self._news, self._path = False, child.plan.record  # as it will be once all commands are applied
        for command in child.job.commands:
            self._path = command.path or None if command.command in _OF_FILES else self._path
        self._file = FileStart(self._path)
        publisher.begin_file(self._file)
        held = any(command.command == "hold" for command in child.job.commands)
        for command in child.job.commands:
            try:
                if command.command not in (*_OF_FILES, "hold", "release"):
                    processor.submit(command)
            except InputError as error:
                child.note(f"The gate is held, since an earlier {command.command} no longer applies. {error}")
                held = True
        if held:  # last, so that no baseline is taken under it
            processor.submit(Command("hold"))
        self._apply()

    def take(self, fields: Fields, stalled: bool) -> Fields:
        """Check and apply a command, and return the answer."""
        command, processor = Command.of(fields), self._processor
        if command.command == "mark":
            self.marks.append(command)
            answer = command.fields() | {"sample": processor.position, "time": processor.time}
            self.publish(Message("control", answer))
            return answer
        if command.command in _OF_FILES:
            self._check_file(command)
        # A silent source may never complete its hop, and the file must be closed all the same.
        command = processor.submit(command, at_once=stalled and command.command == "stop")
        if command.command == "hold":  # the control process tells the supervisor too, unless it dies first
            self._child.send(command=fields)
        if command.command in _OF_FILES:
            self._path, self.file_due = command.path or None, command.sample
        self._apply()
        return command.fields() | {"time": processor.time}

    def publish(self, message: Message) -> None:
        self._announcer.other(message)
        self._news |= message["command"] not in ("note", "mark")

    def marked(self, block: Block) -> Block:
        """The block with the waiting marks as markers on its first sample."""
        if not len(block.stamps):
            return block
        place = self._processor.position, block.stamps.item(0)
        markers, self.marks = tuple(Marker(one.label, *place, one.duration_s) for one in self.marks), []
        return replace(block, markers=block.markers + markers)

    def change_file(self) -> None:
        """If that is due. The new file gets all that a replay needs to go on from here."""
        processor = self._processor
        if processor.position < self.file_due:
            return
        self._file, self.file_due = FileStart(self._path, processor.position, processor.time), math.inf
        self._publisher.begin_file(self._file)
        if self._path:
            commands = [one.fields() for one in processor.steering.standing if one.command not in _OF_FILES]
            self._event(kind="begin", commands=commands)
            for name, data in processor.snapshots().items():
                self._event(kind="snapshot", analyser=name, offset=0, size=len(data), data=data)

    def has_news(self) -> bool:
        """Whether `status` has changed since the last call."""
        news, self._news = self._news, False
        return news

    def status(self) -> Fields:
        steering, labels = self._processor.steering, self._processor.info.labels
        return {
            "held": steering.held,
            "excluded": [labels[column] for column in np.flatnonzero(steering.excluded)],
            "caution": self._processor.switches["state"].caution,
            "calibration": steering.calibration,
            "recording": self._path,
        }

    def _check_file(self, command: Command) -> None:
        if "recorder" not in self._publisher.consumers:
            raise InputError("This run has no recorder. Start it with --control or --record.")
        if command.command == "record" and not command.path:
            raise InputError("record needs a file. Give a name that ends in .xdf.")
        if command.command == "stop" and not self._path:
            raise InputError("No recording is under way. Start one with record.")
        if command.command == "record" and self._path and self._file.sample == self._processor.position:
            raise InputError("The recording under way holds no sample yet. Wait for the source.")

    def _apply(self) -> None:
        for message in self._processor.apply_commands():
            self.publish(message)
        self.change_file()

    def _event(self, **fields: object) -> None:
        self._announcer.other(Message("event", {"sample": self._file.sample} | fields))
