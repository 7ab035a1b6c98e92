"""What the two ways in share."""

import time

import numpy as np

from rtlfp.model.message import Fields
from rtlfp.model.stream import Block
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp_services.sources.base import Source, SourceLost
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.sampling import Sampling
from rtlfp_services.sources.blackrock.timeline import Timeline


class GroupSource(Source):
    """One sample group of a device, with a watchdog: a device says nothing when it goes away."""

    def __init__(self, name: str, sampling: Sampling, settings: BlackrockSettings) -> None:
        self._group = sampling.choose_group(name, settings.group)
        self._members = sampling.groups[self._group]
        self.info = sampling.stream_info(name, self._group)
        self._clock_hz = protocol.NANOSECOND_HZ if sampling.ptp else protocol.TICK_HZ
        self._timeline = Timeline(self.info, self._clock_hz)
        self._reconnect_s, self._heard_at = settings.reconnect_s, time.monotonic()
        self._failure = ""  # why the connection is over, once the waiting samples are read

    def queued(self) -> int:
        return self._timeline.waiting

    def counters(self) -> Fields:
        return self._timeline.counters()

    def _add(self, samples: np.ndarray, ticks: np.ndarray) -> None:
        if len(ticks) and not self._failure:
            self._timeline.add(samples, ticks)
            self._heard_at = time.monotonic()

    def _check_group(self, record: bytes) -> None:
        """End the connection if a group record shows that the columns now mean other channels."""
        group, members = protocol.group_members(record)
        if group == self._group and members != self._members:
            self._failure = f"The channels in sample group {group} of {self.info.name} were changed."

    def _next_block(self) -> Block | None:
        if block := self._timeline.take():
            return block
        if self._failure:
            raise SourceLost(self._failure)
        if time.monotonic() - self._heard_at > self._reconnect_s:
            raise SourceLost(f"{self.info.name} has sent no sample for {self._reconnect_s:g} s.")
        return None
