"""Open Ephys: the binary format here, and the older one with a file for each channel in `continuous`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtlfp import limits
from rtlfp.files.formats import npy
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, choose, read_array
from rtlfp.files.formats.openephys import continuous
from rtlfp.files.formats.runs import Event, FlatRecording, Runs, counter_runs
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo
from rtlfp.text import decode_label, read_legacy_text

STRUCTURE = "structure.oebin"


def _structures(folder: Path) -> list[Path]:
    """Those of a recording, an experiment, a record node or a whole session."""
    levels = ("", "recording*/", "experiment*/recording*/", "*/experiment*/recording*/")
    return [file for level in levels for file in sorted(folder.glob(level + STRUCTURE))]


def open_openephys(path: Path, *, stream: str | None) -> Runs:
    structures = [path] if path.suffix.casefold() == ".oebin" else _structures(path) if path.is_dir() else []
    if not structures:
        return continuous.open_continuous(path, stream)
    streams = {}
    for file in structures:
        structure = json.loads(read_legacy_text(file, limits.MAX_HEADER_BYTES)[0])
        prefix = f"{file.parent.relative_to(path).as_posix()}/" if len(structures) > 1 else ""
        for entry in structure["continuous"]:
            streams[prefix + str(entry["folder_name"]).strip("/")] = file.parent, structure, entry
    name, (folder, structure, entry) = choose(path, streams, stream)
    return _open_binary(folder, name, structure, entry)


def _open_binary(folder: Path, name: str, structure: dict[str, Any], entry: dict[str, Any]) -> Runs:
    count, rate_hz = check_channel_count(folder, len(entry["channels"])), float(entry["sample_rate"])
    labels = [str(channel["channel_name"]) for channel in entry["channels"]]
    channels, notes = describe(
        labels,
        [
            str(c.get("units") or continuous.usual_unit(label))
            for c, label in zip(entry["channels"], labels, strict=True)
        ],
        gains=[float(channel["bit_volts"]) for channel in entry["channels"]],
    )
    data = folder / "continuous" / entry["folder_name"] / "continuous.dat"
    length, rest = divmod(data.stat().st_size, 2 * count)
    info = StreamInfo(name, rate_hz, channels, notes=notes + (CUT_OFF,) * bool(rest))
    recording, counter = FlatRecording(info, data, "<i2", length), _counter(data.parent)
    runs = counter_runs(counter.read, min(length, counter.length), 1) if counter else [(0, 0)]
    recording.set_runs([(sample, (tick - runs[0][1]) / rate_hz) for sample, tick in runs])
    recording.set_events(
        Event(label, (tick - runs[0][1]) / rate_hz, ticks / rate_hz)
        for source in structure.get("events", ())
        if float(source.get("sample_rate", rate_hz)) == rate_hz and _shares_clock(source, entry, structure)
        for label, tick, ticks in _events(folder / "events" / source["folder_name"])
    )
    return recording


def _shares_clock(source: dict[str, Any], entry: dict[str, Any], structure: dict[str, Any]) -> bool:
    """Events count in the samples of their own stream; messages in those of the first."""
    owners = [
        other for other in structure["continuous"] if source["folder_name"].startswith(other["folder_name"])
    ]
    return entry is (owners or structure["continuous"])[0]


class _Column:
    """A one-dimensional `.npy` file. After a crash its header still says that it is empty."""

    def __init__(self, path: Path) -> None:
        _, _, self.dtype, self._offset = npy.read_header(path)
        if self.dtype.kind not in "iufS":
            raise ValueError(f"{path.name} holds {self.dtype}")
        self._path, self.length = path, (path.stat().st_size - self._offset) // self.dtype.itemsize

    def read(self, start: int, stop: int) -> np.ndarray:
        return read_array(self._path, self._offset + start * self.dtype.itemsize, self.dtype, stop - start)


def _column(folder: Path, *names: str) -> _Column | None:
    return next((_Column(file) for name in names if (file := folder / f"{name}.npy").is_file()), None)


def _counter(folder: Path) -> _Column | None:
    """Sample numbers were called timestamps before version 0.6, which has seconds under that name."""
    column = _column(folder, "sample_numbers", "timestamps")
    return column if column and column.dtype.kind in "iu" else None


def _events(folder: Path) -> Iterator[tuple[str, int, int]]:
    counter, values = _counter(folder), _column(folder, "text", "states", "channel_states")
    if counter and values:
        count = min(counter.length, values.length)
        if count > limits.MAX_FILE_EVENTS:
            raise ValueError(f"it has over {limits.MAX_FILE_EVENTS:,} events")
        pairs = zip(values.read(0, count).tolist(), counter.read(0, count).tolist(), strict=True)
        if values.dtype.kind == "S":
            yield from ((decode_label(text), tick, 0) for text, tick in pairs)
        else:
            yield from continuous.pulses(pairs)
