"""BrainVision: a `.vhdr` header, a `.vmrk` marker file and the samples. A V-Amp has `.ahdr`."""

import itertools
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import IO

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, in_order, native
from rtlfp.files.formats.runs import FlatRecording
from rtlfp.files.formats.spool import Spool
from rtlfp.files.numbers import is_number
from rtlfp.model.channels import describe
from rtlfp.model.stream import Channel, Marker, StreamInfo
from rtlfp.text import read_legacy_text

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4", "IEEE_FLOAT_64": "f8"}


class _PaddedRecording(FlatRecording):
    """A V-Amp stores one more column than its header lists."""

    def read(self, start: int, stop: int) -> np.ndarray:
        count, width = max(0, min(stop, self.length) - start), len(self.info.channels) + 1
        return native(self._items(start * width, count * width).reshape(count, width)[:, :-1])


def open_brainvision(path: Path) -> FlatRecording:
    if path.suffix.casefold() not in (".vhdr", ".ahdr"):
        path = path.with_suffix(".ahdr" if path.with_suffix(".ahdr").is_file() else ".vhdr")
    sections = _sections(path)
    common = sections.get("common infos", {})
    if not {"numberofchannels", "samplinginterval"} <= common.keys():
        raise InputError(f"{path} gives no channel count or sampling interval. Give a BrainVision header.")
    if common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise InputError(f"{path} does not hold a time series. Export the signal itself.")
    count = check_channel_count(path, int(common["numberofchannels"]))
    channels, notes = _channels(sections.get("channel infos", {}), count)
    info = StreamInfo(path.name, 1e6 / _number(common["samplinginterval"]), channels, notes=notes)
    data = _companion(path, common.get("datafile", ""), ".eeg")
    by_channel = common.get("dataorientation", "").upper() == "VECTORIZED"
    stated = int(common.get("datapoints") or 0)
    if common.get("dataformat", "BINARY").upper() == "ASCII":
        spool = Spool(partial(_convert, data.absolute(), sections.get("ascii infos", {}), count, by_channel))
        length = spool.result if by_channel else max(stated, spool.result)
        recording = FlatRecording.of_matrix(info, spool, float, 0, length, spool.size // 8, by_channel)
    else:
        padded = path.suffix.casefold() == ".ahdr"
        recording = _open_binary(info, data, sections.get("binary infos", {}), stated, by_channel, padded)
    if common.get("markerfile"):
        _add_markers(recording, _companion(path, common["markerfile"], ".vmrk"))
    return recording


def _open_binary(
    info: StreamInfo, data: Path, binary: dict[str, str], stated: int, by_channel: bool, padded: bool
) -> FlatRecording:
    if (kind := binary.get("binaryformat", "INT_16").upper()) not in _TYPES:
        raise InputError(f"{data} holds {kind[:40]}. Export it as IEEE_FLOAT_32 or INT_16.")
    dtype = np.dtype((">" if binary.get("usebigendianorder", "").upper() == "YES" else "<") + _TYPES[kind])
    offset, count = int(binary.get("dataoffset", 0)), len(info.channels)
    size = max(0, data.stat().st_size - offset - int(binary.get("trailersize", 0)))
    padded &= size != stated * count * dtype.itemsize
    length, rest = divmod(size, (count + padded) * dtype.itemsize)
    if by_channel:
        if rest and not stated:
            raise InputError(f"{data} is cut off, and its channels cannot be told apart. Copy it again.")
        return FlatRecording.of_matrix(
            info, data, dtype, offset, stated or length, size // dtype.itemsize, True
        )
    recording = (_PaddedRecording if padded else FlatRecording)(info, data, dtype, length, offset)
    recording.add_notes(*[CUT_OFF] * bool(rest or length < stated))
    return recording


def _convert(data: Path, layout: dict[str, str], count: int, by_channel: bool, out: IO[bytes]) -> int:
    """Write samples that are text as floats, and return their number. A line is a sample or a channel."""
    skipped, length, width = int(layout.get("skipcolumns") or 0), 0, 0 if by_channel else count
    with data.open(encoding="utf-8-sig", errors="replace") as file:
        for number, line in itertools.islice(enumerate(file, 1), int(layout.get("skiplines") or 0), None):
            cells = line.replace(",", "." if layout.get("decimalsymbol") == "," else " ").split()
            if not cells:
                continue
            # A label before the values may have spaces in it.
            cells = cells[-width:] if skipped and width and len(cells) > width else cells[skipped:]
            while skipped and not width and cells and not is_number(cells[0]):
                del cells[0]
            width = width or len(cells)
            if len(cells) < width and not line.endswith("\n"):
                cells = cells[:-1]  # the file is cut off, perhaps within a number
            elif len(cells) != width:
                raise InputError(f"{data}, line {number}: {len(cells)} values, not {width}. Export it again.")
            out.write(np.array(cells, float).tobytes())
            length += 1
    return width if by_channel else length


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
