"""Gather the records in which a device reports its configuration."""

from collections import defaultdict
from typing import Any

from rtlfp.text import decode_label
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.protocol import Packet, PacketLayout, unpack
from rtlfp_services.sources.blackrock.sampling import Input, Sampling

Record = dict[str, Any]


class Records:
    """The answers to requests for the configuration, read with one layout.

    An answer is a burst of some hundred records that ends with the system record, which is often
    dropped. Later answers fill in what was lost of earlier ones.
    """

    def __init__(self, layout: PacketLayout) -> None:
        self.layout = layout
        self.answers = 0  # that were closed by a system record
        self.received = 0  # records, repeated ones too
        self.run_level: int | None = None
        self._processor: Record = {}
        self._instrument = 0
        self._channels_by_instrument: dict[int, dict[int, Record]] = defaultdict(dict)
        self._groups: dict[int, tuple[int, ...]] = {}
        self._high_pass_hz: dict[int, float] = {}

    def take(self, datagram: bytes) -> None:
        """Keep the records of a datagram. One that is malformed, or of another version, leaves nothing."""
        try:
            for packet in self.layout.split(datagram):
                if packet.channel == protocol.CONTROL:
                    self._take(packet)
        except ValueError:
            pass

    def _take(self, packet: Packet) -> None:
        self.received += packet.type in (
            protocol.PROCESSOR,
            protocol.CHANNEL,
            protocol.GROUP,
            protocol.FILTER,
        )
        if packet.type == protocol.PROCESSOR:
            self._instrument = self._instrument if self.answers else packet.instrument
            self._processor = unpack(protocol.PROCESSOR_RECORD, packet.body)
        elif packet.type == protocol.CHANNEL:
            channel = unpack(self.layout.channel_record, packet.body)
            self._channels_by_instrument[packet.instrument][channel["number"]] = channel
        elif packet.type == protocol.GROUP:
            group, members = protocol.group_members(packet.body)
            self._groups[group] = members
        elif packet.type == protocol.FILTER:
            record = unpack(protocol.FILTER_RECORD, packet.body)
            self._high_pass_hz[record["number"]] = record["high_pass_millihertz"] / 1000
        elif packet.type == protocol.SYSTEM and self._processor:
            self.run_level = unpack(protocol.SYSTEM_RECORD, packet.body)["run_level"]
            self._instrument = packet.instrument
            self.answers += 1

    @property
    def _channels(self) -> dict[int, Record]:
        return self._channels_by_instrument[self._instrument]

    @property
    def identified(self) -> bool:
        """Whether the processor record has come, which shows that the layout is the device's."""
        return bool(self._processor)

    @property
    def known(self) -> int:
        """How many different records there are."""
        return self.identified + len(self._channels) + len(self._groups) + len(self._high_pass_hz)

    @property
    def complete(self) -> bool:
        """Whether every channel that the processor claims, or that a group has, is described."""
        members = {number for group in self._groups.values() for number in group}
        return (
            self.identified
            and len(self._channels) >= self._processor["channels"]
            and members <= self._channels.keys()
        )

    @property
    def version(self) -> str:
        return f"{self._processor['major']}.{self._processor['minor']}"

    def digital_inputs(self) -> dict[int, bool]:
        """The channel number of each digital input, and whether it is a serial port."""
        return {
            number: bool(channel["digital_capabilities"] & protocol.SERIAL)
            for number, channel in self._channels.items()
            if channel["capabilities"] & protocol.DIGITAL_IN and protocol.SAMPLES < number < protocol.CONTROL
        }

    def sampling(self) -> Sampling:
        return Sampling(
            {group: self._members(group) for group in protocol.GROUP_PERIODS},
            {number: self._input(channel) for number, channel in self._channels.items()},
            ptp=not self.layout.wraps and b"gemini" in self._processor["name"].lower(),
            doubtful=frozenset(
                protocol.GROUP_PERIODS.keys() - self._groups.keys() if self._has_holes() else ()
            ),
        )

    def _has_holes(self) -> bool:
        first = self._processor["first_channel"]
        return not self.complete and len(self._channels) <= max(self._channels, default=first) - first

    def _members(self, group: int) -> tuple[int, ...]:
        """The group's own record decides; without it, each channel's record tells its group."""
        if group in self._groups:
            return self._groups[group]
        return tuple(
            number
            for number, channel in sorted(self._channels.items())
            if channel["capabilities"] & protocol.ANALOG_IN
            and (
                channel["group"] == group
                or (group == protocol.RAW_GROUP and channel["options"] & protocol.IN_RAW_GROUP)
            )
        )

    def _input(self, channel: Record) -> Input:
        label, front_end = decode_label(channel["label"]), bool(channel["capabilities"] & protocol.ISOLATED)
        high_pass_hz = self._high_pass_hz.get(channel["filter"], 0.0)
        counts = channel["digital_max"] - channel["digital_min"]
        span = channel["analog_max"] - channel["analog_min"]
        if not counts or not span:
            return Input(label, front_end, high_pass_hz=high_pass_hz)
        offset = channel["analog_min"] - channel["digital_min"] * span / counts
        return Input(label, front_end, span / counts, offset, decode_label(channel["unit"]), high_pass_hz)
