"""Blackrock's `.nev`: digital inputs and comments. Spikes serve only to show where the clock restarted."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtlfp import limits
from rtlfp.files.formats.common import SCAN_BYTES, read_array
from rtlfp.files.formats.runs import check_event_count
from rtlfp.text import decode_label

_HEADER = struct.Struct("<8sBB2xIII20x32s256xI")
_EXTENSION = np.dtype(
    {
        "names": ["kind", "id", "nanovolts"],
        "formats": ["S8", "<u2", "<u2"],
        "offsets": [0, 8, 12],
        "itemsize": 32,
    }
)
_DIGITAL, _LAST_SPIKE, _COMMENT = 0, 2048, 0xFFFF
_SERIAL, _SMA = 0x80, 0x1E  # the reasons for a digital packet; only Ripple has SMA inputs
_FALLING = "sma:low"
_OVERFLOWED_NANOVOLTS = {21516: 152592.547}  # the step of the analog inputs does not fit its field
_RESTART_COMMENT = "critical load restart"
_RESTART_S = 0.5  # packets come out of order by less


@dataclass(frozen=True, slots=True)
class NevEvent:
    label: str
    tick: int
    epoch: int  # how often the clock had restarted


@dataclass(frozen=True)
class Nev:
    clock_hz: int
    microvolts: dict[int, float]  # each channel's step
    events: list[NevEvent]
    epochs: int
    cut_off: bool


def read_nev(path: Path) -> Nev:
    head = read_array(path, 0, np.uint8, _HEADER.size).tobytes()
    magic, major, _, header_bytes, packet_bytes, clock_hz, program, extensions = _HEADER.unpack(head)
    if magic not in (b"NEURALEV", b"BREVENTS"):
        raise ValueError("it does not begin like a NEV file")
    tick_bytes = 8 if major >= 3 else 4
    fits = _HEADER.size + extensions * _EXTENSION.itemsize <= header_bytes <= limits.MAX_HEADER_BYTES
    if not (fits and clock_hz and tick_bytes + 6 <= packet_bytes <= 2**16):
        raise ValueError("the sizes in its header are impossible")
    microvolts = {
        number: _OVERFLOWED_NANOVOLTS.get(nanovolts, nanovolts) / 1000
        for kind, number, nanovolts in read_array(path, _HEADER.size, _EXTENSION, extensions).tolist()
        if kind == b"NEUEVWAV" and nanovolts
    }
    packet = np.dtype(
        [("tick", f"<u{tick_bytes}"), ("id", "<u2"), ("body", "u1", packet_bytes - tick_bytes - 2)]
    )
    count, rest = divmod(path.stat().st_size - header_bytes, packet_bytes)
    events, epochs = _events(path, header_bytes, packet, count, _RESTART_S * clock_hz, b"Trellis" in program)
    return Nev(clock_hz, microvolts, events, epochs, cut_off=bool(rest))


def _events(
    path: Path, offset: int, packet: np.dtype, count: int, restart_ticks: float, ripple: bool
) -> tuple[list[NevEvent], int]:
    events: list[NevEvent] = []
    epoch, newest, size = 0, np.zeros(1, np.int64), SCAN_BYTES // packet.itemsize
    for start in range(0, count, size):
        packets = read_array(path, offset + start * packet.itemsize, packet, min(size, count - start))
        rows = np.flatnonzero(np.isin(packets["id"], (_DIGITAL, _COMMENT)))
        check_event_count(len(events) + len(rows))
        labels = [_label(kind, body.tobytes(), ripple) for _, kind, body in packets[rows].tolist()]
        announced = rows[[label.casefold().startswith(_RESTART_COMMENT) for label in labels]]
        prompt = packets["id"] <= _LAST_SPIKE  # others may be stamped well before they are stored
        prompt[announced] = True
        ticks = np.concatenate([newest, packets["tick"][prompt].astype(np.int64)])
        restarts = np.zeros(len(packets), bool)
        restarts[prompt] = np.diff(ticks) < -restart_ticks
        for row in announced.tolist():  # unless the packets just before it have shown the restart
            before = np.count_nonzero(prompt[:row])
            restarts[row] |= not (epoch or restarts[:row].any()) or ticks[before] > restart_ticks
        epochs = epoch + np.cumsum(restarts)
        found = zip(labels, packets["tick"][rows].tolist(), epochs[rows].tolist(), strict=True)
        events += [NevEvent(label, tick, at) for label, tick, at in found if label != _FALLING]
        epoch, newest = int(epochs[-1]), ticks[-1:]
    return events, epoch + 1


def _label(kind: int, body: bytes, ripple: bool) -> str:
    if kind == _DIGITAL and ripple and body[0] & _SMA and not body[0] & 1:
        lines = [str(line) for line in range(1, 5) if body[0] >> line & 1 and any(body[2 + 2 * line :][:2])]
        return f"sma:{'+'.join(lines)}" if lines else _FALLING
    if kind == _DIGITAL:
        return f"{'serial' if body[0] & _SERIAL else 'digital'}:{int.from_bytes(body[2:4], 'little')}"
    if body[0] == 1:
        return body[6:].decode("utf-16-le", "replace").partition("\0")[0].strip()
    text = body[6:].partition(b"\0")[0]
    if junk := re.search(rb"[\x01-\x08\x0b\x0c\x0e-\x1f]", text):
        text = text[: junk.start() // 4 * 4]  # a text of whole words has no end mark, and old bytes follow
    return decode_label(text)
