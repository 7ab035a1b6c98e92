"""Write one recording, and tell how it fares."""

import contextlib
import datetime
import shutil
import tempfile
import time
from io import FileIO
from pathlib import Path

from rtlfp.errors import InputError
from rtlfp.files.formats.xdf.layout import RunHeader, versions
from rtlfp.model import wire
from rtlfp_services.recorder.disk import Disk, rescue_folders
from rtlfp_services.recorder.event_log import EventLog
from rtlfp_services.recorder.files import Checkpoint, open_for
from rtlfp_services.supervision.child import Child
from rtlfp_services.transport.feed import FileStart, Welcome

_MAX_WAITING_BYTES = 2**30  # that are held for a disk that is full
_LOW_SPACE_S = 600.0


class FileWriter:
    """Commits each batch of frames, from the loop's frame number `frames` on."""

    def __init__(self, child: Child, welcome: Welcome, start: FileStart, frames: int) -> None:
        self._child, self._rate_hz, self._first = child, welcome.stream.rate_hz, start.sample
        self._key, self._ended = f"{welcome.run} {start.sample}", False
        child.send(unfinished={self._key: start.path})
        self._elsewhere = ""  # why the file is not where it was asked for
        file, checkpoint = self._open(Path(start.path or ""), welcome.run)
        self._frames = checkpoint.frames or frames  # the number of the next one that is due
        self.disk = Disk(file, self._frames)
        header = _run_header(child, welcome, start.sample)
        self._event_log = EventLog(header, child.options["in_full"], checkpoint, start.time or 0.0)
        self._dropping = False
        self._start = time.monotonic(), self.disk.size_bytes
        if checkpoint.streams:
            self._event_log.log(kind="resumed", sample=checkpoint.samples)
        child.send(unfinished={self._key: str(self.disk.path)})
        child.note(f"Recording to {self.disk.path}.")

    def _open(self, path: Path, run: str) -> tuple[FileIO, Checkpoint]:
        """Mid-run it is too late to refuse, so the file goes to the nearest folder that takes it."""
        others = [*path.parents[1:-1], *(Path(each or tempfile.gettempdir()) for each in rescue_folders())]
        for folder in [path.parent, *(others if self._first else ())]:
            try:
                return open_for(folder / path.name, run, self._first)
            except OSError as error:
                self._elsewhere = self._elsewhere or f"NOT RECORDING to {path} ({error.strerror})."
        self._child.report(problem=(problem := f"{self._elsewhere} Check the folder."))
        raise InputError(problem)

    def take(self, first: int, frames: list[bytes]) -> None:
        self._dropping = self.disk.waiting_bytes > _MAX_WAITING_BYTES / (2 if self._dropping else 1)
        if not self._dropping:
            if first > self._frames:
                self._note_loss(first - self._frames)
            for frame in frames[max(0, self._frames - first) :]:
                self._take_frame(frame)
            self._frames = max(self._frames, first + len(frames))
            self.disk.put(self._event_log.commit(self._frames), self._frames)

    def end(self, *, continues: bool) -> None:
        """No frame follows. The run `continues` if it has not ended too."""
        if not self._dropping:
            self._event_log.log(kind="end", sample=self._event_log.samples, continues=continues)
            self.disk.put(self._event_log.commit(self._frames), self._frames)
            self._ended = True

    def close(self) -> None:
        disk = self.disk
        disk.put(self._event_log.footers(), self._frames)
        disk.close()
        if disk.waiting_bytes:
            self.report(f"{disk.path} LACKS ITS END ({disk.trouble}). {self._rescue()}")
        else:
            self.report()
            self._child.send(unfinished={self._key: None if self._ended else str(disk.path)})
            self._child.note(
                f"Recorded {(self._event_log.samples - self._first) / self._rate_hz:.1f} s to {disk.path}."
            )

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

    def report(self, problem: str | None = None) -> None:
        disk, free_bytes = self.disk, None
        with contextlib.suppress(OSError):
            free_bytes = shutil.disk_usage(disk.path.parent).free
        if trouble := disk.trouble:
            fate = "SAMPLES ARE BEING LOST" if self._dropping else "Samples wait in memory"
            problem = problem or f"NOT RECORDING to {disk.path} ({trouble}). {fate}; make room on that disk."
        if self._elsewhere:
            problem = problem or f"{self._elsewhere} The samples go to {disk.path}; rotate to another folder."
        self._child.report(path=str(disk.path), bytes=disk.size_bytes, free_bytes=free_bytes, problem=problem)
        if disk.restored:
            self._child.note(f"{disk.path} was deleted during the run, and has been written again.")
        elapsed_s, grown_bytes = time.monotonic() - self._start[0], disk.size_bytes - self._start[1]
        if elapsed_s > 2 and free_bytes is not None and free_bytes < grown_bytes / elapsed_s * _LOW_SPACE_S:
            self._child.note(
                f"The disk has room for under {_LOW_SPACE_S / 60:g} more minutes of {disk.path}."
            )


def _run_header(child: Child, welcome: Welcome, first: int) -> RunHeader:
    began = datetime.datetime.now().astimezone().isoformat(timespec="seconds")
    plan, topics = child.plan, tuple(child.options["hashed"])
    return RunHeader(welcome.run, began, plan.source, welcome.stream, plan.config, topics, versions(), first)
