"""Find the chunks of a file, in one pass that reads only their first bytes."""

import math
import struct
from pathlib import Path

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats.common import CUT_OFF
from rtlfp.files.formats.xdf import chunks
from rtlfp.files.formats.xdf.chunks import STAMP_BYTES, read_varlen
from rtlfp.files.formats.xdf.headers import parse_header
from rtlfp.files.formats.xdf.samples import sample_bounds
from rtlfp.files.formats.xdf.storage import Read, Storage
from rtlfp.files.formats.xdf.stream import Stream

_HEAD_BYTES = 9 + 2 + 4 + 18  # the length, tag and stream id, and then a clock offset or the first stamp
_PIECE_BYTES = 2**21
_SEARCH_BYTES = 2**16


class _PastLimit(Exception):
    """Unlike damage, this ends the scan."""


def file_header(path: Path) -> bytes:
    """The XML that a file begins with, or nothing."""
    storage = Storage(path)
    with storage.reading() as read:
        head = read(0, len(chunks.MAGIC) + _HEAD_BYTES)
        try:
            length, at = read_varlen(head, len(chunks.MAGIC))
        except ValueError:
            return b""
        return read(at + 2, length - 2) if 2 <= length <= limits.MAX_HEADER_BYTES else b""


class Index:
    """The streams of a file. After damage, the scan goes on from the next boundary chunk."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.header = b""  # the file's own XML
        self.streams: dict[int, Stream] = {}
        self.damage: list[int] = []  # the places of chunks that could not be read
        self.cut_off = False
        self._storage, self._unreadable = Storage(path), set[int]()
        with self._storage.reading() as read:
            if read(0, len(chunks.MAGIC)) != chunks.MAGIC:
                raise InputError(
                    f"{path} is not an XDF file. Check that it is whole, and what its name says."
                )
            try:
                self._scan(read)
            except _PastLimit as excess:
                raise InputError(f"{path} has {excess}, which is past the limit. Is it damaged?") from None

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [CUT_OFF] if self.cut_off else []
        if self.damage:
            places = f"{len(self.damage)} places, from" if len(self.damage) > 1 else "one place, at"
            notes.append(f"The file is damaged in {places} byte {self.damage[0]}. The rest was read.")
        if self._unreadable:
            notes.append(f"Streams whose header cannot be read are left out: {len(self._unreadable)}.")
        return tuple(notes)

    def _scan(self, read: Read) -> None:
        at, size = len(chunks.MAGIC), self._storage.size
        for _ in range(limits.MAX_XDF_CHUNKS):
            if at >= size:
                return
            head = read(at, _HEAD_BYTES)
            try:
                length, used = read_varlen(head, 0)
            except ValueError:
                length, used = 0, 0
            stop = at + used + length
            if (length < 2 or stop > size) and (resumed := _after_boundary(read, at)):
                self._damaged(at)
                at = resumed
                continue
            self.cut_off = length < 2 or stop > size
            try:
                self._take(read, head[used : used + length], at + used, min(stop, size))
            except (ValueError, struct.error):
                if not self.cut_off:
                    self._damaged(at)
            at = size if self.cut_off else stop
        raise _PastLimit(f"over {limits.MAX_XDF_CHUNKS:,} chunks")

    def _damaged(self, at: int) -> None:
        self.damage.append(at)
        if len(self.damage) > limits.MAX_FILE_GAPS:
            raise _PastLimit(f"over {limits.MAX_FILE_GAPS:,} faults")

    def _take(self, read: Read, head: bytes, start: int, stop: int) -> None:
        """Note the chunk from `start` to `stop`. `head` holds its first bytes, from the tag on."""
        (tag,) = struct.unpack_from("<H", head)
        if tag == chunks.FILE_HEADER and not self.header:
            self.header = _xml(read, start + 2, stop)
        if tag not in (chunks.STREAM_HEADER, chunks.SAMPLES, chunks.CLOCK_OFFSET, chunks.FOOTER):
            return
        (stream_id,) = struct.unpack_from("<I", head, 2)
        if stream_id in self._unreadable:
            return
        if (tag == chunks.STREAM_HEADER) == (stream_id in self.streams):
            raise ValueError("a stream has two headers, or none")
        if tag == chunks.STREAM_HEADER:
            self._declare(stream_id, _xml(read, start + 6, stop), start + 6)
        elif tag == chunks.SAMPLES:
            count, used = read_varlen(head, 6)
            self._take_samples(read, self.streams[stream_id], count, head[used:], start + used, stop)
        elif tag == chunks.CLOCK_OFFSET:
            self.streams[stream_id].clock.extend((start, *struct.unpack_from("<dd", head, 6)))
        else:
            self.streams[stream_id].closed = True

    def _declare(self, stream_id: int, xml: bytes, offset: int) -> None:
        if len(self.streams) + len(self._unreadable) >= limits.MAX_XDF_STREAMS:
            raise _PastLimit(f"over {limits.MAX_XDF_STREAMS:,} streams")
        try:
            self.streams[stream_id] = Stream(self._storage, stream_id, parse_header(xml), (offset, len(xml)))
        except ValueError:
            self._unreadable |= set() if self.cut_off else {stream_id}

    def _take_samples(
        self, read: Read, stream: Stream, count: int, head: bytes, start: int, stop: int
    ) -> None:
        size, width = stop - start, stream.header.sample_bytes
        if not count:
            return
        if not width:
            if size > limits.MAX_TEXT_BYTES:
                raise _PastLimit(f"a chunk of over {limits.MAX_TEXT_BYTES // 2**20} MiB of text")
            stream.add(start, size, min(count, size), _first_stamp(head))
            return
        stamps, odd = divmod(size - count * (1 + width), STAMP_BYTES)
        if not self.cut_off and (odd or not 0 <= stamps <= count):
            raise ValueError("a chunk's samples do not fill it")
        if not self.cut_off and size <= _PIECE_BYTES:
            stream.add(start, size, count, _first_stamp(head))
            return
        while count:
            data = read(start, min(stop - start, max(_PIECE_BYTES, 1 + STAMP_BYTES + width)))
            bounds = sample_bounds(data, width, count)
            if len(bounds) == 1:
                raise ValueError("a chunk ends within a sample")
            stream.add(start, int(bounds[-1]), len(bounds) - 1, _first_stamp(data))
            start, count = start + int(bounds[-1]), count - (len(bounds) - 1)


def _xml(read: Read, start: int, stop: int) -> bytes:
    if stop - start > limits.MAX_HEADER_BYTES:
        raise _PastLimit(f"a header of over {limits.MAX_HEADER_BYTES // 2**20} MiB")
    return read(start, stop - start)


def _first_stamp(samples: bytes) -> float:
    return struct.unpack_from("<d", samples, 1)[0] if samples[:1] != b"\0" else math.nan


def _after_boundary(read: Read, at: int) -> int | None:
    """Where the chunk after the next boundary begins."""
    mark = chunks.BOUNDARY_MARK
    while len(data := read(at, _SEARCH_BYTES)) >= len(mark):
        if (found := data.find(mark)) >= 0:
            return at + found + len(mark)
        at += len(data) - len(mark) + 1
    return None
