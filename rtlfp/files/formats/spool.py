"""A temporary binary copy of a file that cannot be read at random, such as text or compressed data."""

import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import IO, Any, Generic, TypeVar

T = TypeVar("T")


class Spool(Generic[T]):
    """An unnamed temporary file, which the system removes however the process ends.

    `fill` writes it, and what `fill` returns is kept as `result`. Unpickling fills a new one.
    """

    def __init__(self, fill: Callable[[IO[bytes]], T]) -> None:
        self._fill, self._lock = fill, threading.Lock()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.result = fill(self._file)
        self.size = self._file.tell()

    def read_into(self, offset: int, buffer: memoryview) -> int:
        with self._lock:
            self._file.seek(offset)
            return self._file.readinto(buffer)  # type: ignore[attr-defined]

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (self._fill,)
