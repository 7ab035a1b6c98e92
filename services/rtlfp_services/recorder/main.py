"""The life of the recorder's process."""

import contextlib
import datetime
import math
import shutil
import time
from pathlib import Path

from rtlfp.errors import InputError
from rtlfp.files.formats.xdf.layout import RunHeader, versions
from rtlfp.model import wire
from rtlfp_services.recorder.disk import Disk
from rtlfp_services.recorder.event_log import EventLog
from rtlfp_services.recorder.files import open_for
from rtlfp_services.supervision.child import Child
from rtlfp_services.transport.feed import Batch, Feed, Welcome

_COMMIT_S = 0.2
_SMALL_BATCH = (200, 2**19)  # in frames and bytes; after a larger one, more may be waiting
_MAX_WAITING_BYTES = 2**30  # that are held for a disk that is full
_MAX_RELEASED = 2000  # frames at a time, since freeing a full disk's backlog at once would stall the loop
_REPORT_S = 0.5
_LOW_SPACE_S = 600.0


class Recorder:
    """Commits each batch. The loop keeps a frame until it is in the file, in case this process dies."""

    def __init__(self, child: Child, welcome: Welcome) -> None:
        self._child, self._rate_hz = child, welcome.stream.rate_hz
        self._run, self._ended = welcome.run, False
        child.send(unfinished={self._run: child.options["path"]})
        file, checkpoint = open_for(Path(child.options["path"]), welcome.run)
        self.disk = Disk(file, checkpoint.frames)
        self._event_log = EventLog(_run_header(child, welcome), child.options["in_full"], checkpoint)
        self._frames = checkpoint.frames  # the number of the next one that is due
        self._dropping, self._reported = False, -math.inf
        self._start = time.monotonic(), self.disk.size_bytes
        if checkpoint.streams:
            self._event_log.log(kind="resumed", sample=checkpoint.samples)
        child.send(unfinished={self._run: str(self.disk.path)})
        child.note(f"Recording to {self.disk.path}.")
        self._report()

    def take(self, batch: Batch) -> None:
        self._dropping = self.disk.waiting_bytes > _MAX_WAITING_BYTES / (2 if self._dropping else 1)
        if not self._dropping:
            if batch.first > self._frames:
                self._note_loss(batch.first - self._frames)
            for frame in batch.frames[max(0, self._frames - batch.first) :]:
                self._take_frame(frame)
            if batch.last:
                self._event_log.log(kind="end", sample=self._event_log.samples)
                self._ended = True
            self._frames = max(self._frames, batch.first + len(batch.frames))
            self.disk.put(self._event_log.commit(self._frames), self._frames)
        if time.monotonic() - self._reported > _REPORT_S:
            self._report()

    def close(self) -> None:
        disk = self.disk
        disk.put(self._event_log.footers(), self._frames)
        disk.close()
        if disk.waiting_bytes:
            self._report(f"{disk.path} LACKS ITS END ({disk.trouble}). {self._rescue()}")
        else:
            self._report()
            self._child.send(unfinished={self._run: None if self._ended else str(disk.path)})
            self._child.note(f"Recorded {self._event_log.samples / self._rate_hz:.1f} s to {disk.path}.")

    def _take_frame(self, frame: bytes) -> None:
        """A faulty result would come again after a restart, and must not cost the recording."""
        try:
            self._event_log.take(wire.decode(frame))
        except (ValueError, TypeError, KeyError) as error:
            self._child.note(f"Some {wire.topic_of(frame)} messages cannot be recorded: {str(error)[:200]}.")

    def _rescue(self) -> str:
        if not (rest := self.disk.save_rest()):
            return "What it holds can be read."
        return f"The rest is in {rest}: make room, and append those bytes to it."

    def _note_loss(self, frames: int) -> None:
        samples = self._event_log.samples
        self._event_log.log(kind="lost", sample=samples, frames=frames)
        self._child.note(f"The recording has a hole after {samples / self._rate_hz:.1f} s of the run.")
        self._child.report(lost_after_s=samples / self._rate_hz)

    def _report(self, problem: str | None = None) -> None:
        disk, free_bytes, self._reported = self.disk, None, time.monotonic()
        with contextlib.suppress(OSError):
            free_bytes = shutil.disk_usage(disk.path.parent).free
        if trouble := disk.trouble:
            fate = "SAMPLES ARE BEING LOST" if self._dropping else "Samples wait in memory"
            problem = problem or f"NOT RECORDING to {disk.path} ({trouble}). {fate}; make room on that disk."
        self._child.report(path=str(disk.path), bytes=disk.size_bytes, free_bytes=free_bytes, problem=problem)
        if disk.restored:
            self._child.note(f"{disk.path} was deleted during the run, and has been written again.")
        elapsed_s, grown_bytes = self._reported - self._start[0], disk.size_bytes - self._start[1]
        if elapsed_s > 2 and free_bytes is not None and free_bytes < grown_bytes / elapsed_s * _LOW_SPACE_S:
            self._child.note(
                f"The disk has room for under {_LOW_SPACE_S / 60:g} more minutes of {disk.path}."
            )


def _run_header(child: Child, welcome: Welcome) -> RunHeader:
    began = datetime.datetime.now().astimezone().isoformat(timespec="seconds")
    plan, topics = child.plan, tuple(child.options["hashed"])
    return RunHeader(welcome.run, began, plan.source, welcome.stream, plan.config, topics, versions())


def main(child: Child) -> None:
    with Feed(child.addresses, child.name, child.stopping) as feed:
        try:
            welcome = feed.attach()
            recorder = Recorder(child, welcome)
        except EOFError:
            return
        except OSError as error:
            problem = f"NOT RECORDING to {child.options['path']} ({error.strerror}). Check the folder."
            child.report(problem=problem)
            raise InputError(problem) from None
        child.ready()
        feed.keep_from = welcome.first
        for batch in feed.batches():
            with child.working():
                recorder.take(batch)
            feed.keep_from = min(recorder.disk.safe_frames, feed.keep_from + _MAX_RELEASED)
            small = len(batch.frames) < _SMALL_BATCH[0] and sum(map(len, batch.frames)) < _SMALL_BATCH[1]
            if small and not batch.last:
                time.sleep(_COMMIT_S)
        recorder.close()
