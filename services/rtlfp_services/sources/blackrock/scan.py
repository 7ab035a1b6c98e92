"""Take one sample group out of a datagram, at the speed that 30,000 packets a second need."""

from collections.abc import Iterable

import numpy as np

from rtlfp.jit import kernel
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.protocol import CONTROL, MAX_PACKET_BYTES, SAMPLES, Packet, PacketLayout

_TIME, _CHANNEL, _TYPE, _WORDS = range(4)  # rows of `PacketLayout.header_fields`
_MALFORMED = -1
_LATEST_TICK = 2**62  # in nanoseconds, the year 2116


@kernel
def _field(datagram: np.ndarray, start: int, fields: np.ndarray, which: int) -> int:
    value = 0
    for byte in range(fields[which, 1]):
        value |= np.int64(datagram[start + fields[which, 0] + byte]) << (8 * byte)  # type: ignore[assignment]
    return value


@kernel
def _walk(
    datagram: np.ndarray,
    header: int,
    fields: np.ndarray,
    group: int,
    watched: np.ndarray,
    rows: np.ndarray,
    ticks: np.ndarray,
    others: np.ndarray,
) -> tuple[int, int]:
    """Copy the group's packets to `rows` and `ticks`, list the bounds of watched ones, and count both."""
    width = rows.shape[1]
    start = count = other_count = 0
    while start < len(datagram):
        if start + header > len(datagram):
            return _MALFORMED, 0
        stop = start + header + 4 * _field(datagram, start, fields, _WORDS)
        if stop > min(len(datagram), start + MAX_PACKET_BYTES):
            return _MALFORMED, 0
        channel, kind = _field(datagram, start, fields, _CHANNEL), _field(datagram, start, fields, _TYPE)
        if channel == SAMPLES and kind == group:
            tick = _field(datagram, start, fields, _TIME)
            if stop - start - header != (width + 3) // 4 * 4 or not 0 <= tick < _LATEST_TICK:
                return _MALFORMED, 0
            row, body = rows[count], datagram[start + header : stop]
            for byte in range(width):
                row[byte] = body[byte]
            ticks[count] = tick
            count += 1
        elif watched[1, kind] if channel == CONTROL else watched[0, channel]:
            others[other_count, 0], others[other_count, 1] = start, stop
            other_count += 1
        start = stop
    return count, other_count


class Scanner:
    """Sorts datagrams into the samples of one group and the few other packets that matter.

    Those are the events on `event_channels` and the control records of `control_types`. Spikes and
    other groups, which lie in between, are stepped over.
    """

    def __init__(
        self,
        layout: PacketLayout,
        group: int,
        channels: int,
        event_channels: Iterable[int],
        control_types: Iterable[int],
    ) -> None:
        self._layout, self._group = layout, group
        self._watched = np.zeros((2, 2**16), bool)
        self._watched[0, list(event_channels)] = self._watched[1, list(control_types)] = True
        header = layout.header.itemsize
        self._rows = np.empty(
            (protocol.MAX_DATAGRAM_BYTES // (header + 2 * channels) + 1, 2 * channels), np.uint8
        )
        self._samples = self._rows.view("<i2")
        self._ticks = np.empty(len(self._rows), np.int64)
        self._others = np.empty((protocol.MAX_DATAGRAM_BYTES // header, 2), np.int64)

    def scan(self, datagram: bytes) -> tuple[np.ndarray, np.ndarray, list[Packet]]:
        """Return samples, their ticks and the other packets. Raises `ValueError` for a malformed datagram."""
        layout, count, other_count = self._layout, _MALFORMED, 0
        if 0 < len(datagram) <= protocol.MAX_DATAGRAM_BYTES:
            count, other_count = _walk(
                np.frombuffer(datagram, np.uint8),
                layout.header.itemsize,
                layout.header_fields,
                self._group,
                self._watched,
                self._rows,
                self._ticks,
                self._others,
            )
        if count == _MALFORMED:
            raise ValueError("the datagram is not made of whole packets of the right size")
        others = [
            layout.split(datagram[start:stop])[0] for start, stop in self._others[:other_count].tolist()
        ]
        return self._samples[:count].copy(), self._ticks[:count].copy(), others


def compile_scanner() -> None:
    """Compile now, so that the first datagram does not wait for it."""
    Scanner(protocol.V4_1, 1, 1, (), ()).scan(protocol.V4_1.packet(0, CONTROL, protocol.HEARTBEAT))
