"""The binary Open Ephys format: a folder for each stream, with its samples, counter and events."""

import bisect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtlfp.files.formats import npy
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, read_array
from rtlfp.files.formats.openephys.continuous import usual_unit
from rtlfp.files.formats.runs import FileEvent, FlatRecording, check_event_count, counter_runs
from rtlfp.files.formats.triggers import pulses
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo
from rtlfp.text import decode_label, read_legacy_text

Entry = dict[str, Any]  # of structure.oebin


class _NpyColumn:
    """A one-dimensional `.npy` file. After a crash its header still says that it is empty."""

    def __init__(self, path: Path) -> None:
        _, _, self.dtype, self._offset = npy.read_header(path)
        if self.dtype.kind not in "iufS":
            raise ValueError(f"it holds {self.dtype}")
        self._path, self._length = path, (path.stat().st_size - self._offset) // self.dtype.itemsize

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> Any:
        return self.read(index, index + 1)[0]

    def read(self, start: int, stop: int) -> np.ndarray:
        return read_array(self._path, self._offset + start * self.dtype.itemsize, self.dtype, stop - start)


class _BinaryStream:
    """A stream counts its own samples. Only synchronised times in seconds are common to several."""

    def __init__(self, folder: Path, name: str, structure: Entry, entry: Entry) -> None:
        self._folder, self._structure, self._entry, self._notes = folder, structure, entry, list[str]()
        self._rate_hz = float(entry["sample_rate"])
        count = check_channel_count(folder, len(entry["channels"]))
        labels = [str(channel["channel_name"]) for channel in entry["channels"]]
        units = [str(c.get("units") or usual_unit(n)) for c, n in zip(entry["channels"], labels, strict=True)]
        channels, notes = describe(labels, units, gains=[float(c["bit_volts"]) for c in entry["channels"]])
        data = folder / "continuous" / entry["folder_name"] / "continuous.dat"
        length, rest = divmod(data.stat().st_size, 2 * count)
        info = StreamInfo(name, self._rate_hz, channels, notes=notes + (CUT_OFF,) * bool(rest))
        self.recording = FlatRecording(info, data, "<i2", length)
        counter, self._seconds = self._counter(data.parent), self._synchronised(data.parent)
        runs = counter_runs(counter.read, min(length, len(counter)), 1) if counter else [(0, 0)]
        self._first = runs[0][1] if counter else self._stated_start()
        self.recording.set_runs([(sample, (tick - runs[0][1]) / self._rate_hz) for sample, tick in runs])
        self.recording.set_events(e for source in structure.get("events", ()) for e in self._events(source))
        self.recording.add_notes(*dict.fromkeys(self._notes))

    def _column(self, folder: Path, kinds: str, *names: str) -> _NpyColumn | None:
        for path in (path for name in names if (path := folder / f"{name}.npy").is_file()):
            try:
                if (column := _NpyColumn(path)).dtype.kind in kinds:
                    return column
            except (ValueError, TypeError, ZeroDivisionError, EOFError) as error:
                self._notes.append(f"{folder.name}/{path.name} is damaged, and is not used ({error}).")
        return None

    def _counter(self, folder: Path) -> _NpyColumn | None:
        """Sample numbers were called timestamps before version 0.6, which has seconds under that name."""
        return self._column(folder, "iu", "sample_numbers", "timestamps")

    def _synchronised(self, folder: Path) -> _NpyColumn | None:
        """A stream that was not synchronised has -1 or 0 throughout."""
        seconds = self._column(folder, "f", "synchronized_timestamps", "timestamps")
        return seconds if seconds and seconds[len(seconds) - 1] > 0 else None

    def _stated_start(self) -> int | None:
        """The first sample number by sync_messages.txt, if only one stream there has this rate."""
        path = self._folder / "sync_messages.txt"
        text = read_legacy_text(path)[0] if path.is_file() else ""
        older = re.findall(r"start time: (\d+)@(\d+)(?:\.\d+)?Hz", text)
        newer = [found[::-1] for found in re.findall(r"@ (\d+)(?:\.\d+)? Hz: (\d+)", text)]
        starts = {int(start) for start, rate in older + newer if int(rate) == int(self._rate_hz)}
        return starts.pop() if len(starts) == 1 else None

    def _events(self, source: Entry) -> Iterator[FileEvent]:
        folder = self._folder / "events" / source["folder_name"]
        if not (values := self._column(folder, "iuS", "text", "states", "channel_states")):
            return
        check_event_count(len(values))
        times = self._times(source, folder, len(values))
        pairs = zip(values.read(0, len(values)).tolist(), times, strict=False)
        if values.dtype.kind == "S":
            yield from (FileEvent(decode_label(text), time) for text, time in pairs)
        else:
            found = pulses(pairs, self.recording.length / self._rate_hz)
            yield from (FileEvent(f"ttl:{line}", time, duration_s) for line, time, duration_s in found)

    def _times(self, source: Entry, folder: Path, count: int) -> list[float]:
        """Events count in the samples of their own stream; messages in those of the first or the main one."""
        streams = self._structure["continuous"]
        owners = [other for other in streams if source["folder_name"].startswith(other["folder_name"])]
        own = self._entry is (owners or streams)[0]
        own &= float(source.get("sample_rate", self._rate_hz)) == self._rate_hz
        counter, seconds = self._counter(folder), self._synchronised(folder)
        certain = own and (bool(owners) or len(streams) == 1)
        if seconds and self._seconds and not (certain and counter and self._first is not None):
            return [
                self._stamp(time, self._seconds)
                for time in seconds.read(0, min(count, len(seconds))).tolist()
            ]
        if own and counter and self._first is not None:
            return ((counter.read(0, min(count, len(counter))) - float(self._first)) / self._rate_hz).tolist()
        cause = (
            "sample_numbers.npy or timestamps.npy is missing" if own else "the streams were not synchronised"
        )
        self._notes.append(f"The events of {source['folder_name'].strip('/')} are left out, since {cause}.")
        return []

    def _stamp(self, time: float, seconds: _NpyColumn) -> float:
        """A synchronised time on this stream's clock."""
        sample = max(0, bisect.bisect_right(seconds, time, hi=min(len(seconds), self.recording.length)) - 1)
        return float(self.recording.stamps(sample, sample + 1)[0] + time - seconds[sample])


def open_binary(folder: Path, name: str, structure: Entry, entry: Entry) -> FlatRecording:
    return _BinaryStream(folder, name, structure, entry).recording
