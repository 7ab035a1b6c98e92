"""Which windows a live analyser measures when it cannot measure all."""

import math
import time
from collections.abc import Callable

_CATCH_UP = 0.25  # the share of real time by which the lag from starting must shrink
_MIN_PERIOD_S, _MIN_COSTS = 1.0, 4  # over which the load is judged
_FULL, _RAISED_TO, _LOWERED_TO = 0.95, 0.85, 0.7  # loads; the gap keeps the stride from going to and fro


class LagLimiter:
    """Takes every `stride`-th window under a lasting overload, and none that is over `max_lag_s` old."""

    def __init__(
        self, max_lag_s: float, rate_hz: float, step_s: float, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self.skipped: list[int] = []
        self.stride = 1
        self._max_lag_s, self._rate_hz, self._step_s, self._clock = max_lag_s, rate_hz, step_s, clock
        self._origin = 0.0  # when the loop took sample 0, had it always kept time
        self._asked = self._passed = 0  # windows in all, and since the last one that was measured
        self._start_lag_s = self._started = 0.0
        self._costs_s: list[float] = []  # from one measured window to the next, without the waits for signal
        self._judged = self._busy_since = self._idle_since = clock()

    def saw(self, position: int) -> None:
        """Signal has come, and the loop has taken `position` samples."""
        now = self._clock()
        self._origin = now - position / self._rate_hz
        self._busy_since += now - self._idle_since

    def waits(self) -> None:
        """All that has come is done."""
        self._idle_since = self._clock()

    def lag_s(self, sample: int) -> float:
        return self._clock() - self._origin - sample / self._rate_hz

    def wanted(self, sample: int) -> bool:
        """The lag at the second window, when imports and compiling are over, may be worked off."""
        now, lag_s = self._clock(), self.lag_s(sample)
        self._asked, self._passed = self._asked + 1, self._passed + 1
        if self._asked <= 2:
            self._start_lag_s, self._started, self._busy_since = lag_s, now, now
        allowed_s = self._max_lag_s + max(0.0, self._start_lag_s - _CATCH_UP * (now - self._started))
        if self._passed < self.stride or lag_s > allowed_s:
            self.skipped.append(sample)
            return False
        self._costs_s.append(now - self._busy_since)
        self._passed, self._busy_since = 0, now
        if len(self._costs_s) >= _MIN_COSTS and now - self._judged >= _MIN_PERIOD_S:
            self._choose_stride(lag_s)
            self._costs_s, self._judged = [], now
        return True

    def _choose_stride(self, lag_s: float) -> None:
        usual = sorted(self._costs_s)[:-1]  # one stall is no overload
        steps = sum(usual) / len(usual) / self._step_s
        if steps > _FULL * self.stride and lag_s > self._max_lag_s / 2:
            self.stride = math.ceil(steps / _RAISED_TO)
        else:
            self.stride = min(self.stride, max(1, math.ceil(steps / _LOWERED_TO)))
