"""What the two ways in share."""

import time
from collections import deque

import numpy as np

from rtlfp.model.message import Fields
from rtlfp.model.stream import Block, Marker
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp_services.sources.base import Source, SourceLost
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.sampling import Sampling
from rtlfp_services.sources.blackrock.timeline import Timeline

_ECHO_S = 0.05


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
        self._recent_events: deque[tuple[int, str, bool]] = deque(maxlen=16)

    def queued(self) -> int:
        return self._timeline.waiting

    def counters(self) -> Fields:
        return self._timeline.counters()

    def last_markers(self) -> tuple[Marker, ...]:
        return self._timeline.last_markers()

    def _add_event(self, tick: int, label: str, *, from_nsp: bool = False) -> None:
        """A comment may be reported by both a hub and its NSP."""
        for then, text, nsp in self._recent_events:
            if text == label and nsp != from_nsp and abs(tick - then) < _ECHO_S * self._clock_hz:
                return
        self._recent_events.append((tick, label, from_nsp))
        self._timeline.add_event(tick, label)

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
            self._failure = (
                f"{self.info.name} has sent no sample for {self._reconnect_s:g} s. It may be in standby."
            )
            raise SourceLost(self._failure)
        return None
