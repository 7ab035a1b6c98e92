"""The bytes of XDF 1.0. A file is `XDF:` and then chunks, each a length, a tag and its content."""

import struct
from collections.abc import Sequence

import numpy as np

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, FOOTER = range(1, 7)
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")  # where a reader goes on after damage
STAMP_BYTES = 8  # a sample is one byte that is 8 or 0, that many bytes of stamp, and then its values
TEXT = "string"
DTYPES: dict[str, np.dtype] = {
    "int8": np.dtype("i1"),
    "int16": np.dtype("<i2"),
    "int32": np.dtype("<i4"),
    "int64": np.dtype("<i8"),
    "float32": np.dtype("<f4"),
    "double64": np.dtype("<f8"),
}


def format_for(dtype: np.dtype) -> str:
    """The narrowest channel format that holds every value of `dtype`. XDF has no unsigned ones."""
    return next((name for name, wider in DTYPES.items() if np.can_cast(dtype, wider)), "double64")


def stamped(dtype: np.dtype, channels: int) -> np.dtype:
    """The layout of one sample that carries its stamp."""
    return np.dtype([("flag", "u1"), ("stamp", "<f8"), ("values", dtype, (channels,))])


def varlen(value: int) -> bytes:
    size = 1 if value < 2**8 else 4 if value < 2**32 else 8
    return bytes([size]) + value.to_bytes(size, "little")


def read_varlen(data: bytes, at: int) -> tuple[int, int]:
    """Return a variable-length integer and the place after it, or raise `ValueError`."""
    if at >= len(data) or data[at] not in (1, 4, 8) or (stop := at + 1 + data[at]) > len(data):
        raise ValueError("a length is malformed")
    return int.from_bytes(data[at + 1 : stop], "little"), stop


def chunk(tag: int, content: bytes, stream_id: int | None = None) -> bytes:
    head = struct.pack("<H", tag) if stream_id is None else struct.pack("<HI", tag, stream_id)
    return varlen(len(head) + len(content)) + head + content


def number_samples(stamps: np.ndarray, values: np.ndarray, dtype: np.dtype) -> bytes:
    """The content of a samples chunk, from values as (sample, channel)."""
    rows = np.empty(len(values), stamped(dtype, values.shape[1]))
    rows["flag"], rows["stamp"], rows["values"] = STAMP_BYTES, stamps, values
    return varlen(len(rows)) + rows.tobytes()


def text_samples(stamps: Sequence[float], texts: Sequence[str], channels: int = 1) -> bytes:
    """The content of a samples chunk of text. Channels after the first are empty."""
    rows = (
        struct.pack("<Bd", STAMP_BYTES, stamp) + varlen(len(encoded)) + encoded + varlen(0) * (channels - 1)
        for stamp, encoded in zip(stamps, map(str.encode, texts), strict=True)
    )
    return varlen(len(texts)) + b"".join(rows)
