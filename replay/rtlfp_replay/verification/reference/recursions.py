"""Recursions over time, in closed form or as filters."""

import numpy as np
from scipy import signal as sp


def smoothed(values: np.ndarray, weight: float, start: float | np.ndarray) -> np.ndarray:
    """`x ← value (weight)` along the first axis."""
    return start + sp.lfilter([weight], [1, weight - 1], values - start, axis=0)


def running_mean(values: np.ndarray, floor: float) -> np.ndarray:
    """`x ← value (max(1/n, floor))`: a plain mean at first, and then an exponential one."""
    count = min(len(values), max(1, int(1 / floor)))
    first = np.cumsum(values[:count]) / np.arange(1, count + 1)
    if count == len(values):
        return first
    return np.r_[first, sp.lfilter([floor], [1, floor - 1], values[count:], zi=first[-1:] * (1 - floor))[0]]


def held(values: np.ndarray, rows: np.ndarray, start: float) -> np.ndarray:
    """`values` on the true `rows`, each held until the next, with `start` before the first."""
    return np.concatenate([np.array([start], values.dtype), values])[np.cumsum(rows)]


def latest(flags: np.ndarray) -> np.ndarray:
    """For each row, the last one up to it that is flagged, or -1."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))


def before(values: np.ndarray, start: float | np.ndarray) -> np.ndarray:
    """Each row's predecessor."""
    return np.concatenate([np.broadcast_to(start, (1, *values.shape[1:])), values])[:-1]
