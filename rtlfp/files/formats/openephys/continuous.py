"""The older Open Ephys format: a `.continuous` file for each channel, in records of 1,024 samples."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, choose, read_array
from rtlfp.files.formats.runs import Event, Pages, Runs, counter_runs
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo
from rtlfp.text import decode_label, read_legacy_text

_HEADER_BYTES = _RECORD_SAMPLES = 1024
_RECORD = np.dtype(
    [
        ("tick", "<i8"),
        ("count", "<u2"),
        ("take", "<u2"),
        ("samples", ">i2", _RECORD_SAMPLES),
        ("mark", "u1", 10),
    ]
)
_EVENT = np.dtype(
    [
        ("tick", "<i8"),
        ("at", "<i2"),
        ("type", "u1"),
        ("node", "u1"),
        ("high", "u1"),
        ("line", "u1"),
        ("take", "<u2"),
    ]
)
_TTL = 3
_NAME = re.compile(r"(?P<source>.+?)_(?P<channel>[A-Za-z]*\d+)(?P<experiment>_\d+)?")


def usual_unit(label: str) -> str:
    return "V" if label.startswith(("ADC", "AUX")) else "µV"


def pulses(edges: Iterable[tuple[int, int]]) -> Iterator[tuple[str, int, int]]:
    """The label, start and length of each pulse. A rising edge is +line, and a falling one -line."""
    high: dict[int, int] = {}
    for line, tick in edges:
        if abs(line) in high:
            start = high.pop(abs(line))
            yield f"ttl:{abs(line)}", start, tick - start if line < 0 else 0
        if line > 0:
            high[line] = tick
    yield from ((f"ttl:{line}", start, 0) for line, start in high.items())


class ContinuousRecording(Runs):
    def __init__(self, name: str, files: list[Path], experiment: str) -> None:
        self._files = [file.absolute() for file in files]
        headers = [_header(file) for file in files]
        labels = [header["channel"] for header in headers]
        channels, notes = describe(
            labels, list(map(usual_unit, labels)), gains=[float(h["bitVolts"]) for h in headers]
        )
        rate_hz = float(headers[0]["sampleRate"])
        sizes = {file.stat().st_size - _HEADER_BYTES for file in files}
        records = min(sizes) // _RECORD.itemsize
        cut_off = sizes != {records * _RECORD.itemsize}
        self.info = StreamInfo(name, rate_hz, channels, notes=notes + (CUT_OFF,) * cut_off)
        self.length = records * _RECORD_SAMPLES
        self._pages = Pages(self._load, self.length, len(files), _RECORD_SAMPLES)
        runs = counter_runs(
            lambda start, stop: _records(files[0], start, stop)["tick"], records, _RECORD_SAMPLES
        )
        self.set_runs([(sample, (tick - runs[0][1]) / rate_hz) for sample, tick in runs])
        events = _events(files[0].parent, experiment)
        self.set_events(
            Event(label, (tick - runs[0][1]) / rate_hz, ticks / rate_hz) for label, tick, ticks in events
        )

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._pages.read(start, stop)

    def _load(self, start: int, stop: int) -> np.ndarray:
        span = start // _RECORD_SAMPLES, stop // _RECORD_SAMPLES
        return np.column_stack([_records(file, *span)["samples"].ravel() for file in self._files])


def open_continuous(path: Path, stream: str | None) -> ContinuousRecording:
    """Open all channels of one processor and experiment, given their folder or any file in it."""
    folder = path if path.is_dir() else path.parent
    groups: dict[str, list[Path]] = defaultdict(list)
    for file in sorted(folder.glob("*.continuous"), key=_natural):
        groups["".join(_source(file))].append(file)
    if not groups:
        raise InputError(
            f"{folder} is a folder with no Open Ephys recording in it. Name the recording's file."
        )
    if stream is None and path.suffix == ".continuous":
        stream = "".join(_source(path))
    name, files = choose(path, groups, stream)
    check_channel_count(path, len(files))
    return ContinuousRecording(f"{folder.absolute().name}/{name}", files, _source(files[0])[1])


def _source(file: Path) -> tuple[str, str]:
    found = _NAME.fullmatch(file.stem)
    return (found["source"], found["experiment"] or "") if found else (file.stem, "")


def _natural(file: Path) -> tuple[bool, str]:
    """Electrodes first, and CH2 before CH10."""
    return bool(re.search("_(ADC|AUX)", file.stem)), re.sub(
        r"\d+", lambda number: number[0].zfill(9), file.stem
    )


def _header(path: Path) -> dict[str, str]:
    text = decode_label(read_array(path, 0, np.uint8, _HEADER_BYTES).tobytes())
    return dict(re.findall(r"header\.(\w+) = '?([^';]*)'?;", text))


def _records(path: Path, start: int, stop: int) -> np.ndarray:
    return read_array(path, _HEADER_BYTES + start * _RECORD.itemsize, _RECORD, stop - start)


def _events(folder: Path, experiment: str) -> Iterator[tuple[str, int, int]]:
    for path in sorted(folder.glob("*.events")):
        if "".join(re.findall(r"_\d+$", path.stem)) != experiment:
            continue
        if path.stem.startswith("messages"):
            for tick, text in re.findall(
                r"^\s*(\d{1,18}),? (.+)", read_legacy_text(path)[0].replace("\0", ""), re.MULTILINE
            ):
                if not re.search(r"(?i)software time|start time", text):
                    yield text.strip(), int(tick), 0
        else:
            count = max(0, path.stat().st_size - _HEADER_BYTES) // _EVENT.itemsize
            if count > limits.MAX_FILE_EVENTS:
                raise ValueError(f"it has over {limits.MAX_FILE_EVENTS:,} events")
            events = read_array(path, _HEADER_BYTES, _EVENT, count)
            edges = events[events["type"] == _TTL][["line", "high", "tick"]].tolist()
            yield from pulses(((line + 1) * (1 if high else -1), tick) for line, high, tick in edges)
