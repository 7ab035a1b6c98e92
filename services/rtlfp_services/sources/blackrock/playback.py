"""Turn a recording into the packets that a device would send of it."""

import math
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from rtlfp.errors import InputError
from rtlfp.files.recording import Recording
from rtlfp.model.stream import Block, Channel
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.protocol import CONTROL, pack
from rtlfp_services.sources.blackrock.sampling import group_rate_hz

# The channels of a 256-channel NSP.
_ANALOG_CHANNELS, _DIGITAL_CHANNEL, _SERIAL_CHANNEL, _ALL_CHANNELS = 272, 279, 280, 284
_FULL_SCALE = 32_764
_COMMENT_BYTES = 128
_DATAGRAM_TICKS = 30  # a device sends about one datagram each millisecond
_HEARTBEAT_TICKS = 300
_PAUSE_TICKS = 3000  # what a gap in the recording becomes


class Playback:
    """A recording as a device of protocol `version`.

    int16 samples go out unchanged; others are rounded to 16 bits over eight times each channel's peak.
    Stamps count ticks from `first_tick`, in nanoseconds with `gemini`. With `raw`, the channels are also
    sent in the raw group, each sample repeated up to 30 kHz.
    """

    def __init__(
        self,
        recording: Recording,
        version: str = "4.2",
        gemini: bool = False,
        first_tick: int = 0,
        raw: bool = False,
    ) -> None:
        self.layout = protocol.LAYOUTS[version]
        if gemini and self.layout.wraps:
            raise InputError(f"No Gemini device speaks protocol {version}. Choose 4.0 or later.")
        self.group = _group_for(recording)
        self._groups = {self.group, *[protocol.RAW_GROUP] * raw}
        self._recording, self._version, self._gemini = recording, version, gemini
        self._tick = first_tick  # of the next sample
        self._period = protocol.GROUP_PERIODS[self.group]
        unchanged = recording.read(0, 1).dtype == np.int16 and all(map(_fits, recording.info.channels))
        self._gains = None if unchanged else _fitting_gains(recording)
        self.time = self._stamp(first_tick)  # of the newest sample sent

    def _stamp(self, tick: Any) -> Any:
        return tick * 100_000 // 3 if self._gemini else tick

    def control(self, kind: int, body: bytes = b"") -> bytes:
        return self.layout.packet(self.time, CONTROL, kind, body)

    def system(self, kind: int, run_level: int) -> bytes:
        return self.control(
            kind, pack(protocol.SYSTEM_RECORD, clock_hz=protocol.TICK_HZ, run_level=run_level)
        )

    def configuration(self, run_level: int) -> list[bytes]:
        """The packets that answer a request for the configuration."""
        major, minor = map(int, self._version.split("."))
        name = b"rtlfp emulator" + b" (Gemini)" * self._gemini
        processor = pack(
            protocol.PROCESSOR_RECORD,
            processor=1,
            name=name,
            first_channel=1,
            channels=_ALL_CHANNELS,
            major=major,
            minor=minor,
        )
        columns = {number: column for column, number in enumerate(_numbers(self._recording.info.channels))}
        channels = (self._channel_record(n, columns.get(n)) for n in range(1, _ALL_CHANNELS + 1))
        return [
            self.control(protocol.CONFIGURATION_FOLLOWS),
            self.control(protocol.PROCESSOR, processor),
            *(
                self.group_record(g, list(columns) if g in self._groups else [])
                for g in protocol.GROUP_PERIODS
            ),
            *(self.control(protocol.CHANNEL, record) for record in channels),
            self.system(protocol.SYSTEM, run_level),
        ]

    def group_record(self, group: int, members: list[int]) -> bytes:
        period = protocol.GROUP_PERIODS[group]
        record = pack(protocol.GROUP_RECORD, processor=1, number=group, period=period, count=len(members))
        return self.control(protocol.GROUP, record + np.array(members, "<u2").tobytes())

    def _channel_record(self, number: int, column: int | None) -> bytes:
        bank, pin = divmod(number - 1, 32)
        fields: dict[str, Any] = {"number": number, "processor": 1, "bank": bank + 1, "pin": pin + 1}
        capabilities = protocol.PRESENT
        if number in (_DIGITAL_CHANNEL, _SERIAL_CHANNEL):
            capabilities |= protocol.DIGITAL_IN
            fields["digital_capabilities"] = protocol.SERIAL if number == _SERIAL_CHANNEL else 0
        elif column is not None:
            channel = self._recording.info.channels[column]
            capabilities |= protocol.ANALOG_IN | (protocol.ISOLATED if channel.electrode else 0)
            scale = (channel.gain, channel.offset) if self._gains is None else (self._gains[column], 0.0)
            unit = _encode(channel.unit.replace("µ", "u"), 8)
            fields |= {
                "label": _encode(channel.label, 16),
                "unit": unit,
                "group": self.group,
                "options": protocol.IN_RAW_GROUP * (protocol.RAW_GROUP in self._groups),
                **_ranges(*scale),
            }
        return pack(self.layout.channel_record, capabilities=capabilities, **fields)

    def datagrams(self) -> Iterator[tuple[float, bytes]]:
        """One pass of the recording: each datagram, after the time in seconds that its samples take."""
        info, previous, first = self._recording.info, math.inf, 0
        step = max(1, _DATAGRAM_TICKS // self._period)
        for block in self._recording.blocks(step * 100):
            gaps = np.diff(block.stamps, prepend=previous) > 1 / info.rate_hz + info.gap_tolerance_s
            gaps[0] |= block.after_gap
            ticks = self._tick + np.arange(len(gaps)) * self._period + np.cumsum(gaps) * _PAUSE_TICKS
            self._tick, previous = int(ticks[-1]) + self._period, block.stamps[-1]
            yield from self._block_datagrams(block, first, ticks, step)
            first += len(ticks)

    def _block_datagrams(
        self, block: Block, first: int, ticks: np.ndarray, step: int
    ) -> Iterator[tuple[float, bytes]]:
        stamps = self._stamp(ticks)
        packets = self._sample_packets(block.samples, stamps, self.group)
        if protocol.RAW_GROUP in self._groups:
            raw_stamps = self._stamp((ticks[:, None] + np.arange(self._period)).ravel())
            raw = self._sample_packets(
                block.samples.repeat(self._period, axis=0), raw_stamps, protocol.RAW_GROUP
            )
            packets = np.hstack([packets, raw.reshape(len(ticks), -1)])
        events: dict[int, bytes] = {}
        for marker in block.markers:
            row = marker.sample - first
            events[row // step] = events.get(row // step, b"") + self._event(marker.label, int(stamps[row]))
        for index, start in enumerate(range(0, len(ticks), step)):
            part = packets[start : start + step]
            self.time = int(stamps[start + len(part) - 1])
            beat = ticks[start] % _HEARTBEAT_TICKS < step * self._period
            tail = events.get(index, b"") + (self.control(protocol.HEARTBEAT) if beat else b"")
            yield len(part) * self._period / protocol.TICK_HZ, part.tobytes() + tail

    def _sample_packets(self, samples: np.ndarray, stamps: np.ndarray, group: int) -> np.ndarray:
        if self._gains is not None:
            counts = np.nan_to_num(self._recording.info.physical(samples) / self._gains)
            samples = np.rint(counts.clip(-_FULL_SCALE, _FULL_SCALE))
        words = (samples.shape[1] + 1) // 2
        packets = np.zeros(len(samples), [("header", self.layout.header), ("counts", "<i2", (2 * words,))])
        header = packets["header"]
        header["time"], header["type"], header["words"] = stamps, group, words
        packets["counts"][:, : samples.shape[1]] = samples
        return packets.view(np.uint8).reshape(len(samples), -1)

    def _event(self, label: str, stamp: int) -> bytes:
        """A digital input where the label is one that a digital input gives, and otherwise a comment."""
        if (port := re.fullmatch(r"(digital|serial):(0|[1-9][0-9]{0,4})", label)) and int(port[2]) < 2**16:
            channel = _SERIAL_CHANNEL if port[1] == "serial" else _DIGITAL_CHANNEL
            return self.layout.packet(
                stamp, channel, 0, pack(protocol.DIGITAL_RECORD, value=int(port[2])) + bytes(8)
            )
        record = pack(self.layout.comment_record, **({} if self.layout.wraps else {"started": stamp}))
        text = _encode(label, _COMMENT_BYTES - 1).ljust(_COMMENT_BYTES, b"\0")
        return self.layout.packet(stamp, CONTROL, protocol.COMMENT, record + text)


def _group_for(recording: Recording) -> int:
    info, remedy = recording.info, "Rehearse with `rtlfp run` on the recording itself."
    if not recording.length:
        raise InputError(f"{info.name} holds no samples. Check that the recording is whole.")
    if len(info.channels) > _ANALOG_CHANNELS:
        raise InputError(
            f"{info.name} has {len(info.channels)} channels; a device has {_ANALOG_CHANNELS}. {remedy}"
        )
    for group in protocol.GROUP_PERIODS:
        if math.isclose(info.rate_hz, group_rate_hz(group), rel_tol=1e-3):
            return group
    raise InputError(
        f"{info.name} is sampled at {info.rate_hz:g} Hz; "
        f"a device samples at 500, 1000, 2000, 10000 or 30000. {remedy}"
    )


def _numbers(channels: Iterable[Channel]) -> list[int]:
    """The recording's own channel numbers where a device could have them, so that its map still fits."""
    numbers = [channel.number or 0 for channel in channels]
    if numbers == sorted(set(numbers)) and numbers[0] >= 1 and numbers[-1] <= _ANALOG_CHANNELS:
        return numbers
    return list(range(1, len(numbers) + 1))


def _encode(text: str, max_bytes: int) -> bytes:
    return text.encode("utf-8", "replace")[:max_bytes].decode("utf-8", "ignore").encode("utf-8")


def _fits(channel: Channel) -> bool:
    """Whether a channel record, which holds whole numbers, can state the channel's scale."""
    return 2**-10 <= abs(channel.gain) <= 2**14 and abs(channel.offset) < 2**30


def _fitting_gains(recording: Recording) -> np.ndarray:
    """For each channel, the least power of two that fits eight times its peak in 32 stretches."""
    peaks = np.full(len(recording.info.channels), 1e-9)
    for start in range(0, recording.length, max(1000, recording.length // 32)):
        values = recording.info.physical(recording.read(start, min(start + 1000, recording.length)))
        peaks = np.maximum(peaks, np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=0))
    return 2.0 ** np.ceil(np.log2(8 * peaks / _FULL_SCALE)).clip(-14, 15)


def _ranges(gain: float, offset: float) -> dict[str, int]:
    """Digital and analog ranges in whole numbers that give `gain`, exactly where that is possible."""
    denominator = Fraction(gain).limit_denominator(_FULL_SCALE).denominator
    counts = _FULL_SCALE // denominator * denominator
    reach, middle = round(gain * counts), round(offset)
    return {
        "digital_min": -counts,
        "digital_max": counts,
        "analog_min": middle - reach,
        "analog_max": middle + reach,
        "analog_gain": 1,
    }
