"""Work out the rate and the gaps of a file that gives a time for each sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtlfp.files.formats.runs import check_gap_count

_CHUNK = 2**14


@dataclass(frozen=True)
class Timing:
    rate_hz: float
    runs: list[tuple[int, float]]  # each one's first sample and time


def find_timing(read_times: Callable[[int, int], np.ndarray], length: int) -> Timing | None:
    """A step is a gap if it stands out from the times' own jitter. None if the times do not rise."""
    with np.errstate(all="ignore"):
        steps = np.diff(read_times(0, min(length, _CHUNK)))
        if not len(steps) or not np.isfinite(steps).all():
            return None
        low, high = np.quantile(steps, [0.02, 0.98], method="higher" if len(steps) > 100 else "lower")
        period = steps[(steps >= low) & (steps <= high)].mean()
        if not period > 0:
            return None
        tolerance = max(period / 2, 4 * (high - low))
        runs, elapsed = [(0, float(read_times(0, 1)[0]))], 0.0
        for start in range(0, length - 1, _CHUNK):
            times = read_times(start, min(start + _CHUNK + 1, length))
            if not np.isfinite(steps := np.diff(times)).all():
                return None
            jumps = np.abs(steps - period) > tolerance
            runs += [(start + i, float(times[i])) for i in (np.flatnonzero(jumps) + 1).tolist()]
            elapsed += float(steps[~jumps].sum())
            check_gap_count(len(runs))
    if not elapsed > 0:
        return None
    rate_hz = (length - len(runs)) / elapsed
    doubt_hz = rate_hz * max(1e-9, float(high - low) * len(runs) / elapsed)  # from rounded or jittered times
    roundest = (round(rate_hz, digits) for digits in range(-3, 1))
    return Timing(
        next((near for near in roundest if near and abs(near - rate_hz) <= doubt_hz), rate_hz), runs
    )
