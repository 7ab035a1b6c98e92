"""Work out the rate and the gaps of a file that gives a time for each sample.

Times may be rounded, jittered, or taken on arrival and so come in bursts. All of those scatter about a
straight line and return to it. A gap moves the line: no time after it comes back to the scatter before it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtlfp import limits
from rtlfp.files.formats.runs import check_gap_count

MIN_RATE_HZ = 20.0  # times that give less are not in seconds
RATE_TOLERANCE = 0.01  # rates that differ by less agree

_CHUNK = 2**14
_MIN_WINDOW = 256  # samples in which the times must return to their line
_MAX_BURST_S, _MAX_WAIT_S = 0.2, 2.0  # longer stretches and waits are trials and pauses
_EPOCH_UNITS_S = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))  # a count since 1970 shows its unit by its size

ReadTimes = Callable[[int, int], np.ndarray]
Runs = list[tuple[int, float]]  # each one's first sample and time


@dataclass(frozen=True)
class SampleTiming:
    rate_hz: float
    runs: Runs
    scatter_s: float = 0.0  # of the times about their line, as a standard deviation

    def note(self, name: str) -> str:
        uneven = ", though its steps are uneven or come in bursts" * (self.scatter_s * self.rate_hz > 0.5)
        return f"{name} gives a rate of {self.rate_hz:g} Hz{uneven}. --rate HZ gives another."


def find_timing(read_times: ReadTimes, length: int, expected_hz: float | None = None) -> SampleTiming | None:
    """The rate and runs of times in seconds. None if they do not rise, or not at the expected rate."""
    with np.errstate(all="ignore"):
        for period in _periods(read_times(0, min(length, _CHUNK))):
            if expected_hz and abs(period * expected_hz - 1) > 5 * RATE_TOLERANCE:
                continue
            runs = [(0, float(read_times(0, 1)[0]))]
            for start in range(0, length, _CHUNK):
                first = max(0, start - _CHUNK)
                times = read_times(first, min(start + 2 * _CHUNK, length))
                if not np.isfinite(times).all():
                    return None
                found = (first + _after_gaps(times, period)).tolist()
                runs += [(at, float(times[at - first])) for at in found if start <= at < start + _CHUNK]
                check_gap_count(len(runs))
            timing = _fit(read_times, length, period, runs)
            if timing and math.isclose(timing.rate_hz, expected_hz or timing.rate_hz, rel_tol=RATE_TOLERANCE):
                return timing
    return None


def timing_at(read_times: ReadTimes, length: int, rate_hz: float) -> SampleTiming | None:
    """The runs, if the times agree with this rate in seconds, ms, µs, ns or samples."""
    for unit_s in (1, 1e-3, 1e-6, 1e-9, 1 / rate_hz) if rate_hz > 0 else ():
        if timing := find_timing(_scaled(read_times, unit_s), length, rate_hz):
            return SampleTiming(rate_hz, timing.runs, timing.scatter_s)
    return None


def plausible_timing(read_times: ReadTimes, length: int) -> SampleTiming | None:
    """The rate and runs of times in an unnamed unit, if that is plainly seconds or counts from 1970."""
    first = float(read_times(0, 1)[0]) if length else 0.0
    unit_s = next((unit_s for size, unit_s in _EPOCH_UNITS_S if first > size), 1.0)
    timing = find_timing(_scaled(read_times, unit_s), length)
    return timing if timing and MIN_RATE_HZ <= timing.rate_hz <= limits.MAX_RATE_HZ else None


def _scaled(read_times: ReadTimes, unit_s: float) -> ReadTimes:
    return lambda start, stop: read_times(start, stop).astype(float) * unit_s


def _periods(times: np.ndarray) -> list[float]:
    """The period if long steps are lost samples, and if they are waits or rounding: the likelier first."""
    if len(times) < 2 or not np.isfinite(steps := np.diff(times)).all():
        return []
    usual = float(np.quantile(steps, 0.5, method="lower"))
    steady = float(steps[np.abs(steps - usual) <= 0.501 * usual].mean()) if usual > 0 else 0.0
    long = np.flatnonzero(steps > max(0.0, 1.501 * usual))
    jittered = usual <= 0 or np.count_nonzero(np.abs(steps) < usual / 2) > max(2, len(long) / 2)
    if jittered and usual > 0 and len(long) < 3:
        long = np.flatnonzero(steps > 0)
    if len(long) < 3:
        return [steady] * (steady > 0)
    wait, spacing = float(np.median(steps[long])), np.diff(long)
    bursts = usual * float(np.median(spacing)) < min(wait, _MAX_BURST_S) and wait <= _MAX_WAIT_S
    rounded = wait < 2.1 * usual and np.mean(np.abs(spacing - np.median(spacing)) <= 1) > 0.9
    recurring = np.sort(steps[long])[-3]
    overall = _mean_step(times, np.abs(steps) <= max(4 * wait, min(2 * recurring, _MAX_WAIT_S)), recurring)
    periods = (overall, steady) if jittered or bursts or rounded else (steady, overall)
    return [period for period in periods if period > 0]


def _mean_step(times: np.ndarray, kept: np.ndarray, wait: float) -> float:
    """Of the steps that are kept and prove no gaps. Whole bursts count, where there are many."""
    steps = np.diff(times)
    if len(waits := np.flatnonzero(kept & (steps > wait / 2))) > 1 and waits[-1] - waits[0] > len(steps) / 2:
        kept[: waits[0]] = kept[waits[-1] :] = False
    if kept.any() and (period := steps[kept].mean()) > 0:
        kept[_after_gaps(times, period) - 1] = False
    return float(steps[kept].mean()) if kept.any() else 0.0


def _after_gaps(times: np.ndarray, period: float) -> np.ndarray:
    """The samples from which on the times lie on another line."""
    excess = np.diff(times) - period
    if not (np.abs(excess) > period / 2).any():
        return np.arange(0)
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    recurring = np.sort(excess)[-min(8, len(excess))]
    bursts = np.mean(excess < -period / 2) > 0.5
    window = int(np.clip(3 * bursts * recurring / period, _MIN_WINDOW, _CHUNK))
    found = np.abs(excess) > _CHUNK * period
    margin = np.full(len(excess), period / 2)
    if np.mean(excess < -period / 2) > 0.01:  # near the ends, too few times show the whole scatter
        margin[:window] = margin[-window:] = period / 2 + 2 * max(0.0, recurring)
    for sign in (1, -1):
        late = sign * (times - times[0] - period * np.arange(len(times)))
        before = maximum_filter1d(late, window, mode="nearest", origin=(window - 1) // 2)[:-1]
        after = minimum_filter1d(late, window, mode="nearest", origin=-(window // 2))[1:]
        found |= (after - before > margin) & (sign * excess > period / 2)
    found |= excess < -max(_MAX_WAIT_S, window * period)
    return np.flatnonzero(found) + 1


def _regression(
    read_times: ReadTimes, length: int, period: float, runs: Runs, bursts: bool
) -> tuple[float, float]:
    """The error of the period by least squares, with an intercept for each run, and the scatter that is left.

    With `bursts`, only the first sample of each counts, since the others would tilt the line.
    """
    firsts, began = (np.array(column) for column in zip(*runs, strict=True))
    sums = np.zeros((6, len(runs)))
    for start in range(0, length, _CHUNK):
        samples = np.arange(start, min(start + _CHUNK, length))
        times, run = read_times(start, start + len(samples)), np.searchsorted(firsts, samples, "right") - 1
        x = (samples - firsts[run]).astype(float)
        y = times - began[run] - x * period
        used = (
            (np.diff(times, prepend=times[0]) > 1.5 * period) & (x > 0) if bursts else np.ones(len(x), bool)
        )
        for total, terms in zip(sums, (used, x, y, x * x, x * y, y * y), strict=True):
            total[run[0] : run[-1] + 1] += np.bincount(run - run[0], terms * used)
    n, x, y, xx, xy, yy = sums[:, sums[0] > 0]
    spread, joint, rest = (float(np.sum(a - b / n)) for a, b in ((xx, x * x), (xy, x * y), (yy, y * y)))
    if not spread > 0:
        return math.nan, math.nan
    return joint / spread, math.sqrt(max(0.0, rest - joint * joint / spread) / n.sum())


def _fit(read_times: ReadTimes, length: int, period: float, runs: Runs) -> SampleTiming | None:
    """One rate for all runs, which is a round one where the scatter allows that."""
    error, scatter_s = _regression(read_times, length, period, runs, bursts=False)
    if scatter_s > 2 * period and np.mean(np.diff(read_times(0, min(length, _CHUNK))) < period / 2) > 0.75:
        error = float(np.nan_to_num(_regression(read_times, length, period, runs, bursts=True)[0], nan=error))
    if not 0 < (period := period + error) < math.inf:
        return None
    sizes = np.diff([*(first for first, _ in runs), length])
    if scatter_s > _MAX_WAIT_S + 10 * period or not math.isfinite(rate_hz := 1 / period):
        return None
    doubt_hz = rate_hz * min(RATE_TOLERANCE / 2, max(1e-9, scatter_s / (period * sizes.max())))
    usual = min(50 * round(rate_hz / 50), 2 ** round(math.log2(rate_hz)), key=lambda hz: abs(hz - rate_hz))
    rate_hz = next((float(hz) for hz in (usual, round(rate_hz)) if abs(hz - rate_hz) <= doubt_hz), rate_hz)
    return SampleTiming(rate_hz, runs, scatter_s)
