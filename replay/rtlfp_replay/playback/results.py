"""Write a replay's messages to a folder, in flat memory."""

import contextlib
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from rtlfp.files.export.tables import write_table
from rtlfp.model.commands import Command
from rtlfp.model.message import Message
from rtlfp.model.signal import ARRAYS
from rtlfp.topics import all_topics

_NOT_STORED = ("v", "run", "timer", "markers")


class _SpooledField:
    """One field's values, spooled to a file. Texts are stored as numbers until their width is known."""

    def __init__(self, file: IO[bytes], first: Any, *, joined: bool) -> None:
        self._file, self._rows, self._joined = file, 0, joined
        self._texts: dict[str, int] | None = {} if isinstance(first, str) else None
        example = np.asarray(first if self._texts is None else 0)
        self._dtype, self._shape = example.dtype, example.shape[joined:]

    def add(self, value: Any) -> None:
        if self._texts is not None:
            value = self._texts.setdefault(value, len(self._texts))
        self._file.write(np.asarray(value, self._dtype).tobytes())
        self._rows += len(value) if self._joined else 1

    def save(self, target: IO[bytes]) -> None:
        texts = np.array(list(self._texts or ()))
        dtype = self._dtype if self._texts is None else texts.dtype
        header = {"descr": dtype.str, "fortran_order": False, "shape": (self._rows, *self._shape)}
        np.lib.format.write_array_header_1_0(target, header)
        self._file.seek(0)
        while chunk := self._file.read(2**16):
            target.write(chunk if self._texts is None else texts[np.frombuffer(chunk, self._dtype)].tobytes())
        self._file.truncate(0)


class Results:
    """Nothing in the folder changes until the last message has come. Seconds count from sample `first`."""

    def __init__(
        self, folder: Path, topics: Iterable[str], rate_hz: float, length: int, first: int = 0
    ) -> None:
        self.written: list[str] = []
        self._first = first
        self._commands: list[Message] = []
        self._folder, self._topics, self._rate_hz, self._length = folder, set(topics), rate_hz, length
        self._columns: dict[str, dict[str, _SpooledField]] = {}
        self._changes: dict[str, list[tuple[int, str]]] = {}
        self._gaps: list[Message] = []
        self._markers: list[Message] = []

    def write(self, messages: Iterable[Message]) -> None:
        with contextlib.ExitStack() as stack:
            draft = Path(stack.enter_context(tempfile.TemporaryDirectory(".partial", dir=self._folder)))
            for message in messages:
                self._take(message, draft, stack)
            self._save_arrays(draft)
            self._save_tables(draft)
            for path in sorted(draft.glob("*.[nt][ps][zv]")):
                shutil.move(path, self._folder / path.name)
                self.written.append(path.name)

    def leftovers(self) -> list[str]:
        """Result files in the folder that this replay did not write."""
        names = ["states.*.tsv", "state.*.npz", "markers.tsv", "commands.tsv"]
        names += [f"{topic}.npz" for topic in all_topics()]
        return sorted({path.name for name in names for path in self._folder.glob(name)} - set(self.written))

    def _take(self, message: Message, draft: Path, stack: contextlib.ExitStack) -> None:
        topic = message.topic
        if topic == "event":
            self._gaps += [message] if message["kind"] == "gap" else []
            return
        if topic == "control":
            self._commands.append(message)
        if topic == "control" or message.get("timer"):
            return
        if topic == "marker":
            self._markers.append(message)
        if topic.startswith("state"):
            changes = self._changes.setdefault(topic, [(0, "unknown")])
            if message["changed"]:
                changes.append((message["sample"] - self._first, message["state"]))
            elif len(changes) == 1:  # a recording that begins mid-run may begin in any state
                changes[0] = (0, message["state"])
        if "first_sample" in message and "last_sample" in message:
            centre = (np.add(message["first_sample"], message["last_sample"]) + 1) / 2 - self._first
            message = Message(topic, {"centre_s": centre / self._rate_hz} | message)
        if topic not in self._columns:
            self._columns[topic] = {
                name: _SpooledField(
                    stack.enter_context(tempfile.TemporaryFile(dir=draft)),  # noqa: SIM115
                    value,
                    joined=topic == "signal" and name in ARRAYS,
                )
                for name, value in message.items()
                if name not in _NOT_STORED
            }
        for name, column in self._columns[topic].items():
            column.add(message[name])

    def _save_arrays(self, draft: Path) -> None:
        for topic, columns in self._columns.items():
            if topic.partition(".")[0] in self._topics:
                with zipfile.ZipFile(draft / f"{topic}.npz", "w") as archive:
                    for name, column in columns.items():
                        with archive.open(f"{name}.npy", "w", force_zip64=True) as target:
                            column.save(target)

    def _save_tables(self, draft: Path) -> None:
        for topic in {"state", *(topic for topic in self._columns if topic.startswith("state."))}:
            samples, states = zip(*self._changes.get(topic, [(0, "unknown")]), strict=True)
            times = {"onset": np.array(samples), "duration": np.diff(samples, append=self._length)}
            table = {name: values / self._rate_hz for name, values in times.items()} | {"state": states}
            write_table(draft / f"{topic.replace('state', 'states', 1)}.tsv", table)
        gaps = {"onset": self._onsets(self._gaps), "skipped": [gap["skipped_s"] for gap in self._gaps]}
        write_table(draft / "gaps.tsv", gaps)
        if commands := self._commands:
            details = [Command.of(one).detail for one in commands]
            table = {"onset": self._onsets(commands), "command": [one["command"] for one in commands]}
            write_table(draft / "commands.tsv", table | {"detail": details})
        if "marker" in self._topics:
            table = {
                "onset": self._onsets(self._markers),
                "duration": [m["duration_s"] for m in self._markers],
            }
            write_table(draft / "markers.tsv", table | {"trial_type": [m["label"] for m in self._markers]})

    def _onsets(self, messages: list[Message]) -> list[float]:
        return [(message["sample"] - self._first) / self._rate_hz for message in messages]


class Tally:
    """The main switch's decisions, summed up in a sentence."""

    def __init__(self, rate_hz: float, length: int) -> None:
        self._seconds = length / rate_hz
        self._hops, self._movements = dict.fromkeys(("rest", "move", "unknown"), 0), 0

    def count(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if message.topic == "state" and not message["timer"]:
                self._hops[message["state"]] += 1
                self._movements += message["changed"] and message["state"] == "move"

    def __str__(self) -> str:
        total = max(1, sum(self._hops.values()))
        shares = ", ".join(f"{hops / total:.0%} {state}" for state, hops in self._hops.items())
        return f"Replayed {self._seconds:.1f} s: {shares}; switches to move: {self._movements}."
