"""The packets of the Cerebus protocol, versions 3.11 to 4.2.

A datagram holds whole packets, each a header and a body of 4-byte words; all is little-endian. The
header's channel tells the kind of packet: 0 for one instant of a sample group, 0x8000 for a control
record, and any other for an event on that channel.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtlfp.text import decode_label

TICK_HZ = 30_000
NANOSECOND_HZ = 1_000_000_000  # Gemini devices stamp with PTP time
GROUP_PERIODS = {1: 60, 2: 30, 3: 15, 4: 3, 5: 1, 6: 1}  # in ticks
RAW_GROUP = 6
MAX_PACKET_BYTES = 1024
MAX_DATAGRAM_BYTES = 65_536

SAMPLES, CONTROL = 0, 0x8000  # the header's channel

# Types of control record. A device reports those below 0x80 and is sent the others.
HEARTBEAT, CONFIGURATION_FOLLOWS, SYSTEM, RUN_LEVEL = 0x00, 0x08, 0x10, 0x12
PROCESSOR, FILTER, GROUP, COMMENT, CHANNEL = 0x21, 0x23, 0x30, 0x31, 0x40
ASK_CONFIGURATION, SET_RUN_LEVEL, SET_COMMENT = 0x88, 0x92, 0xB1

RUNNING, STRESSED = 50, 60  # the run levels at which a device samples

# A channel's capabilities, and its options.
PRESENT, ISOLATED, ANALOG_IN, DIGITAL_IN = 0x3, 0x4, 0x100, 0x400
SERIAL = 0xFF  # among the digital capabilities
IN_RAW_GROUP = 0x40


def _record(size: int, **fields: tuple[int, str]) -> np.dtype:
    """A record of `size` bytes, from the (offset, format) of the fields that matter here."""
    offsets, formats = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "offsets": offsets, "formats": formats, "itemsize": size})


def pack(record: np.dtype, **values: Any) -> bytes:
    """The bytes of a record; what is not given is zero."""
    content = bytearray(record.itemsize)
    fields = np.frombuffer(content, record)
    for name, value in values.items():
        fields[name] = value
    return bytes(content)


def unpack(record: np.dtype, body: bytes) -> dict[str, Any]:
    """The fields at the start of `body`. Raises `ValueError` where it is too short."""
    return dict(zip(record.names or (), np.frombuffer(body, record, 1).item(), strict=True))


SYSTEM_RECORD = _record(24, clock_hz=(0, "<u4"), run_level=(16, "<u4"))
PROCESSOR_RECORD = _record(
    112,
    processor=(0, "<u4"),
    name=(8, "S64"),
    first_channel=(72, "<u4"),
    channels=(76, "<u4"),
    minor=(108, "<u2"),
    major=(110, "<u2"),
)
FILTER_RECORD = _record(28, number=(4, "<u4"), high_pass_millihertz=(24, "<u4"))
# The group's channel numbers follow, as u16.
GROUP_RECORD = _record(32, processor=(0, "<u4"), number=(4, "<u4"), period=(24, "<u4"), count=(28, "<u4"))
DIGITAL_RECORD = _record(4, value=(0, "<u2"))


def _channel_record(size: int, options_at: int) -> np.dtype:
    return _record(
        size,
        number=(0, "<u4"),
        processor=(4, "<u4"),
        bank=(8, "<u4"),
        pin=(12, "<u4"),
        capabilities=(16, "<u4"),
        digital_capabilities=(24, "<u4"),
        digital_min=(40, "<i2"),
        digital_max=(42, "<i2"),
        analog_min=(44, "<i4"),
        analog_max=(48, "<i4"),
        analog_gain=(52, "<i4"),
        unit=(56, "S8"),
        label=(168, "S16"),
        options=(options_at, "<u4"),
        filter=(options_at + 8, "<u4"),
        group=(options_at + 12, "<u4"),
    )


class Packet(NamedTuple):
    time: int
    channel: int
    type: int
    instrument: int
    body: bytes


@dataclass(frozen=True)
class PacketLayout:
    """What differs between the versions."""

    header: np.dtype
    channel_record: np.dtype
    comment_record: np.dtype  # the text follows

    @functools.cached_property
    def header_fields(self) -> np.ndarray:
        """Offset and size in bytes of each header field. One that the version lacks has size 0."""
        fields = {name: (field[1], field[0].itemsize) for name, field in (self.header.fields or {}).items()}
        return np.array(
            [fields.get(name, (0, 0)) for name in ("time", "channel", "type", "words", "instrument")]
        )

    @property
    def wraps(self) -> bool:
        """Whether stamps have only 32 bits, which last for 39.8 hours."""
        return self.header["time"].itemsize == 4

    def packet(self, time: int, channel: int, kind: int, body: bytes = b"") -> bytes:
        body += bytes(-len(body) % 4)
        time %= 256 ** self.header["time"].itemsize
        return pack(self.header, time=time, channel=channel, type=kind, words=len(body) // 4) + body

    def split(self, datagram: bytes) -> list[Packet]:
        """The packets of a datagram. Raises `ValueError` unless whole packets fill it exactly."""
        packets, start = [], 0
        while start < len(datagram):
            time, channel, kind, words, *instrument = np.frombuffer(datagram, self.header, 1, start).item()
            body = start + self.header.itemsize
            stop = body + 4 * words
            if stop > min(len(datagram), start + MAX_PACKET_BYTES):
                raise ValueError("a packet is cut off or too long")
            packets.append(Packet(time, channel, kind, sum(instrument), datagram[body:stop]))
            start = stop
        return packets

    def event_label(self, packet: Packet, is_serial: dict[int, bool]) -> str:
        """The marker for a comment, or for a packet of one of these digital inputs."""
        if packet.channel == CONTROL:
            return self.comment(packet.body)
        return digital_label(packet.body, is_serial[packet.channel])

    def comment(self, body: bytes) -> str:
        text = body[self.comment_record.itemsize :]
        if unpack(self.comment_record, body)["charset"] == 1:
            return text.decode("utf-16-le", "replace").partition("\0")[0].strip()
        return decode_label(text)


_TIME_AND_CHANNEL = {"time": (0, "<u8"), "channel": (8, "<u2")}
_COMMENT_RECORD = _record(16, charset=(0, "u1"), started=(4, "<u8"))

V3_11 = PacketLayout(
    _record(8, time=(0, "<u4"), channel=(4, "<u2"), type=(6, "u1"), words=(7, "u1")),
    _channel_record(660, options_at=281),
    _record(8, charset=(0, "u1")),
)
V4_0 = PacketLayout(
    _record(16, **_TIME_AND_CHANNEL, type=(10, "u1"), words=(11, "<u2"), instrument=(13, "u1")),
    V3_11.channel_record,
    _COMMENT_RECORD,
)
V4_1 = PacketLayout(
    _record(16, **_TIME_AND_CHANNEL, type=(10, "<u2"), words=(12, "<u2"), instrument=(14, "u1")),
    _channel_record(664, options_at=284),
    _COMMENT_RECORD,
)
LAYOUTS = {"3.11": V3_11, "4.0": V4_0, "4.1": V4_1, "4.2": V4_1}  # 4.2 changed no packet that is used here


def group_members(body: bytes) -> tuple[int, tuple[int, ...]]:
    """A group record's number and channels. Raises `ValueError` where it is too short."""
    group = unpack(GROUP_RECORD, body)
    return group["number"], tuple(np.frombuffer(body, "<u2", group["count"], GROUP_RECORD.itemsize).tolist())


def digital_label(body: bytes, serial: bool) -> str:
    """The marker for a digital input."""
    return f"{'serial' if serial else 'digital'}:{unpack(DIGITAL_RECORD, body)['value']}"
