"""Turn the loop's messages into the streams of a recording. Nothing here touches a file or a clock."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import msgspec
import numpy as np

from rtlfp.files.formats.xdf import chunks, layout, scaling
from rtlfp.files.formats.xdf.headers import Header
from rtlfp.files.formats.xdf.writer import Writer
from rtlfp.model import wire
from rtlfp.model.message import Fields, Message
from rtlfp.model.signal import ARRAYS, STATE_NAMES
from rtlfp.topics import family
from rtlfp_services.recorder.files import Checkpoint

_NOT_STORED = ("v", "seq", "time", "markers")  # of a topic's fields; `time` is each row's stamp
_MIN_CHANNELS = (
    2  # of all but the markers, since mnelab takes any irregular stream of one channel for markers
)
_BOUNDARY = chunks.chunk(chunks.BOUNDARY, chunks.BOUNDARY_MARK)


class EventLog:
    """Messages go in, and commits come out. Within a commit the input comes after its results."""

    def __init__(
        self, run: layout.RunHeader, in_full: Collection[str], checkpoint: Checkpoint, stamp: float = 0.0
    ) -> None:
        self.samples = max(
            checkpoint.samples, run.first_sample
        )  # of the run, up to the newest that was taken
        self._run, self._in_full, self._writer = run, in_full, Writer(checkpoint.streams)
        self._begun = bool(checkpoint.streams)
        self._stamp = stamp  # the newest, for what has none of its own
        self._reasons: dict[str, str] = {}
        self._described = b""
        self._scale: Callable[[np.ndarray], np.ndarray] | None = None
        if signal := checkpoint.streams.get(layout.INPUT):
            self._stamp = float(signal.numbers(len(signal) - 1, len(signal))[0][0])

    def take(self, message: Message) -> None:
        topic = message.topic
        if topic == "raw":
            self._input(message)
        elif topic == "event" and message["kind"] == "snapshot":
            self._texts(layout.SNAPSHOTS, "Snapshots", [self._stamp], [_json(_content(message))])
        elif topic == "event":
            self.log(**_content(message))
        elif topic == "control":
            self.log(kind="command", **_content(message))
        elif topic == "status":
            self._status(message)
        elif message["time"] is not None:  # the timer's messages before the first sample have none
            self._result(message)

    def log(self, time: float | None = None, **entry: Any) -> None:
        self._texts(layout.LOG, "Log", [self._stamp if time is None else time], [_json(entry)])

    def commit(self, frames: int) -> bytes:
        """All that was taken, which is what came before the loop's frame number `frames`."""
        self._row(
            layout.COMMITS, "Commits", "int64", layout.COMMIT_COLUMNS, self._stamp, frames, self.samples
        )
        start = _BOUNDARY if self._begun else chunks.MAGIC + chunks.chunk(chunks.FILE_HEADER, self._run.xml())
        self._begun = True
        return start + self._writer.take(last=(layout.INPUT, layout.COMMITS))

    def footers(self) -> bytes:
        return self._writer.footers()

    def _input(self, message: Message) -> None:
        samples, stamps, info = message["samples"], message["stamps"], self._run.stream
        self._scale = self._scale or scaling.scaler(info, samples.dtype)  # a run has one type
        stored = self._scale(samples)
        if layout.INPUT not in self._writer:
            form, source_id = chunks.format_for(stored.dtype), layout.OWN_ID_PREFIX + layout.INPUT
            header = Header(info.name, "EEG", len(info.channels), info.rate_hz, form, source_id)
            self._writer.declare(layout.INPUT, header, scaling.description(info, samples.dtype), first=True)
        if message["after_gap"]:
            self.log(stamps.item(0) if len(stamps) else None, kind="break", sample=message["start"])
        if len(stamps):
            self._writer.add(layout.INPUT, stamps, stored)
            self.samples, self._stamp = message["start"] + len(samples), stamps.item(-1)

    def _result(self, message: Message) -> None:
        topic, time = message.topic, message["time"]
        if not message.get("timer"):
            row = (self._run.topics.index(topic), message["sample"], wire.digest(message))
            self._row(layout.HASHES, "Hashes", "int64", layout.HASH_COLUMNS, time, *row)
        if family(topic) == "state":
            self._state(message)
        elif topic == "marker":
            self._texts(layout.MARKERS, "Markers", [time], [message["label"]])
            self.log(
                time, kind="marker", **{k: message[k] for k in ("label", "sample", "duration_s", "noticed")}
            )
        elif topic in self._in_full:
            self._fields(message)

    def _state(self, message: Message) -> None:
        topic, time = message.topic, message["time"]
        values = message | {"state": STATE_NAMES.index(message["state"])}
        self._row(
            topic, "State", "double64", layout.STATE_COLUMNS, time, *map(values.get, layout.STATE_COLUMNS)
        )
        if message["changed"] or message["reason"] != self._reasons.get(topic):
            self._reasons[topic] = message["reason"]
            self.log(
                time, kind="state", topic=topic, **{k: message[k] for k in ("sample", "state", "reason")}
            )

    def _fields(self, message: Message) -> None:
        """One stream for each field, with a row for each message; `signal` has one for each sample."""
        for name, value in message.items():
            key, stamps = f"{message.topic}.{name}", [message["time"]]
            if isinstance(value, str):
                self._texts(key, "Result", stamps, [value])
            elif name not in _NOT_STORED and (rows := np.array([math.nan if value is None else value])).size:
                if message.topic == "signal" and name in ARRAYS:
                    stamps, rows = message["stamps"], value
                flat = rows.reshape(len(rows), -1)
                if flat.shape[1] < _MIN_CHANNELS:
                    flat = np.hstack([flat, np.zeros_like(flat)])
                if key not in self._writer:
                    shape = [("dtype", rows.dtype.name), ("shape", " ".join(map(str, rows.shape[1:])))]
                    self._declare(key, "Result", flat.shape[1], chunks.format_for(rows.dtype), shape)
                self._writer.add(key, stamps, flat)

    def _status(self, message: Message) -> None:
        if "status" in self._in_full:
            self._texts("status", "Result", [self._stamp], [_json(message)])
        if (described := wire.pack(message["describe"])) != self._described:
            self._described = described
            self.log(kind="describe", topics=message["describe"])

    def _row(
        self, key: str, kind: str, form: str, columns: Sequence[str], stamp: float, *values: Any
    ) -> None:
        if key not in self._writer:
            labels = [("channel", [("label", column)]) for column in columns]
            self._declare(key, kind, len(columns), form, [("channels", labels)])
        self._writer.add(key, [stamp], np.array([values], chunks.DTYPES[form]))

    def _texts(self, key: str, kind: str, stamps: Sequence[float], texts: Sequence[str]) -> None:
        if key not in self._writer:
            self._declare(key, kind, 1 if key == layout.MARKERS else _MIN_CHANNELS, chunks.TEXT, [])
        self._writer.add(key, stamps, texts)

    def _declare(self, key: str, kind: str, channels: int, form: str, description: list[Any]) -> None:
        header = Header(f"rtlfp.{key}", kind, channels, 0, form, layout.OWN_ID_PREFIX + key)
        self._writer.declare(key, header, description)


def _content(message: Message) -> Fields:
    return {name: value for name, value in message.items() if name not in ("v", "seq")}


def _json(fields: Fields) -> str:
    """NaN becomes null, and bytes become Base64."""
    return msgspec.json.encode(dict(fields), enc_hook=lambda value: value.tolist()).decode()
