"""Find the arrays in MATLAB 5 to 7. SciPy loads each whole, and refuses a cut-off file."""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from rtlfp import limits
from rtlfp.files.formats.common import read_array
from rtlfp.files.formats.spool import Spool

HEADER_BYTES = 128
MAX_DEPTH = 4
MAX_ELEMENTS = 200_000

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_OR_LOGICAL = 0x0A00
_TYPES = dict(
    zip(
        (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18),
        ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "u1", "u2", "u4"],
        strict=True,
    )
)
_UTF8 = 16


@dataclass(frozen=True)
class StoredArray:
    """Real numbers, column by column."""

    source: Path | Spool
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    stored: int  # how many values the file holds: fewer than the shape has, if it was cut off


@dataclass(frozen=True)
class _Element:
    kind: int
    offset: int
    size: int  # bytes


def variables(path: Path, order: str) -> Iterator[tuple[str, StoredArray | list[str]]]:
    """Each array of numbers or text, under a name such as `data.trial{1}`."""
    plain = _ElementParser(path, path.stat().st_size, order)
    elements = list(plain.elements(HEADER_BYTES, plain.end))
    parser, packed = plain, [(e.offset, e.size) for e in elements if e.kind == _COMPRESSED]
    for element in elements:
        yield from plain.matrix(element)
    if packed:
        spool = Spool(partial(_inflate, path.absolute(), order, packed))
        parser = _ElementParser(spool, spool.size, order)
        for element in parser.elements(0, parser.end):
            yield from parser.matrix(element)


def _inflate(path: Path, order: str, packed: list[tuple[int, int]], out: IO[bytes]) -> None:
    with path.open("rb") as file:
        for offset, size in packed:
            file.seek(offset)
            inflater, start, max_bytes = zlib.decompressobj(), out.tell(), 0
            while piece := inflater.unconsumed_tail or file.read(min(2**16, offset + size - file.tell())):
                data = inflater.decompress(piece, 2**20)
                max_bytes = max_bytes or 8 + struct.unpack_from(order + "4xI", data)[0]
                out.write(data)
                if inflater.eof or out.tell() - start > max_bytes:
                    break
            if inflater.eof:
                out.write(bytes(-out.tell() % 8))


class _ElementParser:
    def __init__(self, source: Path | Spool, end: int, order: str) -> None:
        self.source, self.end, self.order, self._seen = source, end, order, 0

    def elements(self, offset: int, end: int) -> Iterator[_Element]:
        while offset + 8 <= min(end, self.end):
            self._seen += 1
            if self._seen > MAX_ELEMENTS:
                raise ValueError(f"it has over {MAX_ELEMENTS:,} parts; save the signal in a file of its own")
            kind, size = read_array(self.source, offset, self.order + "u4", 2).tolist()
            if kind >> 16:  # up to four bytes share their tag's eight
                yield _Element(kind & 0xFFFF, offset + 4, min(4, kind >> 16))
                offset += 8
            else:
                yield _Element(kind, offset + 8, size)
                offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _values(self, element: _Element) -> np.ndarray:
        if element.size > limits.MAX_HEADER_BYTES:
            raise ValueError("a name or text in it is impossibly long")
        dtype = np.dtype(self.order + _TYPES[element.kind])
        return read_array(self.source, element.offset, dtype, element.size // dtype.itemsize)

    def matrix(
        self, element: _Element, name: str = "", depth: int = 0
    ) -> Iterator[tuple[str, StoredArray | list[str]]]:
        if element.kind != _MATRIX or depth > MAX_DEPTH:
            return
        parts = self.elements(element.offset, element.offset + element.size)
        head = [part for _, part in zip(range(4), parts, strict=False)]
        if len(head) < 4 or head[3].offset > self.end:
            return
        flags = int(self._values(head[0])[0])
        if flags & _COMPLEX_OR_LOGICAL or flags & 0xFF not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
            return
        shape, body = tuple(map(int, self._values(head[1]))), head[3]
        name = name or self._values(head[2]).tobytes().decode("latin-1")
        if not name or min(shape) < 1:  # the nameless variable holds the insides of objects
            return
        if flags & 0xFF in _NUMERIC:
            dtype = np.dtype(self.order + _TYPES[body.kind])
            stored = min(math.prod(shape), min(body.size, self.end - body.offset) // dtype.itemsize)
            yield name, StoredArray(self.source, body.offset, dtype, shape, stored)
        elif flags & 0xFF == _CHAR:
            yield name, self._lines(body, shape[0])
        elif math.prod(shape) <= limits.MAX_CHANNELS:
            for label, part in self._members(flags & 0xFF, name, math.prod(shape), body, parts):
                yield from self.matrix(part, label, depth + 1)

    def _lines(self, body: _Element, rows: int) -> list[str]:
        if body.offset + body.size > self.end or rows > limits.MAX_CHANNELS:
            return []
        codes = self._values(body)
        text = (
            codes.tobytes().decode("utf-8", "replace")
            if body.kind == _UTF8
            else "".join(map(chr, codes.tolist()))
        )
        return [text[row::rows].strip() for row in range(rows)]

    def _members(
        self, kind: int, name: str, count: int, first: _Element, rest: Iterator[_Element]
    ) -> Iterator[tuple[str, _Element]]:
        if kind == _CELL:
            yield f"{name}{{1}}", first
            yield from ((f"{name}{{{number}}}", part) for number, part in enumerate(rest, 2))
        elif (names := next(rest, None)) and names.size:
            fields = self._values(names).view(f"S{int(self._values(first)[0])}").tolist()
            for index, part in enumerate(rest):
                item, field = divmod(index, len(fields))
                yield f"{name}{f'({item + 1})' * (count > 1)}.{fields[field].decode('latin-1')}", part
