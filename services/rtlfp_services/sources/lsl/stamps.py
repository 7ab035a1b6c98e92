"""Turn a sender's stamps into one time in seconds for each sample. Stamps that are such already stay raw."""

import math

import numpy as np

from rtlfp_services.sources.timing import MAX_CHUNK_S, RecurringPeak

_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
_LEAP = 30  # periods
_LEAPS_AS_PROOF = 3
_MIN_BURST_S = 0.005  # shorter ones are left as they are
_JITTER_S = 0.05


class StampRepair:
    """Mends stamps in another unit, stamps that come in bursts, and stamps that stand still.

    In a burst, the samples of a chunk carry nearly one stamp, which is right only for the last. Each sample
    then follows the one before by a period, as far as that keeps it at most one burst before its raw stamp,
    and not after it. A loss still shows as a step of its own length.
    """

    def __init__(self, rate_hz: float, now: float) -> None:
        self.per_second = 1.0  # the raw stamps' unit
        self.notes: dict[str, str] = {}
        self._rate_hz, self._period_s, self._began = rate_hz, 1 / rate_hz, now
        self._first = self._raw = self._mended = math.nan
        self._count = 0
        self._leap, self._paces = (math.nan, 0), list[float]()  # the newest leap's stamp and sample
        self._burst_s, self._usual_burst = 0.0, RecurringPeak()

    def process(self, stamps: np.ndarray, now: float) -> np.ndarray:
        first, last, span_s = stamps.item(0), stamps.item(-1), len(stamps) * self._period_s
        regular = abs(last - self._raw - span_s) < span_s / 4 or (
            len(stamps) > 1
            and abs(first - self._raw) < _JITTER_S
            and abs(last - first + self._period_s - span_s) < span_s / 4
        )
        if regular and self.per_second == 1 and not self._usual_burst.value:
            self._raw = self._mended = last
            self._burst_s = 0.0
            self._usual_burst.add(0.0, span_s)
        else:
            values = stamps.tolist()
            if self.per_second == 1:
                self._find_unit(values, now)
            stamps = np.array([self._mend(value) for value in values])
        self._count += len(stamps)
        return stamps

    def _find_unit(self, stamps: list[float], now: float) -> None:
        """From leap to leap, stamps in seconds advance as the samples do. Nor can they outrun our clock."""
        previous = self._raw
        self._first = stamps[0] if math.isnan(self._first) else self._first
        for sample, stamp in enumerate(stamps, self._count):
            if stamp - previous > _LEAP * self._period_s:
                pace = (stamp - self._leap[0]) * self._rate_hz / max(1, sample - self._leap[1])
                self._leap, self._paces = (stamp, sample), [*self._paces[-8:], pace] if pace > _LEAP else []
                if len(self._paces) >= _LEAPS_AS_PROOF and stamp - self._first > now - self._began + 1:
                    self._adopt_unit(float(np.median(self._paces)))
                    if self.per_second != 1:
                        return
            previous = stamp

    def _adopt_unit(self, pace: float) -> None:
        unit = next((unit for unit in _UNITS if 1 / 1.6 < pace / unit < 1.6), None)
        if math.isclose(pace, self._rate_hz, rel_tol=1e-6) and unit != self._rate_hz:
            self.per_second, name = self._rate_hz, "samples"
        elif unit:
            self.per_second, name = unit, _UNITS[unit]
        else:
            return
        self._burst_s, self._usual_burst = 0.0, RecurringPeak()
        self.notes["unit"] = f"The stream's stamps count {name}. They are turned into seconds."

    def _mend(self, raw: float) -> float:
        if not math.isfinite(raw):
            return raw
        step_s, self._raw = (raw - self._raw) / self.per_second, raw
        stamp, due = raw / self.per_second, self._mended + self._period_s
        if abs(step_s) < self._period_s / 2:
            self._burst_s += self._period_s
        else:
            counts = max(_MIN_BURST_S, 1.5 * self._period_s) < self._burst_s <= MAX_CHUNK_S
            self._usual_burst.add(self._burst_s if counts else 0.0, self._burst_s + self._period_s)
            self._burst_s = 0.0
            if self._usual_burst.settled and self._usual_burst.value > 0.02 and "burst" not in self.notes:
                self.notes["burst"] = (
                    f"The stamps come in bursts of {self._usual_burst.value + self._period_s:.2g} s. "
                    "They are spread over the samples of each."
                )
        if self._burst_s > MAX_CHUNK_S:
            self.notes["still"] = "The stream's stamps stand still. Samples are counted, so no loss shows."
            self._mended = due
        else:
            self._mended = min(stamp, max(stamp - self._usual_burst.value, due))  # `due` is NaN at first
        return self._mended
