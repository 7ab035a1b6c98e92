"""How late samples are, when their stamps are on a clock that we do not know."""

import math

_SPAN_S = 5.0
_LONGEST_STEP_S = 0.25


class Lateness:
    """Compares `arrival - stamp` with its least value of the last 5 to 10 s.

    This sees samples that queued where the source cannot count them, as in the sender or the network.
    A pause of the loop does not count toward the span, so the least value outlasts it.
    """

    def __init__(self) -> None:
        self._least = self._earlier_least = math.inf
        self._stamp = self._arrival = -math.inf
        self._age_s = self._late_s = 0.0

    def measure(self, stamp: float, arrival: float) -> float:
        if not math.isfinite(stamp):  # it tells nothing, so a backlog stands
            return self._late_s
        if stamp < self._stamp - _LONGEST_STEP_S:  # the source's clock went back
            self._least = self._earlier_least = math.inf
        self._age_s += min(arrival - self._arrival, _LONGEST_STEP_S)
        self._stamp, self._arrival = stamp, arrival
        if self._age_s > _SPAN_S:
            self._earlier_least, self._least, self._age_s = self._least, math.inf, 0.0
        offset = arrival - stamp
        if offset < self._least:
            self._least = offset
        self._late_s = offset - min(self._least, self._earlier_least)
        return self._late_s
