"""Get commits onto the disk, however slow or full it is, without holding up whoever makes them."""

import contextlib
import os
import shutil
import tempfile
import threading
import time
from collections import deque
from io import FileIO
from pathlib import Path

from rtlfp_services.recorder.files import create

_RETRY_S = 0.25
_SYNC_S = 1.0
_SLOW_S = 3.0


def rescue_folders() -> list[str | None]:
    """The temporary folder, unless systemd names others: it removes a private one when the service stops."""
    named = (os.environ.get(f"{kind}_DIRECTORY", "") for kind in ("CACHE", "RUNTIME"))
    return [folder for folders in named for folder in folders.split(os.pathsep) if folder] or [None]


class Disk:
    """One thread writes and one syncs. After a failed write the file is cut back to its last commit."""

    def __init__(self, file: FileIO, frames: int) -> None:
        self.size_bytes = file.tell()
        self.safe_frames = frames  # the loop's frames before this one are in the file
        self.restored = False  # the file was deleted, and has been written again
        self._file = file
        self._queue: deque[tuple[bytes, int, float]] = deque()  # the data, its frames, and when it came
        self._taken_bytes, self._write_error, self._sync_error = self.size_bytes, "", ""
        self._work, self._closing, self._writing = threading.Event(), threading.Event(), threading.Lock()
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._write, self._sync)]
        for thread in self._threads:
            thread.start()

    @property
    def path(self) -> Path:
        return Path(self._file.name)

    @property
    def waiting_bytes(self) -> int:
        return self._taken_bytes - self.size_bytes

    @property
    def trouble(self) -> str:
        """Why the file does not keep up, or nothing."""
        with contextlib.suppress(IndexError):
            if not self._write_error and time.monotonic() - self._queue[0][2] > _SLOW_S:
                return "the disk is too slow"
        return self._write_error or self._sync_error

    def put(self, data: bytes, frames: int) -> None:
        self._taken_bytes += len(data)
        self._queue.append((data, frames, time.monotonic()))
        self._work.set()

    def close(self) -> None:
        """Write what still waits, if the disk takes it."""
        self._closing.set()
        self._work.set()
        for thread in self._threads:
            thread.join()
        self.flush()
        self._sync_once()
        self._file.close()

    def save_rest(self) -> Path | None:
        """Put what could not be written into a file elsewhere, which continues the recording's bytes."""
        for folder in rescue_folders():
            try:
                handle, name = tempfile.mkstemp(".rest", f"{self.path.name}.", folder)
            except OSError:
                continue
            try:
                with os.fdopen(handle, "wb") as file:
                    file.writelines(data for data, _, _ in self._queue)
                return Path(name)
            except OSError:
                Path(name).unlink()
        return None

    def flush(self) -> None:
        """Write all that waits, up to the first failure."""
        with self._writing:
            try:
                self._restore()
                while self._queue:
                    data, frames, _ = self._queue[0]
                    self._append(data)
                    self.size_bytes, self.safe_frames = self.size_bytes + len(data), frames
                    self._queue.popleft()
                self._write_error = ""
            except OSError as error:
                self._write_error = error.strerror or str(error)

    def _append(self, data: bytes) -> None:
        self._file.seek(self.size_bytes)
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.truncate(self.size_bytes)
            raise

    def _restore(self) -> None:
        """A deleted file lives on while it is open, so its content can still be saved."""
        if os.fstat(self._file.fileno()).st_nlink or self.path.exists():
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        copy = create(self.path)
        try:
            self._file.seek(0)
            with open(copy.fileno(), "wb", closefd=False) as target:
                shutil.copyfileobj(self._file, target)
        except OSError:
            copy.close()
            Path(copy.name).unlink()
            raise
        deleted, self._file, self.restored = self._file, copy, True
        deleted.close()

    def _write(self) -> None:
        while self._work.wait() and not self._closing.is_set():
            self._work.clear()
            self.flush()
            if self._write_error:
                self._closing.wait(_RETRY_S)
            if self._write_error or self._closing.is_set():
                self._work.set()

    def _sync(self) -> None:
        while not self._closing.wait(_SYNC_S):
            self._sync_once()

    def _sync_once(self) -> None:
        """A failure stays on show, since the system has then dropped what it could not write."""
        file = self._file
        try:
            os.fsync(file.fileno())
        except (OSError, ValueError) as error:
            if not file.closed:
                self._sync_error = f"it may be damaged: {getattr(error, 'strerror', error)}"
