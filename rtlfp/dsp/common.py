"""The component that all electrodes share, such as what their reference picks up.

Signals are (sample, channel), with NaN where they are damaged.
"""

import statistics
from collections import deque

import numpy as np

from rtlfp.model.signal import Signal, SignalInfo

MAX_COMMON_SHARE = 0.8  # past which results are mostly about that component
MIN_CHANNELS = 3
_MAX_VALUES = 2**20
_BLOCK_S, _MIN_BLOCKS, _MAX_BLOCKS, _WATCHED_CHANNELS = 2.0, 3, 30, 64


def _standardised(samples: np.ndarray) -> np.ndarray:
    """Each channel at zero mean and unit variance, with 0 for what is not known."""
    known = np.isfinite(samples)
    count = np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, samples - np.sum(samples, axis=0, where=known, dtype=float) / count, 0)
    spread = np.sqrt(np.square(centred).sum(axis=0) / count)
    return centred / np.where(spread, spread, np.inf)


def common_share(samples: np.ndarray, damaged: np.ndarray | None = None) -> float:
    """The share of an electrode's variance that the mean of the others explains, as the median over them.

    Channels are standardised first, so neither a loud one nor their gains sway it. It is NaN for under three.
    """
    rows = slice(None, None, 1 + samples.size // _MAX_VALUES)
    samples = samples[rows] if damaged is None else np.where(damaged[rows], np.nan, samples[rows])
    each = _standardised(samples)
    others = (each.sum(axis=1, keepdims=True) - each) * np.isfinite(samples)
    energy = np.square(each).sum(axis=0) * np.square(others).sum(axis=0)
    if np.count_nonzero(used := energy > 0) < MIN_CHANNELS:
        return np.nan
    return float(np.median(np.maximum((each * others).sum(axis=0)[used], 0) ** 2 / energy[used]))


def without_common(window: np.ndarray) -> np.ndarray:
    """Regress the common component out of each channel. One with any damage is NaN throughout.

    Unlike an average reference, this allows for electrodes that pick it up with different gains.
    """
    whole, rest = np.isfinite(window).all(axis=0), np.full(window.shape, np.nan)
    if whole.sum() >= MIN_CHANNELS:
        good = window[:, whole] - window[:, whole].mean(axis=0, dtype=float)
        spread = good.std(axis=0)
        common = good @ (1 / np.where(spread, spread, np.inf))
        rest[:, whole] = good - np.outer(common, common @ good / (common @ common or 1.0))
    return rest


def common_warning(
    share: float, remedy: str = 'set reference = "average" in the table of each method'
) -> str:
    """`remedy` says how to choose a reference where the warning appears."""
    return (
        f"One component that all electrodes share holds {share:.0%} of a typical one's variance. It is most "
        "likely the reference or an artefact. Unless it is removed, results are mostly about it: beta is "
        "hidden, lags are pulled to zero, and most pairs are linked at no delay. Check the reference "
        f"electrode, or {remedy}. That has a cost: it also removes the brain activity that electrodes share "
        "and mixes them, so lags, waves and links are then those of what is left, not of the field."
    )


class CommonWatch:
    """Follows the share in a stream, at one sample a hop, and keeps a warning once it has been too large."""

    def __init__(self, info: SignalInfo) -> None:
        self.share = np.nan  # the median over the last minute's blocks
        self.warned_share = np.nan  # that median when it first was too large
        good = np.flatnonzero([not channel.bad for channel in info.channels])
        self._columns = good[:: 1 + (len(good) - 1) // _WATCHED_CHANNELS or 1]
        shape = (max(8, round(_BLOCK_S * info.rate_hz / info.hop)), len(info.channels))
        self._samples, self._faults = np.zeros(shape, np.float32), np.zeros(shape, np.uint8)
        self._row = 0
        self._shares: deque[float] = deque(maxlen=_MAX_BLOCKS)

    @property
    def notes(self) -> list[str]:
        return [] if np.isnan(self.warned_share) else [common_warning(self.warned_share)]

    def push(self, hop: Signal) -> None:
        self._samples[self._row], self._faults[self._row] = hop.samples[-1], hop.faults[-1]
        self._row = (self._row + 1) % len(self._samples)
        if self._row:
            return
        share = common_share(self._samples[:, self._columns], self._faults[:, self._columns])
        if np.isfinite(share):
            self._shares.append(share)
        if len(self._shares) >= _MIN_BLOCKS:
            self.share = statistics.median(self._shares)
            if self.share > MAX_COMMON_SHARE and np.isnan(self.warned_share):
                self.warned_share = self.share
