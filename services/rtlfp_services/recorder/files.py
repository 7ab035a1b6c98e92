"""Find the file that a run is recorded in, or begin one. No other file is ever changed."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import FileIO
from pathlib import Path

from rtlfp.files.formats.xdf import layout
from rtlfp.files.formats.xdf.index import Index
from rtlfp.files.formats.xdf.reader import run_header
from rtlfp.files.formats.xdf.recorded import own_streams
from rtlfp.files.formats.xdf.stream import Stream


@dataclass(frozen=True)
class Checkpoint:
    """How far a file has come, at its last commit."""

    frames: int = 0  # the number of the loop's next frame
    samples: int = 0  # of the run
    streams: dict[str, Stream] = field(default_factory=dict)


def _names(path: Path) -> Iterator[Path]:
    yield path
    for number in itertools.count(2):
        yield path.with_stem(f"{path.stem}_{number}")


def create(path: Path) -> FileIO:
    """Open the first of F.xdf, F_2.xdf, F_3.xdf and so on that does not exist."""
    names = _names(path)
    while True:
        try:
            return FileIO(next(names), "x+")
        except FileExistsError:
            continue


def open_for(path: Path, run_id: str, first_sample: int) -> tuple[FileIO, Checkpoint]:
    """The file that a predecessor began at this sample of this run, at its last commit; or else a new one."""
    for name in itertools.takewhile(os.path.lexists, _names(path)):
        run = run_header(name) if name.is_file() else None
        if run and (run.id, run.first_sample) == (run_id, first_sample) and (found := _resume(name)):
            return found
    return create(path), Checkpoint()


def _resume(path: Path) -> tuple[FileIO, Checkpoint] | None:
    """What follows the last commit is cut off, since the loop still holds its frames."""
    index = Index(path)
    if index.damage or not (commits := own_streams(index).get(layout.COMMITS)):
        return None
    frames, samples = commits.numbers(len(commits) - 1, len(commits))[1][0].tolist()
    file, size = FileIO(path, "r+"), commits.offsets[-1] + commits.sizes[-1]
    if file.seek(0, os.SEEK_END) > size:
        file.truncate(file.seek(size))
        index = Index(path)
    return file, Checkpoint(frames, samples, own_streams(index))
