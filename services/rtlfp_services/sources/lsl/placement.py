"""Place markers on the signal's samples, whichever clock each of the two is stamped on."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from rtlfp.model.stream import Marker
from rtlfp_services.sources.lsl.markers import MarkerReceiver, ReceivedMarker
from rtlfp_services.sources.timing import Lateness

_REACH_S = 10.0  # how far a marker may be dated back
_DOUBT_S = 1.0  # a marker that is stamped further from its arrival is doubted
_STEP_S = 0.15  # a larger step back, or lead, of the stamps is no jitter
_MAX_DELAY_S = 2.0  # of an amplifier that dates its samples back to when they were taken


class MarkerPlacer:
    """Works for one connection. A marker goes to the sample with the nearest stamp, once that has come.

    The signal's arrivals tell what its stamps read at any moment. Of the readings that a marker's stamp
    allows, the one nearest to that at the marker's arrival is taken.
    """

    def __init__(
        self, receiver: MarkerReceiver, rate_hz: float, host: str, previous: "MarkerPlacer | None"
    ) -> None:
        self.correction_s = 0.0  # from the LSL clock of the signal's host to ours
        self.per_second = 1.0  # the unit of the signal's raw stamps
        self._receiver, self._reach, self._host = receiver, _REACH_S * rate_hz, host
        self._previous: MarkerPlacer | None = previous and (
            previous if previous._history else previous._previous
        )
        self._waiting: list[tuple[float, str]] = []
        self._history: deque[np.ndarray] = deque()  # the newest blocks' stamps
        self._remembered = self._position = 0
        self._lateness, self._newest, self._stepped_back = Lateness(), -math.inf, False

    @property
    def has_markers(self) -> bool:
        return bool(self._receiver.received or self._waiting)

    def place(self, stamps: np.ndarray, arrival: float) -> tuple[Marker, ...]:
        """Note the next samples' stamps, and return the markers that they have reached."""
        stepped_back = stamps.item(-1) < self._newest - _STEP_S  # what markers wait for will not come
        placed = self._release(math.inf) if stepped_back else ()
        self.note(stamps, arrival)
        self._collect()
        return placed + self._release(self._newest)

    def note(self, stamps: np.ndarray, arrival: float) -> None:
        """In the place of `place`, for samples that came while there was no marker."""
        newest = stamps.item(-1)
        self._stepped_back |= newest < self._newest - _STEP_S
        self._newest, self._previous = newest, None
        self._lateness.measure(newest, arrival)
        self._history.append(stamps)
        self._remembered += len(stamps)
        self._position += len(stamps)
        while self._remembered - len(stamps) - len(self._history[0]) >= self._reach:
            self._remembered -= len(self._history.popleft())

    def finish(self) -> tuple[Marker, ...]:
        """All markers so far. Those that came after the last sample are placed on it."""
        if previous := self._previous:  # this connection has had no sample
            return tuple(replace(each, sample=each.sample - previous._position) for each in previous.finish())
        if not self._history:
            return ()
        self._collect()
        return self._release(math.inf)

    def _collect(self) -> None:
        received = self._receiver.received
        for _ in range(len(received)):
            marker = received.popleft()
            self._waiting.append((self._time(marker), marker.label))

    def _release(self, until: float) -> tuple[Marker, ...]:
        if not (due := [each for each in self._waiting if not each[0] > until]):
            return ()
        self._waiting = [each for each in self._waiting if each[0] > until]
        newest_first = np.nan_to_num(np.concatenate(self._history)[::-1], nan=np.inf)
        return tuple(
            Marker(label, self._position - 1 - int(np.abs(newest_first - time).argmin()), time)
            for time, label in sorted(due, key=lambda each: each[0])
        )

    def _time(self, marker: ReceivedMarker) -> float:
        """When the marker happened, on the clock of the signal's stamps."""
        expected = marker.arrival - self._lateness.offset_s
        delay_s = self._lateness.offset_s - self.correction_s  # of the signal, were it on its LSL clock
        shared = marker.stamp + (
            0.0 if marker.host == self._host else marker.correction_s - self.correction_s
        )
        time = shared
        if self.per_second != 1:  # the task may stamp in the same unit
            time = min(shared, marker.stamp / self.per_second, key=lambda time: abs(time - expected))
        on_lsl_clock = -_STEP_S < delay_s < (_STEP_S if self._stepped_back else _MAX_DELAY_S)
        if not on_lsl_clock and abs(shared - delay_s - expected) < abs(time - expected):
            time = shared - delay_s
            self._receiver.note(
                "The signal's stamps are off the markers' clock, so the two are aligned by arrival."
            )
        if not -_REACH_S < time - expected < _DOUBT_S + max(0.0, delay_s) * on_lsl_clock:
            self._receiver.note("Markers are not on the signal's clock, so each is placed where it arrives.")
            return expected
        if time - expected < -_DOUBT_S:
            self._receiver.note(
                f"A marker came over {_DOUBT_S:g} s after its stamp, and is placed by the stamp. "
                "If the task does not date its markers back, check its clock."
            )
        return time
