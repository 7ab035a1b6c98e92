"""One stream of a file: where its samples lie, and how to fetch them."""

import bisect
import math
from array import array
from collections.abc import Iterator

import numpy as np

from rtlfp.errors import InputError
from rtlfp.files.formats.xdf.chunks import DTYPES, TEXT
from rtlfp.files.formats.xdf.headers import Header
from rtlfp.files.formats.xdf.samples import decode_numbers, decode_texts, period_s
from rtlfp.files.formats.xdf.storage import Read, Storage

_PAGE_BYTES = 2**20


class Stream:
    """The samples lie in pieces. A piece is a chunk, or a part of a large or cut-off one."""

    def __init__(self, storage: Storage, stream_id: int, header: Header, xml_span: tuple[int, int]) -> None:
        self.id, self.header = stream_id, header
        self.offsets, self.sizes = array("q"), array("q")  # of each piece, in bytes
        self.starts = array("q", [0])  # each piece's first sample, and the count of all
        self.clock = array("d")  # for each clock offset: its place in the file, its time and its value
        self.closed = False  # by a footer
        self._storage, self._xml_span = storage, xml_span
        self._firsts_s, self._deduced = array("d"), 0

    def __len__(self) -> int:
        return self.starts[-1]

    def add(self, offset: int, size: int, count: int, first_s: float) -> None:
        """Note a piece. `first_s` is NaN if its first sample has no stamp."""
        self.offsets.append(offset)
        self.sizes.append(size)
        self.starts.append(self.starts[-1] + count)
        self._firsts_s.append(first_s)

    def xml(self) -> bytes:
        with self._storage.reading() as read:
            return read(*self._xml_span)

    def rows_before(self, offset: int) -> int:
        """How many samples lie before a place in the file."""
        return self.starts[bisect.bisect_left(self.offsets, offset)]

    def piece_of(self, sample: int) -> int:
        return bisect.bisect_right(self.starts, sample) - 1

    def first_stamps(self) -> np.ndarray:
        """The stamp of each piece's first sample."""
        with self._storage.reading() as read:
            self._deduce(read, len(self.offsets))
        return np.array(self._firsts_s)

    def numbers(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The stamps and values, (sample, channel), of a numeric stream."""
        start, stop = max(0, start), min(stop, len(self))
        stamps = np.empty(max(0, stop - start))
        values = np.empty((len(stamps), self.header.channels), DTYPES[self.header.format].newbyteorder("="))
        with self._storage.reading() as read:
            for piece in range(self.piece_of(start), self.piece_of(stop - 1) + 1) if len(stamps) else ():
                self._deduce(read, piece + 1)
                origin = self.starts[piece]
                first, last = max(start, origin), min(stop, self.starts[piece + 1])
                for target, source in zip((stamps, values), self._decode(read, piece), strict=True):
                    target[first - start : last - start] = source[first - origin : last - origin]
        return stamps, values

    def page_stop(self, start: int) -> int:
        """The end of the piece that lies about a megabyte after `start`."""
        last = self.piece_of(start + _PAGE_BYTES // (9 + self.header.sample_bytes))
        return self.starts[min(last + 1, len(self.offsets))]

    def pages(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """All the stamps and values of a numeric stream, a part at a time."""
        start = 0
        while start < len(self):
            stop = self.page_stop(start)
            yield self.numbers(start, stop)
            start = stop

    def texts(self) -> Iterator[tuple[int, float, str]]:
        """Each sample's place in the file, its stamp, and its values as text."""
        stamp = 0.0
        with self._storage.reading() as read:
            for piece, offset in enumerate(self.offsets):
                if self.header.format == TEXT:
                    data, count = read(offset, self.sizes[piece]), self.starts[piece + 1] - self.starts[piece]
                    rows = list(decode_texts(data, count, self.header, stamp + period_s(self.header)))
                else:
                    self._deduce(read, piece + 1)
                    stamps, values = self._decode(read, piece)
                    labels = (" ".join(f"{value:.15g}" for value in row) for row in values.tolist())
                    rows = list(zip(stamps.tolist(), labels, strict=True))
                for stamp, text in rows:
                    yield offset, stamp, text

    def _deduce(self, read: Read, pieces: int) -> None:
        """Make sure of the first stamps of so many pieces."""
        for piece in range(self._deduced, pieces):
            if math.isnan(self._firsts_s[piece]):
                before_s = float(self._decode(read, piece - 1)[0][-1]) if piece else 0.0
                self._firsts_s[piece] = before_s + period_s(self.header)
        self._deduced = max(self._deduced, pieces)

    def _decode(self, read: Read, piece: int) -> tuple[np.ndarray, np.ndarray]:
        data, count = (
            read(self.offsets[piece], self.sizes[piece]),
            self.starts[piece + 1] - self.starts[piece],
        )
        try:
            return decode_numbers(data, count, self.header, self._firsts_s[piece])
        except ValueError:
            raise InputError(
                f"{self._storage.path} is damaged at byte {self.offsets[piece]}. Copy it again."
            ) from None
