"""A fixed amount of the recent past."""

import math

import numpy as np

from rtlfp.dsp.history import History


class Series:
    """The values of the last `span_s`, at most one in each `step_s`."""

    def __init__(self, span_s: float, step_s: float, shape: tuple[int, ...]) -> None:
        length = math.ceil(span_s / step_s) + 2
        self._times_s, self._values = History(length, (), np.float64), History(length, shape)
        self._times_s.push(np.full(length, -np.inf))
        self._step_s, self._slot = step_s, -math.inf

    def due(self, time_s: float) -> bool:
        return time_s // self._step_s > self._slot

    def push(self, time_s: float, values: np.ndarray | float) -> None:
        if self.due(time_s):
            self._values.push(np.asarray(values)[None])
            self._times_s.push(np.array([time_s]))
            self._slot = time_s // self._step_s

    def since(self, time_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The times and the values from `time_s` on, as views."""
        first = np.searchsorted(self._times_s.window(), time_s)
        return self._times_s.window()[first:], self._values.window()[first:]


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
