"""Measures of a live stream's timing."""

import math
import statistics
from collections import deque

MAX_CHUNK_S = 2.5  # samples or stamps that pause for longer have stopped
_SPAN_S = 5.0
_MAX_PAUSE_S = 0.25
_JITTER_S = 0.03  # stamps that are made at push time go back by up to this


class Lateness:
    """How late samples are, when their stamps are on a clock that we do not know.

    It compares `arrival - stamp` with its least value of the last 5 to 10 s. This sees samples that queued
    where the source cannot count them, as in the sender or the network. A pause of the loop does not count
    toward the span, so the least value outlasts it.
    """

    def __init__(self) -> None:
        self._least = self._earlier_least = math.inf
        self._stamp = self._arrival = -math.inf
        self._age_s = self._late_s = self._step_s = 0.0

    @property
    def offset_s(self) -> float:
        """`arrival - stamp` of a sample that is on time."""
        return min(self._least, self._earlier_least)

    def measure(self, stamp: float, arrival: float) -> float:
        if not math.isfinite(stamp):  # it tells nothing, so a backlog stands
            return self._late_s
        if (step_s := stamp - self._stamp) < -_JITTER_S:  # the clock was set back, which no delay can mimic
            self._least += self._step_s - step_s
            self._earlier_least += self._step_s - step_s
        elif 0 < step_s < _MAX_PAUSE_S:
            self._step_s = step_s
        self._age_s += min(arrival - self._arrival, _MAX_PAUSE_S)
        self._stamp, self._arrival = stamp, arrival
        if self._age_s > _SPAN_S:
            self._earlier_least, self._least, self._age_s = self._least, math.inf, 0.0
        offset = arrival - stamp
        if offset < self._least:
            self._least = offset
        self._late_s = offset - min(self._least, self._earlier_least)
        return self._late_s


class RecurringPeak:
    """The median of the largest values of the last five seconds, which a single stall does not move."""

    def __init__(self) -> None:
        self.value = 0.0
        self._peaks: deque[float] = deque(maxlen=5)
        self._peak = self._elapsed_s = 0.0

    @property
    def settled(self) -> bool:
        return len(self._peaks) == self._peaks.maxlen

    @property
    def least(self) -> float:
        return min(self._peaks, default=0.0)

    def add(self, value: float, elapsed_s: float) -> None:
        self._elapsed_s += elapsed_s
        if value > self._peak:
            self._peak = value
            if not self._peaks:
                self.value = value
        if self._elapsed_s >= 1:
            self._peaks.append(self._peak)
            self.value, self._peak, self._elapsed_s = statistics.median_low(self._peaks), 0.0, 0.0
