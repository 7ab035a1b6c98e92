"""Blackrock's `.ns1` to `.ns9`, versions 2.1 to 3.0, with the events of the `.nev` beside them.

Ripple writes the same, and also `.nf1` to `.nf9`, which hold floats.

neo drops the last sample of 2.1, makes every block a segment, and cannot open a file that a crash cut off.
"""

import dataclasses
import re
import struct
from collections import Counter
from pathlib import Path

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, choose, read_array
from rtlfp.files.formats.nsx.blocks import BlockRecording
from rtlfp.files.formats.nsx.epochs import align
from rtlfp.files.formats.nsx.nev import Nev, read_nev
from rtlfp.files.formats.runs import FlatRecording, SegmentedRecording
from rtlfp.model.channels import describe
from rtlfp.model.stream import Channel, StreamInfo
from rtlfp.text import decode_label

BASE_RATE_HZ = 30_000

_HEADER_21 = struct.Struct("<24xII")
_HEADER = struct.Struct("<8xBxI272xII16xI")
_CHANNEL = struct.Struct("<2xH16s2x4h16s20x")
_FRONT_END = 128  # analog inputs are numbered from here on, or from 256 on larger systems
_ANALOG_INPUTS = 16
_RIPPLE_FRONT_END = 10_240
_FLOATS = b"NEUCDFLT"
_ANALOG_STEP_UV = 30  # an analog input has 153, and an electrode 0.25


def open_nsx(path: Path, *, stream: str | None) -> SegmentedRecording:
    siblings = {
        file.suffix.casefold()[1:]: file
        for file in sorted(path.parent.iterdir())
        if file.stem == path.stem and re.fullmatch(r"\.(nev|n[sf][1-9])", file.suffix.casefold())
    }
    nev_path = siblings.pop("nev", None)
    if path.suffix.casefold() == ".nev" and not siblings:
        raise _no_signal(path)
    if path.suffix.casefold() == ".nev" or stream is not None:
        _, path = choose(path, siblings, stream)
    nev, notes = _nev_beside(nev_path)
    if path.stat().st_size < _HEADER_21.size:
        raise ValueError("it ends within its header")
    magic = read_array(path, 0, "S8", 1)[0]
    if magic not in (b"NEURALSG", b"NEURALCD", b"BRSMPGRP", _FLOATS):
        raise ValueError("it does not begin like an NSx file")
    recording = _open_21(path, nev) if magic == b"NEURALSG" else _open_blocks(path, magic == _FLOATS)
    recording.add_notes(*notes)
    if nev and recording.length:
        origin = (recording.origin, recording.clock_hz) if isinstance(recording, BlockRecording) else ()
        recording.set_events(align(recording, nev, *origin))
    return recording


def _no_signal(path: Path) -> InputError:
    kinds = Counter(event.label.startswith(("digital:", "serial:")) for event in read_nev(path).events)
    return InputError(
        f"{path} holds {kinds[True]} digital events and {kinds[False]} comments, but no continuous signal. "
        f"Give the NSx file of this recording, such as {path.stem}.ns2."
    )


def _nev_beside(path: Path | None) -> tuple[Nev | None, tuple[str, ...]]:
    if path is None:
        return None, ("No .nev file lies beside the signal, so it has no digital events or comments.",)
    try:
        nev = read_nev(path)
    except (ValueError, OSError) as error:
        return None, (f"The events of {path.name} are not used: {str(error).rstrip('.')}.",)
    return nev, (f"{path.name} is cut off. All events that are whole were read.",) * nev.cut_off


def _info(
    path: Path, period: int, channels: tuple[Channel, ...], analog: list[bool], notes: tuple[str, ...]
) -> StreamInfo:
    """Analog inputs beside an array carry force and the like. Alone, they are the signal."""
    if all(analog):
        notes += (
            "The file has analog inputs only. They are taken as electrodes unless --channels picks some.",
        )
    channels = tuple(
        dataclasses.replace(channel, electrode=all(analog) or (channel.electrode and not is_analog))
        for channel, is_analog in zip(channels, analog, strict=True)
    )
    return StreamInfo(path.name, BASE_RATE_HZ / period, channels, notes=notes)


def _open_21(path: Path, nev: Nev | None) -> SegmentedRecording:
    """Version 2.1 has no labels, stamps or scale. The scale is in the NEV."""
    period, count = _HEADER_21.unpack(read_array(path, 0, np.uint8, _HEADER_21.size).tobytes())
    numbers = read_array(path, _HEADER_21.size, "<u4", check_channel_count(path, count)).tolist()
    steps = nev.microvolts if nev else {}
    analog = [number > _FRONT_END and max(numbers) <= _FRONT_END + _ANALOG_INPUTS for number in numbers]
    channels, notes = describe(
        [
            f"ainp{n - _FRONT_END}" if is_analog else f"chan{n}"
            for n, is_analog in zip(numbers, analog, strict=True)
        ],
        ["µV" if number in steps else "" for number in numbers],
        gains=[steps.get(number, 1.0) for number in numbers],
        numbers=numbers,
    )
    offset = _HEADER_21.size + 4 * count
    length, rest = divmod(path.stat().st_size - offset, 2 * count)
    info = _info(path, period, channels, analog, notes + (CUT_OFF,) * bool(rest))
    return FlatRecording(info, path, "<i2", length, offset)


def _open_blocks(path: Path, floats: bool) -> SegmentedRecording:
    major, header_bytes, period, clock_hz, count = _HEADER.unpack(
        read_array(path, 0, np.uint8, _HEADER.size).tobytes()
    )
    size = check_channel_count(path, count) * _CHANNEL.size
    if not (clock_hz and _HEADER.size + size <= header_bytes <= limits.MAX_HEADER_BYTES):
        raise ValueError("the sizes in its header are impossible")
    rows = list(_CHANNEL.iter_unpack(read_array(path, _HEADER.size, np.uint8, size).tobytes()))
    numbers, labels, stored_low, stored_high, low, high, units = zip(*rows, strict=True)
    spans = np.subtract(high, low), np.subtract(stored_high, stored_low)
    gains = np.divide(*spans, out=np.ones(count), where=np.all(spans, axis=0))
    channels, notes = describe(
        [decode_label(label) or f"chan{number}" for label, number in zip(labels, numbers, strict=True)],
        [decode_label(unit) for unit in units],
        gains=gains.tolist(),
        offsets=np.where(np.all(spans, axis=0), low - gains * stored_low, 0).round(9).tolist(),
        numbers=numbers,
    )
    analog = [
        number > _RIPPLE_FRONT_END or (number > _FRONT_END and abs(channel.gain) > _ANALOG_STEP_UV)
        for number, channel in zip(numbers, channels, strict=True)
    ]
    info, tick_bytes = _info(path, period, channels, analog, notes), 8 if major >= 3 and not floats else 4
    return BlockRecording(info, path, header_bytes, tick_bytes, clock_hz, "<f4" if floats else "<i2")
