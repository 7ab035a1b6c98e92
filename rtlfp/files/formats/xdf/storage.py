"""Read any span of an XDF file, compressed or not, without holding it open."""

import contextlib
import gzip
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

from rtlfp import limits
from rtlfp.files.formats.spool import Spool

Read = Callable[[int, int], bytes]  # from an offset and a size; shorter at the end of the file

_GZIP = b"\x1f\x8b"


class Storage:
    """A compressed file is unpacked once, into a temporary one."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        with path.open("rb") as file:
            packed = file.read(2) == _GZIP
        self._spool = Spool(partial(_unpack, self.path)) if packed else None
        self.size = self._spool.size if self._spool else path.stat().st_size

    @contextlib.contextmanager
    def reading(self) -> Iterator[Read]:
        if self._spool:
            yield partial(_read_spool, self._spool)
            return
        with self.path.open("rb") as file:
            yield partial(_read_file, file)


def _read_file(file: IO[bytes], offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def _read_spool(spool: Spool, offset: int, size: int) -> bytes:
    buffer = memoryview(bytearray(size))
    return bytes(buffer[: spool.read_into(offset, buffer)])


def _unpack(path: Path, target: IO[bytes]) -> None:
    """Keep all that comes before a cut or a fault."""
    most_bytes = limits.MAX_TEXT_BYTES + limits.MAX_UNPACKED_RATIO * path.stat().st_size
    with gzip.open(path) as file, contextlib.suppress(EOFError, zlib.error, gzip.BadGzipFile):
        while data := file.read1(2**20):
            target.write(data)
            if target.tell() > most_bytes:
                raise ValueError(f"it unpacks to over {limits.MAX_UNPACKED_RATIO} times its size")
