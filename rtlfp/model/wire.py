"""The wire format: one frame holds the topic, a space and a msgpack map."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

from rtlfp import limits
from rtlfp.model.message import Message

VERSION = 1

_DTYPES = {np.dtype(code).str for code in "? u1 i1 <u2 <i2 <u4 <i4 <u8 <i8 <f4 <f8".split()}  # noqa: SIM905

_NOT_COMPUTED = ("v", "seq", "run", "backlog_s", "timer")


class WireError(ValueError):
    """A frame that is not an rtlfp message."""


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.str not in _DTYPES:
            raise TypeError(f"arrays of {value.dtype} cannot travel")
        return {"dtype": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} cannot travel")


def _array(fields: dict[str, Any]) -> Any:
    if len(fields) != 3 or not isinstance(fields.get("data"), bytes):
        return fields
    dtype, shape, data = fields["dtype"], fields["shape"], fields["data"]
    if dtype not in _DTYPES or not all(type(size) is int and size >= 0 for size in shape):
        raise ValueError("an array has an unknown dtype or a bad shape")
    if len(shape) > 8 or math.prod(shape) * np.dtype(dtype).itemsize != len(data):
        raise ValueError("an array's data does not fill its shape")
    return np.frombuffer(bytearray(data), dtype).reshape(shape)


def pack(value: Any) -> bytes:
    return msgpack.packb(value, default=_plain)


def unpack(body: bytes | memoryview) -> Any:
    try:
        return msgpack.unpackb(body, object_hook=_array)
    except (ValueError, TypeError, KeyError, OverflowError, msgpack.UnpackException) as error:
        raise WireError(f"Not an rtlfp message: {error or type(error).__name__}") from None


def encode(topic: str, fields: Mapping[str, Any]) -> bytes:
    return topic.encode() + b" " + pack(fields)


def topic_of(frame: bytes) -> str:
    """Read a frame's topic without decoding the rest."""
    return frame[: max(0, frame.find(b" ", 0, 128))].decode("ascii", "replace")


def decode(frame: bytes) -> Message:
    topic = topic_of(frame)
    if not topic or len(frame) > limits.MAX_MESSAGE_BYTES:
        raise WireError("Not an rtlfp message: it has no topic, or is over the size limit")
    fields = unpack(memoryview(frame)[len(topic) + 1 :])
    if not isinstance(fields, dict):
        raise WireError("Not an rtlfp message: its body is not a map")
    if fields.get("v") != VERSION:
        raise WireError(f"The message has format version {fields.get('v')!r}, not {VERSION}. Upgrade rtlfp.")
    return Message(topic, fields)


def digest(message: Message) -> int:
    """A 64-bit hash of the computed fields. Recordings hold it, so it must stay as it is."""
    fields = [(name, message[name]) for name in sorted(message) if name not in _NOT_COMPUTED]
    return int.from_bytes(hashlib.sha256(pack(fields)).digest()[:8], signed=True)


class Encoder:
    """Adds `v` and each topic's `seq` to messages."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = {}
        self._pack = msgpack.Packer(default=_plain).pack

    def encode(self, message: Message) -> bytes:
        topic = message.topic
        message["v"] = VERSION
        message["seq"] = seq = self.counts.get(topic, 0)
        self.counts[topic] = seq + 1
        return topic.encode() + b" " + self._pack(message)
