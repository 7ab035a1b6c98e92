"""Turn rows of several streams into XDF chunks. The caller writes them."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtlfp.files.formats.xdf import chunks
from rtlfp.files.formats.xdf.headers import Header, to_xml
from rtlfp.files.formats.xdf.stream import Stream


@dataclass
class _OpenStream:
    """A stream that is being written."""

    id: int
    header: Header
    count: int = 0
    first_s: float = 0.0
    last_s: float = 0.0
    stamps: list[Any] = field(default_factory=list)  # in parts, as they were added
    values: list[Any] = field(default_factory=list)


class Writer:
    """Gathers samples until they are taken. `written` holds the streams of a file that is to go on."""

    def __init__(self, written: Mapping[str, Stream] | None = None) -> None:
        self._streams = {key: _reopened(stream) for key, stream in (written or {}).items()}
        self._headers: list[bytes] = []

    def __contains__(self, key: str) -> bool:
        return key in self._streams

    def declare(
        self, key: str, header: Header, description: list[tuple[str, Any]], *, first: bool = False
    ) -> None:
        """One stream may be `first`: it gets the id 1, and its header goes before the others that wait."""
        stream_id = 1 if first else 1 + max([1, *(stream.id for stream in self._streams.values())])
        self._streams[key] = _OpenStream(stream_id, header)
        xml = to_xml([*header.tree(), ("desc", description)])
        self._headers.insert(
            0 if first else len(self._headers), chunks.chunk(chunks.STREAM_HEADER, xml, stream_id)
        )

    def add(self, key: str, stamps: Sequence[float] | np.ndarray, values: Sequence[Any] | np.ndarray) -> None:
        """Add texts, or numbers as (sample, channel)."""
        stream = self._streams[key]
        shape = (len(stamps), stream.header.channels) if stream.header.sample_bytes else (len(stamps),)
        if np.shape(values) != shape:
            raise ValueError(f"the shape of {key} has changed")
        if len(stamps):
            stream.stamps.append(np.asarray(stamps, float))
            stream.values.append(values)

    def take(self, last: Sequence[str] = ()) -> bytes:
        """New headers, and then one chunk for each stream with new samples. Those in `last` come last."""
        parts, self._headers = self._headers, []
        for key in [*(key for key in self._streams if key not in last), *last]:
            if key in self._streams and self._streams[key].stamps:
                parts += _samples(self._streams[key])
        return b"".join(parts)

    def footers(self) -> bytes:
        tags = ("first_timestamp", "last_timestamp", "sample_count")
        return b"".join(
            chunks.chunk(chunks.FOOTER, to_xml(zip(tags, (s.first_s, s.last_s, s.count), strict=True)), s.id)
            for s in self._streams.values()
        )


def _samples(stream: _OpenStream) -> list[bytes]:
    stamps, parts = np.concatenate(stream.stamps, dtype=float), []
    if stream.header.format == chunks.TEXT:
        texts = [text for texts in stream.values for text in texts]
        content = chunks.text_samples(stamps.tolist(), texts, stream.header.channels)
    else:
        content = chunks.number_samples(
            stamps, np.concatenate(stream.values), chunks.DTYPES[stream.header.format]
        )
    if not stream.count:  # all streams are on one clock, and readers expect to be told
        stream.first_s = float(stamps[0])
        parts.append(chunks.chunk(chunks.CLOCK_OFFSET, struct.pack("<dd", stream.first_s, 0), stream.id))
    stream.count, stream.last_s = stream.count + len(stamps), float(stamps[-1])
    stream.stamps, stream.values = [], []
    return [*parts, chunks.chunk(chunks.SAMPLES, content, stream.id)]


def _reopened(stream: Stream) -> _OpenStream:
    count = len(stream)
    if not count:
        return _OpenStream(stream.id, stream.header)
    if stream.header.format == chunks.TEXT:
        stamps = [stamp for _, stamp, _ in stream.texts()]
    else:
        stamps = [float(stream.numbers(row, row + 1)[0][0]) for row in (0, count - 1)]
    return _OpenStream(stream.id, stream.header, count, stamps[0], stamps[-1])
