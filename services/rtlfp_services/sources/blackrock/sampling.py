"""What a device samples, and the stream that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from rtlfp.errors import listing
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo
from rtlfp_services.sources.base import SourceMissing
from rtlfp_services.sources.blackrock import protocol

# The cheapest that holds the LFP comes first. Group 5 is last because it is often filtered for spikes.
_PREFERRED_GROUPS = (2, 3, 1, 4, 6, 5)
MIN_BUFFER_S = 0.25
ENLARGE_BUFFER = "On Linux, run: sudo sysctl -w net.core.rmem_max=16777216"
_MIN_BETA_HZ = 13.0
_PTP_JITTER_S = 0.00025  # a quarter of the millisecond that a datagram holds


@dataclass(frozen=True)
class Input:
    """An analog channel. A count times `gain`, plus `offset`, is in `unit`."""

    label: str = ""
    front_end: bool = True  # False for the analog inputs on the device's panel
    gain: float = 1.0
    offset: float = 0.0
    unit: str = ""
    high_pass_hz: float = 0.0  # of the device's digital filter


@dataclass(frozen=True)
class Sampling:
    """A device's configuration, as far as a listener needs it."""

    groups: Mapping[int, tuple[int, ...]]  # each sample group's channel numbers, in the order of its columns
    inputs: Mapping[int, Input]
    ptp: bool  # stamps come from a clock that is not the sampling clock
    doubtful: frozenset[int] = frozenset()  # groups whose list may lack a channel, which shifts the columns

    def choose_group(self, name: str, wanted: int | None) -> int:
        """The group that the settings name, or else the one with the most electrodes."""
        active = [group for group in _PREFERRED_GROUPS if self.groups.get(group)]
        if not active:
            raise SourceMissing(f"{name} samples no channel. Give its channels a sampling rate in Central.")
        if wanted is None:
            return max(active, key=lambda group: sum(each.front_end for each in self._inputs(group)))
        if wanted not in active:
            raise SourceMissing(
                f"{name} has no channel in sample group {wanted}. "
                f"It sends {listing(map(self._summary, active))}. "
                "Change group under [blackrock], or the sampling rate in Central."
            )
        return wanted

    def stream_info(self, name: str, group: int) -> StreamInfo:
        if group in self.doubtful:
            raise SourceMissing(
                f"Records of {name} are lost again and again, so the channels of sample group {group} are "
                f"not known. Check the cable. {ENLARGE_BUFFER}"
            )
        inputs = self._inputs(group)
        channels, notes = describe(
            [each.label for each in inputs],
            [each.unit for each in inputs],
            ["" if each.front_end else "aux" for each in inputs],
            gains=[each.gain for each in inputs],
            offsets=[each.offset for each in inputs],
            numbers=self.groups[group],
        )
        if not any(channel.electrode for channel in channels):  # as for a file of the same channels
            channels = tuple(replace(channel, electrode=True) for channel in channels)
            notes += (
                "The group has analog inputs only. All count as electrodes unless --channels picks some.",
            )
        missing = [number for number in self.groups[group] if number not in self.inputs]
        if 0 < len(missing) < len(channels):
            channels = tuple(
                replace(c, electrode=False, bad=True) if c.number in missing else c for c in channels
            )
            notes += (
                f"The device did not describe channels {listing(map(str, missing))}. Their scale is not "
                "known, so they are left out. Start again to ask anew.",
            )
        if others := [
            self._summary(other) for other in _PREFERRED_GROUPS if other != group and self.groups.get(other)
        ]:
            notes += (
                f"Using {self._summary(group)}. The device also sends {listing(others)}; "
                "group under [blackrock] chooses.",
            )
        filtered = [
            c.label for c, each in zip(channels, inputs, strict=True) if each.high_pass_hz > _MIN_BETA_HZ
        ]
        if filtered and group != protocol.RAW_GROUP:
            notes += (
                f"The device's high-pass filter removes beta from {listing(filtered, 6)}. "
                "Choose an LFP filter in Central, or the raw group.",
            )
        rate_hz = group_rate_hz(group)
        tolerance_s = max(0.5 / rate_hz, _PTP_JITTER_S if self.ptp else 0)
        return StreamInfo(name, rate_hz, channels, tolerance_s, notes=notes)

    def bytes_per_s(self, header_bytes: int) -> float:
        """Of all groups, since a device sends them to one socket."""
        return sum(
            group_rate_hz(group) * (header_bytes + 2 * len(members))
            for group, members in self.groups.items()
            if members
        )

    def _inputs(self, group: int) -> list[Input]:
        return [self.inputs.get(number, Input()) for number in self.groups[group]]

    def _summary(self, group: int) -> str:
        return f"group {group} ({len(self.groups[group])} channels at {group_rate_hz(group):g} Hz)"


def group_rate_hz(group: int) -> float:
    return protocol.TICK_HZ / protocol.GROUP_PERIODS[group]
