"""Put a device's samples in order, find what is lost, and place events among them."""

import bisect
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from rtlfp.model.message import Fields
from rtlfp.model.stream import Block, Marker, StreamInfo
from rtlfp_services.sources.blackrock.protocol import TICK_HZ

MAX_WAITING_S = 30.0  # older unread samples are dropped
_MAX_BLOCK_S = 0.25
_OVERTAKE_S = 0.003  # Windows now and then swaps two datagrams; this much is held back after a hole
_SAME_CLOCK_S = 60.0  # a stamp further off than this is from before or after a reset of the clock
_MAX_EVENT_LEAD_S = 1.0
_MAX_EVENTS = 4096
_WRAP = 2**32


@dataclass(slots=True)
class _Run:
    """Samples that arrived together and have no hole."""

    samples: np.ndarray
    ticks: np.ndarray
    first: int
    last: int
    after_gap: bool = False
    markers: list[Marker] = field(default_factory=list)  # counted from the run's first sample


class Timeline:
    """Takes samples and events as they arrive and gives blocks.

    Ticks are the device's stamps, `clock_hz` to the second. Protocol 3.11 counts them in 32 bits;
    the blocks' stamps run on past that end.
    """

    def __init__(self, info: StreamInfo, clock_hz: int) -> None:
        self.waiting = 0  # samples
        self._rate_hz, self._clock_hz = info.rate_hz, clock_hz
        self._period = clock_hz / info.rate_hz
        self._tolerance = info.gap_tolerance_s * clock_hz
        self._ready: deque[_Run] = deque()
        self._held: list[_Run] = []  # came after a hole that may still be filled
        self._recent: deque[_Run] = deque(maxlen=16)
        self._hole = range(0)  # the ticks that were last given up as lost
        self._events: deque[tuple[int, str]] = deque(maxlen=_MAX_EVENTS)
        self._unbroken = 0  # samples since the last gap
        self._delivered = 0
        self._counts = dict.fromkeys(("lost_samples", "discarded_samples", "reordered", "clock_resets"), 0)

    def counters(self) -> Fields:
        return dict(self._counts)

    def add_event(self, tick: int, label: str) -> None:
        self._events.append((tick, label))

    def add(self, samples: np.ndarray, ticks: np.ndarray) -> None:
        """Take at least one sample, with int64 ticks. Both arrays are kept."""
        if abs(int(ticks[-1]) - int(ticks[0]) - (len(ticks) - 1) * self._period) <= self._tolerance:
            self._order(samples, ticks)
            return
        cuts = np.flatnonzero(np.abs(np.diff(ticks) - self._period) > self._tolerance) + 1
        for part in zip(np.split(samples, cuts), np.split(ticks, cuts), strict=True):
            self._order(*part)

    def take(self) -> Block | None:
        """The waiting samples, up to the next gap."""
        if not self._ready:
            return None
        runs: list[_Run] = []
        markers: list[Marker] = []
        start = self._delivered
        limit = start + _MAX_BLOCK_S * self._rate_hz
        while not runs or (self._ready and not self._ready[0].after_gap and self._delivered < limit):
            runs.append(run := self._ready.popleft())
            markers += [Marker(m.label, max(0, self._delivered + m.sample), m.time) for m in run.markers]
            self._delivered += len(run.ticks)
        self.waiting -= self._delivered - start
        samples = np.concatenate([run.samples for run in runs])
        stamps = np.concatenate([run.ticks for run in runs]) / self._clock_hz
        return Block(samples, stamps, tuple(markers), runs[0].after_gap)

    def last_markers(self) -> tuple[Marker, ...]:
        """The events whose samples were not taken, on the last one that was."""
        late = [(marker.time, marker.label) for run in self._ready for marker in run.markers]
        late += [(self._unwrapped(tick) / self._clock_hz, label) for tick, label in self._events]
        self._events.clear()
        for run in self._ready:
            run.markers.clear()
        return tuple(Marker(label, self._delivered - 1, time) for time, label in late)

    def _unwrapped(self, tick: int) -> int:
        if self._clock_hz != TICK_HZ or not self._recent:
            return tick
        newest = self._recent[-1].last
        step = (tick - newest + _WRAP // 2) % _WRAP - _WRAP // 2
        return newest + step if abs(step) < _SAME_CLOCK_S * self._clock_hz else tick

    def _jump(self, run: _Run) -> float:
        """How many ticks later than expected the run begins."""
        return run.first - self._recent[-1].last - self._period if self._recent else 0.0

    def _order(self, samples: np.ndarray, ticks: np.ndarray) -> None:
        if turns := self._unwrapped(int(ticks[0])) - int(ticks[0]):
            ticks = ticks + turns
        run = _Run(samples, ticks, int(ticks[0]), int(ticks[-1]))
        jump = self._jump(run)
        if jump > self._tolerance:
            bisect.insort(self._held, run, key=lambda held: held.first)
            if sum(len(held.ticks) for held in self._held) > max(2, _OVERTAKE_S * self._rate_hz):
                self._release(give_up=True)
            return
        if jump < -self._tolerance and not self._is_stale(run):
            self._release(give_up=True)
        self._accept(run)
        if self._held and self._jump(self._held[0]) <= self._tolerance:
            self._counts["reordered"] += 1
            self._release(give_up=False)

    def _release(self, give_up: bool) -> None:
        while self._held and (give_up or self._jump(self._held[0]) <= self._tolerance):
            self._accept(self._held.pop(0))

    def _is_stale(self, run: _Run) -> bool:
        """Whether the run came too late to fill its hole, or came before."""
        return run.first in self._hole or any(
            run.first == known.first and np.array_equal(run.samples, known.samples) for known in self._recent
        )

    def _accept(self, run: _Run) -> None:
        jump = self._jump(run)
        if jump > self._tolerance:
            self._counts["lost_samples"] += round(min(jump, _SAME_CLOCK_S * self._clock_hz) / self._period)
            earliest = run.first - round(10 * _OVERTAKE_S * self._clock_hz)
            self._hole = range(max(self._recent[-1].last + 1, earliest), run.first)
        elif jump < -self._tolerance:
            if self._is_stale(run):
                self._counts["discarded_samples"] += len(run.ticks)
                return
            self._counts["clock_resets"] += 1
            self._hole = range(0)
        if abs(jump) > self._tolerance:
            run.after_gap, self._unbroken = True, 0
        self._recent.append(run)
        if self._events:
            self._place_events(run)
        self._unbroken += len(run.ticks)
        self._ready.append(run)
        self.waiting += len(run.ticks)
        while self.waiting > MAX_WAITING_S * self._rate_hz and len(self._ready) > 1:
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        count = len(self._ready.popleft().ticks)
        self.waiting -= count
        self._counts["lost_samples"] += count
        self._ready[0].after_gap = True

    def _place_events(self, run: _Run) -> None:
        """Put each event on its nearest sample, unless that is still to come."""
        for _ in range(len(self._events)):
            tick, label = self._events.popleft()
            tick = self._unwrapped(tick)
            lead = tick - run.last
            if not -_SAME_CLOCK_S < lead / self._clock_hz < _MAX_EVENT_LEAD_S:
                tick = run.first  # its stamp is of no use, but it happened about now
            elif lead > self._period / 2:
                self._events.append((tick, label))
                continue
            row = min(max(round((tick - run.first) / self._period), -self._unbroken), len(run.ticks) - 1)
            run.markers.append(Marker(label, row, tick / self._clock_hz))
