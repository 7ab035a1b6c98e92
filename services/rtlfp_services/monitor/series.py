"""A fixed amount of the recent past."""

import math

import numpy as np

from rtlfp.dsp.history import History

HISTORY_S = 300.0

_MIN_HISTORY_S = 30.0
_MAX_BYTES = 5 * 2**20  # of one series; a wide one keeps less than HISTORY_S


class Series:
    """The values of the last minutes, at most one in each `step_s`."""

    def __init__(self, step_s: float, shape: tuple[int, ...]) -> None:
        span_s = np.clip(step_s * _MAX_BYTES / (4 * math.prod(shape)), _MIN_HISTORY_S, HISTORY_S)
        length = math.ceil(span_s / step_s) + 2
        self._times_s, self._values = np.full(length, -np.inf), np.full((length, *shape), np.nan, np.float32)
        self._step_s, self._slot, self._next = step_s, -math.inf, 0

    def due(self, time_s: float) -> bool:
        return _slot(time_s, self._step_s) > self._slot

    def push(self, time_s: float, values: np.ndarray | float) -> None:
        if self.due(time_s):
            self._times_s[self._next], self._values[self._next] = time_s, values
            self._slot, self._next = _slot(time_s, self._step_s), (self._next + 1) % len(self._values)

    def between(
        self, start_s: float, stop_s: float, columns: int | list[int] | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """The times, oldest first, and the values. `columns` chooses along their last axis."""
        rows = np.flatnonzero((self._times_s >= start_s) & (self._times_s <= stop_s))
        rows = rows[np.argsort(self._times_s[rows])]
        return self._times_s[rows], self._values[..., columns][rows]


def _slot(time_s: float, step_s: float) -> float:
    return (time_s / step_s + 1e-6) // 1  # a time on the edge must not be rounded into the slot before


def slot_starts(times_s: np.ndarray, step_s: float) -> np.ndarray:
    """The index of the first time in each `step_s`. It picks the same times however a window is cut."""
    return np.flatnonzero(np.diff(times_s // step_s, prepend=-np.inf))


class Traces:
    """The newest samples of the `signal` topic. What was not received is NaN."""

    def __init__(self, length: int, channels: int) -> None:
        self._history, self._stop = History(length, channels), -length
        self._shape = (length, channels)

    def push(self, start: int, samples: np.ndarray) -> None:
        if missed := min(max(start - self._stop, 0), self._shape[0]):
            self._history.push(np.broadcast_to(np.float32("nan"), (missed, self._shape[1])))
        self._history.push(samples)
        self._stop = start + len(samples)

    def window(self) -> np.ndarray:
        return self._history.window()


def mean_known(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The mean of the finite values; NaN where there is none."""
    known = np.isfinite(values)
    count = known.sum(axis)
    return np.where(known, values, 0).sum(axis, dtype=float) / np.where(count, count, np.nan)
