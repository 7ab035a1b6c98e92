"""Measure how a live source delivers, and name what in that keeps a gate shut or a band wrong."""

import itertools
import math
import statistics
from collections import deque

from rtlfp_services.sources.timing import MAX_CHUNK_S, RecurringPeak

_PERIOD_S = 1.0
_PERIODS, _LAG = 9, 3  # the rate is measured over each three periods of the last nine
_RATE_TOLERANCE = 0.02
_GATE_AGE_S = 0.1  # the default max_age of a gate
_FREQUENT = 3  # periods with a gap, among those that are kept


class SourceDiagnosis:
    """Only what lasts for some seconds is reported, so a single stall or outage is not."""

    def __init__(self, rate_hz: float, stall_s: float) -> None:
        self.notes: dict[str, str] = {}  # by cause; the first wording stays
        self.measured_rate_hz = math.nan
        self._rate_hz, self._stall_s = rate_hz, stall_s
        self._wait = RecurringPeak()
        self._newest: tuple[float, int] | None = None  # a block's arrival, and the samples that had come
        self._chunk_ends: deque[tuple[float, int]] = deque(maxlen=_PERIODS)  # one of each period
        self._gaps: deque[int] = deque(maxlen=_PERIODS)
        self._backlogs_s: deque[float] = deque(maxlen=_PERIODS)  # the least of each period
        self._elapsed_s, self._least_backlog_s = 0.0, math.inf  # of this period
        self._longest = 0.0, (0.0, 0)  # its longest wait, and the block before that

    @property
    def chunk_s(self) -> float:
        """The usual longest wait for samples."""
        return self._wait.value

    @property
    def stall_s(self) -> float:
        """The silence that is a stall. That between two chunks is none."""
        return max(self._stall_s, 1.5 * min(self.chunk_s, MAX_CHUNK_S) * (len(self._chunk_ends) > 1))

    def saw_decision(self, backlog_s: float) -> None:
        self._least_backlog_s = min(self._least_backlog_s, backlog_s)

    def saw_block(self, arrival: float, arrived: int, gaps: int) -> None:
        """`arrived` counts all samples so far, those that wait unread too."""
        previous, self._newest = self._newest, (arrival, arrived)
        if not previous:
            return
        wait_s = arrival - previous[0]
        self._wait.add(wait_s, wait_s)
        self._longest = max(self._longest, (wait_s, previous))
        self._elapsed_s += wait_s
        if self._elapsed_s >= _PERIOD_S:
            self._chunk_ends.append(self._longest[1])
            self._gaps.append(gaps)
            self._backlogs_s.append(self._least_backlog_s)
            self._elapsed_s, self._least_backlog_s, self._longest = 0.0, math.inf, (0.0, (0.0, 0))
            self.notes = self._diagnose() | self.notes

    def _diagnose(self) -> dict[str, str]:
        notes, ends, gaps = {}, list(self._chunk_ends), list(self._gaps)
        if len(ends) >= _LAG and self._wait.least > 0.8 * _GATE_AGE_S:
            notes["chunks"] = (
                f"Samples come in chunks, {self.chunk_s:.2g} s apart, so a gate with a lower max_age keeps "
                "shutting. Shorten the sender's chunks, or raise max_age, and bridge_max_age_s under "
                f"[service], to {1.5 * self.chunk_s:.2g}."
            )
        if sum(after > before for before, after in itertools.pairwise(gaps)) >= _FREQUENT:
            notes["gaps"] = (
                "The stamps show gap after gap, and the state is unknown after each. If no samples are lost, "
                "mend the sender's stamps, or raise gap_tolerance_s under [input] above last_gap_s in status."
            )
        rates_hz = [(n - m) / (t - s) for (s, m), (t, n) in zip(ends, ends[_LAG:], strict=False)]
        self.measured_rate_hz = statistics.median(rates_hz) if rates_hz else math.nan
        if len(ends) < _PERIODS:
            return notes
        low, high = (rate_hz / self._rate_hz - 1 for rate_hz in (min(rates_hz), max(rates_hz)))
        if low > _RATE_TOLERANCE or high < -_RATE_TOLERANCE:
            found = f"{float(f'{self.measured_rate_hz:.3g}'):g}"
            notes["rate"] = (
                f"Samples arrive at {found} Hz, and the declared rate is {self._rate_hz:g} Hz. Unless "
                "samples are being lost, every band is off by that ratio: give the true rate with --rate."
            )
        if _GATE_AGE_S < min(self._backlogs_s) < math.inf:
            notes["late"] = (
                f"Every decision is over {min(self._backlogs_s):.2g} s late, which keeps a gate shut. Either "
                "this host or the network cannot keep up (use fewer --channels), or the stamps run slow."
            )
        return notes
