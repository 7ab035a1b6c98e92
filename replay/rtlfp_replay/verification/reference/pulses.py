"""The plain form of pulse blanking, from docs/detector.md.

It solves for the usual steps as if a stretch held no pulse, and keeps what precedes the first onset.
"""

from collections.abc import Callable

import numpy as np

from rtlfp_replay.verification.reference.recursions import before

_LEARNING = 33  # samples


def _excursion(distances: np.ndarray, usual: np.ndarray, smallest: np.ndarray) -> np.ndarray:
    ratios = distances / np.maximum(usual, smallest)
    counted = np.isfinite(ratios) & (usual > 0)
    return ratios.sum(axis=1, where=counted) / np.maximum(counted.sum(axis=1), 1)


def _usual_steps(
    steps: np.ndarray, counts: np.ndarray, rate_hz: float, usual: np.ndarray, smallest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """u and q after each row. The limit on a step depends on u, so u is found by iteration."""
    moved = np.isfinite(steps) & (steps > 0)
    least = np.minimum(np.minimum.accumulate(np.where(moved, steps, np.inf)), smallest)
    weights = moved * np.maximum(1 / counts, 1 / max(rate_hz, 32))[:, None]
    decay, steps = np.cumprod(1 - weights, axis=0), np.where(moved, steps, 0)
    weights /= decay
    floor, guess = np.where(counts[:, None] > _LEARNING, least, np.inf), np.broadcast_to(usual, steps.shape)
    while True:
        limited = np.minimum(steps, 2 * np.maximum(before(guess, usual), floor))
        solved = decay * (usual + np.cumsum(weights * limited, axis=0))
        if not (np.abs(solved - guess) > 1e-7 * solved).any():
            return solved, least
        guess = solved


def blanked(
    read: Callable[[int, int], np.ndarray], rate_hz: float, longest: int, marked: np.ndarray, gaps: np.ndarray
) -> np.ndarray:
    """Which rows lie in a pulse. `read` gives stored values, and `marked` has the rows that markers cover."""
    length, last = len(gaps), read(0, 1)[0] * np.nan
    usual, smallest = np.zeros(len(last)), np.full(len(last), np.inf)
    inside, start, seen, far_before = np.zeros(length, bool), 0, 0, False
    ended: bool | None = None  # just after a pulse: whether the row that ended it was still far
    most = size = int(np.clip(rate_hz / 16, 32, max(32, 2**15 // len(last))))
    while start < length:
        rows = slice(start, min(start + size, length))
        values = read(rows.start, rows.stop)
        steps, counts = np.abs(values - before(values, last)), seen + np.arange(1, len(values) + 1)
        u, q = _usual_steps(steps, counts, rate_hz, usual, smallest)
        far = _excursion(steps, before(u, usual), before(q, smallest)) > 5
        far &= (counts > _LEARNING) & ~gaps[rows]
        far[0] = far[0] if ended is None else ended
        onsets = (far & ~before(far, far_before)) | (marked[rows] & ~gaps[rows])
        onsets[0] &= ended is None
        if good := int(np.r_[onsets, True].argmax()):
            last, usual, smallest, far_before = values[good - 1], u[good - 1], q[good - 1], far[good - 1]
        start, seen, ended, size = start + good, seen + good, None, min(2 * good + 8, most)
        if good < len(values):
            stop, reach = start, longest + 1
            while stop == start:  # markers may follow one another for longer than a pulse
                rows, reach = slice(start, min(start + reach, length)), 2 * reach
                k = np.arange(rows.stop - start)
                far = _excursion(np.abs(read(start, rows.stop) - last), usual, smallest) > 2 * np.sqrt(k + 1)
                far &= (seen >= _LEARNING) & ~gaps[rows]
                lasts = ~gaps[rows] & (marked[rows] | (far & (k < longest) & (not far_before)))
                stop = start + int(lasts.argmin()) if not lasts.all() or rows.stop < length else length
            inside[start:stop], ended, start = True, stop < length and bool(far[stop - start]), stop
    return inside
