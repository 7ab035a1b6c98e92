"""BrainVision: a `.vhdr` header, a `.vmrk` marker file and binary samples."""

from pathlib import Path, PureWindowsPath

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, in_order
from rtlfp.files.formats.runs import FlatRecording
from rtlfp.model.channels import describe
from rtlfp.model.stream import Channel, Marker, StreamInfo
from rtlfp.text import read_legacy_text

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4", "IEEE_FLOAT_64": "f8"}


def open_brainvision(path: Path) -> FlatRecording:
    if path.suffix.casefold() != ".vhdr":
        path = path.with_suffix(".vhdr")
    sections = _sections(path)
    common, binary = sections.get("common infos", {}), sections.get("binary infos", {})
    if not {"numberofchannels", "samplinginterval"} <= common.keys():
        raise InputError(f"{path} gives no channel count or sampling interval. Give a BrainVision header.")
    kind = (common.get("dataformat", "BINARY").upper(), common.get("datatype", "TIMEDOMAIN").upper())
    if kind != ("BINARY", "TIMEDOMAIN") or binary.get("binaryformat", "INT_16").upper() not in _TYPES:
        raise InputError(f"{path} does not hold a binary time series. Export it as IEEE_FLOAT_32 or INT_16.")
    order = ">" if binary.get("usebigendianorder", "").upper() == "YES" else "<"
    dtype = np.dtype(order + _TYPES[binary.get("binaryformat", "INT_16").upper()])
    count = check_channel_count(path, int(common["numberofchannels"]))
    channels, notes = _channels(sections.get("channel infos", {}), count)

    data = _companion(path, common.get("datafile", ""), ".eeg")
    offset = int(binary.get("dataoffset", 0))
    size = data.stat().st_size - offset - int(binary.get("trailersize", 0))
    length, rest = divmod(max(0, size), count * dtype.itemsize)
    stated = int(common.get("datapoints") or 0) or length
    if rest or length < stated:
        notes += (CUT_OFF,)
    stride = stated if common.get("dataorientation", "").upper() == "VECTORIZED" else 0
    if stride:
        if rest and not common.get("datapoints"):
            raise InputError(f"{data} is cut off, and its channels cannot be told apart. Copy it again.")
        length = max(0, min(stated, size // dtype.itemsize - (count - 1) * stated))

    info = StreamInfo(path.name, 1e6 / _number(common["samplinginterval"]), channels, notes=notes)
    recording = FlatRecording(info, data, dtype, length, offset, stride)
    if common.get("markerfile"):
        _add_markers(recording, _companion(path, common["markerfile"], ".vmrk"))
    return recording


def _sections(path: Path) -> dict[str, dict[str, str]]:
    """The keys of each section, in lower case, up to the free text at the end."""
    sections: dict[str, dict[str, str]] = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, read_legacy_text(path, limits.MAX_HEADER_BYTES)[0].split("\n")):
        if line.casefold() == "[comment]":
            break
        if line.startswith("["):
            entries = sections.setdefault(line.strip("[]").casefold(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            entries[key.strip().casefold()] = value.strip()
    return sections


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _fields(entry: str, count: int) -> list[str]:
    return [field.replace(r"\1", ",").strip() for field in (entry.split(",") + [""] * count)[:count]]


def _channels(entries: dict[str, str], count: int) -> tuple[tuple[Channel, ...], tuple[str, ...]]:
    labels, _, gains, units = zip(
        *(_fields(entries.get(f"ch{n + 1}", ""), 4) for n in range(count)), strict=True
    )
    return describe(labels, [unit or "µV" for unit in units], gains=[float(gain or 1) for gain in gains])


def _companion(header: Path, name: str, suffix: str) -> Path:
    """The file that the header names, or else its namesake: renaming leaves the old names inside."""
    named = header.parent / PureWindowsPath(name.replace("$b", header.stem)).name
    renamed = header.with_suffix(named.suffix if name else suffix)
    return named if name and (named.is_file() or not renamed.is_file()) else renamed


def _add_markers(recording: FlatRecording, path: Path) -> None:
    if not path.is_file():
        recording.add_notes(f"{path.name} is missing, so the recording has no markers.")
        return
    rate_hz, markers, firsts = recording.info.rate_hz, [], {0}
    for entry in _sections(path).get("marker infos", {}).values():
        kind, text, position, size = _fields(entry, 4)
        if not position.isdecimal() or (sample := max(0, int(position) - 1)) >= recording.length:
            continue  # the half-written last line of a crashed recording, or past its end
        if kind == "New Segment":
            firsts.add(sample)
        else:
            points = int(size or 1)
            markers.append(
                Marker(text or kind, sample, sample / rate_hz, points / rate_hz if points > 1 else 0.0)
            )
    recording.set_runs([(first, first / rate_hz) for first in sorted(firsts)])
    recording.markers = in_order(markers)
