"""The older Open Ephys format: a `.continuous` file for each channel, in records of 1,024 samples."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from rtlfp.errors import InputError
from rtlfp.files.formats.common import SCAN_BYTES, check_channel_count, choose, natural_key, read_array
from rtlfp.files.formats.runs import FileEvent, check_event_count
from rtlfp.files.formats.tracks import Track, TrackRecording, record_blocks
from rtlfp.files.formats.triggers import pulses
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
_MARK = bytes([*range(9), 255])  # ends every record
_TTL = 3
_NAME = re.compile(r"(?P<source>.+?)_(?P<channel>[A-Za-z]*\d+)(?P<experiment>_\d+)?")


def usual_unit(label: str) -> str:
    return "V" if label.startswith(("ADC", "AUX")) else "µV"


def _track(path: Path, rate_hz: float) -> Track:
    """Some converters write no marks, so they count only in a file with one near its start."""
    with path.open("rb") as file:
        marked = _MARK in file.read(_HEADER_BYTES + 4 * _RECORD.itemsize)

    def parse(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole = (records["mark"] == tuple(_MARK)).all(axis=1) & (records["count"] > 0) | (not marked)
        return whole * _RECORD_SAMPLES, records["tick"] / rate_hz

    blocks = record_blocks(path, _HEADER_BYTES, _RECORD, rate_hz, parse, partial(_next_record, path))
    return Track(path, ">i2", rate_hz, blocks)


def _next_record(path: Path, damaged: int) -> int:
    """The offset of the first whole record that begins after the start of a damaged one."""
    start, size = damaged + 1, 4 * _RECORD.itemsize
    with path.open("rb") as file:
        while True:
            file.seek(start)
            content = file.read(size)
            for mark in re.finditer(re.escape(_MARK), content):
                at = mark.end() - _RECORD.itemsize
                if at >= 0 and np.frombuffer(content, _RECORD, 1, at)["count"][0] == _RECORD_SAMPLES:
                    return start + at
            if len(content) < size:
                return start + len(content)
            start, size = start + size - _RECORD.itemsize, SCAN_BYTES


def _open(name: str, files: list[Path], experiment: str) -> TrackRecording:
    headers = [_header(file) for file in files]
    labels, rate_hz = [header["channel"] for header in headers], float(headers[0]["sampleRate"])
    channels, notes = describe(
        labels, list(map(usual_unit, labels)), gains=[float(h["bitVolts"]) for h in headers]
    )
    info = StreamInfo(name, rate_hz, channels, notes=notes)
    recording = TrackRecording(info, [_track(file, rate_hz) for file in files])
    recording.set_events(
        FileEvent(label, tick / rate_hz - recording.origin_s, ticks / rate_hz)
        for label, tick, ticks in _events(files[0].parent, experiment, recording.length)
    )
    return recording


def open_continuous(path: Path, stream: str | None) -> TrackRecording:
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
    return _open(f"{folder.absolute().name}/{name}", files, _source(files[0])[1])


def _source(file: Path) -> tuple[str, str]:
    found = _NAME.fullmatch(file.stem)
    return (found["source"], found["experiment"] or "") if found else (file.stem, "")


def _natural(file: Path) -> tuple[bool, str]:
    """Electrodes first, and CH2 before CH10."""
    return bool(re.search("_(ADC|AUX)", file.stem)), natural_key(file.stem)


def _header(path: Path) -> dict[str, str]:
    text = decode_label(read_array(path, 0, np.uint8, _HEADER_BYTES).tobytes())
    header = dict(re.findall(r"header\.(\w+) = '?([^';]*)'?;", text))
    if missing := {"channel", "sampleRate", "bitVolts"} - header.keys():
        raise InputError(f"The header of {path} lacks {min(missing)}. Copy it again, or move it away.")
    return header


def _events(folder: Path, experiment: str, length: int) -> Iterator[tuple[str, float, float]]:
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
            check_event_count(count)
            events = read_array(path, _HEADER_BYTES, _EVENT, count)
            edges = events[events["type"] == _TTL][["line", "high", "tick"]].tolist()
            found = pulses((((line + 1) * (1 if high else -1), tick) for line, high, tick in edges), length)
            yield from ((f"ttl:{line}", tick, ticks) for line, tick, ticks in found)
