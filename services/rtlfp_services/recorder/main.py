"""The life of the recorder's process."""

import time

import msgspec

from rtlfp.model import wire
from rtlfp_services.recorder.file_writer import FileWriter
from rtlfp_services.supervision.child import Child
from rtlfp_services.transport.feed import Batch, Feed, FileStart, Welcome

_COMMIT_S = 0.2
_SMALL_BATCH = (200, 2**19)  # in frames and bytes; after a larger one, more may be waiting
_MAX_RELEASED = 2000  # frames at a time, since freeing a full disk's backlog at once would stall the loop
_REPORT_S = 0.5
_LISTED_FILES = 8


class Recorder:
    """Deals frames out to files. The loop keeps each until it is on disk, in case this process dies."""

    def __init__(self, child: Child, welcome: Welcome) -> None:
        self._child, self._welcome, self._frames = child, welcome, welcome.first
        self.writer = self._open(welcome.file, welcome.file_frame)
        self._ending: list[FileWriter] = []  # whose end waits for the disk, which may be full
        self._closed: list[str] = []
        self._report()

    @property
    def safe_frames(self) -> int:
        return min((writer.disk.safe_frames for writer in self.writers()), default=self._frames)

    def take(self, batch: Batch) -> None:
        first, before = 0, self.writers()
        for row, frame in enumerate(batch.frames):
            if frame.startswith(b"file "):
                if self.writer:
                    self.writer.take(batch.first + first, batch.frames[first:row])
                    self.writer.end(continues=True)
                    self.writer.disk.flush()  # in case the next file cannot be opened
                    self._ending.append(self.writer)
                first = row + 1
                self.writer = self._open(msgspec.convert(wire.decode(frame), FileStart), batch.first + first)
        if self.writer:
            self.writer.take(batch.first + first, batch.frames[first:])
            if batch.last:
                self.writer.end(continues=False)
        self._frames = batch.first + len(batch.frames)
        for writer in [writer for writer in self._ending if not writer.disk.waiting_bytes]:
            self._ending.remove(writer)
            writer.close()
            self._closed = [*self._closed, str(writer.disk.path)][-_LISTED_FILES:]
        if first or self.writers() != before or time.monotonic() - self._reported > _REPORT_S:
            self._report()

    def close(self) -> None:
        for writer in self.writers():
            writer.close()

    def writers(self) -> list[FileWriter]:
        return [*self._ending, *filter(None, [self.writer])]

    def _open(self, start: FileStart, frames: int) -> FileWriter | None:
        return FileWriter(self._child, self._welcome, start, frames) if start.path else None

    def _report(self) -> None:
        self._reported = time.monotonic()
        if writer := next((writer for writer in self._ending if writer.disk.trouble), self.writer):
            writer.report()
        else:
            self._child.report(path=None, bytes=0, problem=None)
        self._child.report(closed=self._closed)


def main(child: Child) -> None:
    with Feed(child.addresses, child.name, child.stopping) as feed:
        try:
            welcome = feed.attach()
        except EOFError:
            return
        recorder = Recorder(child, welcome)
        child.ready()
        feed.keep_from = welcome.first
        for batch in feed.batches():
            with child.working():
                recorder.take(batch)
            feed.keep_from = min(recorder.safe_frames, feed.keep_from + _MAX_RELEASED)
            small = len(batch.frames) < _SMALL_BATCH[0] and sum(map(len, batch.frames)) < _SMALL_BATCH[1]
            if small and not batch.last:
                time.sleep(_COMMIT_S)
        recorder.close()
