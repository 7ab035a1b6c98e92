"""The features without a model: each channel, less what all share, weighted by its own beta peak.

Where beta itself is what the channels share, re-referencing would remove it, so they stay as recorded.
"""

import math
from typing import NamedTuple

import numpy as np

from rtlfp.dsp.sorting import sort
from rtlfp.jit import kernel
from rtlfp.switch.filters import BETA, HIGH, LOW, FilterBank
from rtlfp.switch.pooling import MEMBER, TINY, observe

RECORDED, REREFERENCED = 0, 1
MIN_CHANNELS = 3  # from which on their middle is not mostly each one itself
MIN_PEAK, CLEAR_PEAK, MAX_PEAK = 1.3, 1.6, 3.0  # heights above the background, in log power
EVERY = 10  # steps between two updates of the peaks
POWER_S, PEAK_S = 0.5, 60.0  # time constants
_FLOOR = 0.05  # the weight that all channels share whatever their peaks


class Montages(NamedTuple):
    members: np.ndarray  # of `MEMBER`: the channels as recorded, and then re-referenced
    powers: np.ndarray  # (montage, 3, channel), at `BETA`, `LOW` and `HIGH`
    peaks: np.ndarray  # (montage, channel): beta's height above the background
    weights: np.ndarray  # (montage, channel)
    seen: np.ndarray  # (channel,), in steps
    height: np.ndarray  # (1,): the weighted mean peak of the montage in use
    samples: np.ndarray  # (channel,): working space


def make_montages(channels: int) -> Montages:
    shape = (2, channels)
    weights = np.zeros(shape)
    weights[RECORDED] = 1e-9
    members, powers = np.zeros(2 * channels, MEMBER), np.zeros((2, 3, channels))
    seen, samples = np.zeros(channels, int), np.zeros(channels)
    return Montages(members, powers, np.zeros(shape), weights + 1e-12, seen, np.zeros(1), samples)


@kernel
def _learn_peaks(montages: Montages, bank: FilterBank, wait: np.ndarray, step_s: float) -> None:
    """The background is a power law through the low and the high band."""
    for m in range(2):
        for c in range(len(wait)):
            if wait[c] == 0:
                power, widths_hz = montages.powers[m, :, c], bank.widths_hz
                height = math.log(power[BETA] / widths_hz[BETA] + TINY)
                height -= bank.low_share * math.log(power[LOW] / widths_hz[LOW] + TINY)
                height -= (1 - bank.low_share) * math.log(power[HIGH] / max(widths_hz[HIGH], 1.0) + TINY)
                seen_s, error = montages.seen[c] * step_s, height - montages.peaks[m, c]
                if seen_s > POWER_S:
                    error = min(max(error, -1.0), 1.0) * EVERY * step_s / min(seen_s, PEAK_S)
                montages.peaks[m, c] += error


@kernel
def _weigh(peaks: np.ndarray, weights: np.ndarray, wait: np.ndarray, margin: float) -> float:
    """Weigh one montage's channels by their peaks, and return the weighted mean peak."""
    height = total = 0.0
    for c in range(len(wait)):
        weights[c] = max(min(peaks[c], MAX_PEAK) - margin, 0.0) ** 2 + _FLOOR / len(wait)
        if wait[c] == 0:
            height, total = height + weights[c] * peaks[c], total + weights[c]
    return height / total


@kernel
def _choose(montages: Montages, wait: np.ndarray, good: int, margin: float) -> None:
    """Give the weight to the montage that shows the better peak."""
    peaks, weights = montages.peaks, montages.weights
    recorded = _weigh(peaks[RECORDED], weights[RECORDED], wait, margin)
    rereferenced = _weigh(peaks[REREFERENCED], weights[REREFERENCED], wait, margin)
    rereference = good >= MIN_CHANNELS and rereferenced >= min(recorded, CLEAR_PEAK)
    montages.height[0] = rereferenced if rereference else recorded
    for c in range(len(wait)):
        weights[RECORDED if rereference else REREFERENCED, c] *= 1e-9  # not 0: its offsets go on learning


@kernel
def _middle(samples: np.ndarray, wait: np.ndarray, work: np.ndarray) -> float:
    """The good channels' interquartile mean, which neither a focus nor a noisy channel moves."""
    count, total = 0, 0.0
    for c in range(len(wait)):
        work[count] = samples[c]
        count += wait[c] == 0
    if count < MIN_CHANNELS:
        return 0.0
    sort(work[:count])
    for rank in range(count // 4, count - count // 4):
        total += work[rank]
    return total / (count - count // 4 * 2)


@kernel
def expected_depth(montages: Montages) -> float:
    """The fall of log power if movement halves the amplitude of the peak and leaves the background."""
    return -math.log(0.25 + 0.75 * math.exp(-max(montages.height[0], MIN_PEAK)))


@kernel
def measure(
    montages: Montages, bank: FilterBank, wait: np.ndarray, smoothing: float, step_s: float, margin: float
) -> None:
    """Take the newest band samples."""
    count, good, longest = len(wait), 0, 0
    for c in range(count):
        montages.seen[c] += wait[c] == 0
        good, longest = good + (wait[c] == 0), max(longest, montages.seen[c])
    for band in (BETA, LOW, HIGH):
        shared = _middle(bank.banded[band], wait, montages.samples)
        for c in range(count):
            if wait[c] == 0:
                weight = max(1 / montages.seen[c], step_s / POWER_S)
                for m in range(2):
                    energy = (bank.banded[band, c] - m * shared) ** 2
                    montages.powers[m, band, c] += weight * (energy - montages.powers[m, band, c])
                    if band == BETA:
                        observe(montages.members[m * count + c], energy, smoothing)
    if longest % EVERY == 0:
        _learn_peaks(montages, bank, wait, step_s)
        _choose(montages, wait, good, margin)
    for m in range(2):
        for c in range(count):
            montages.members[m * count + c]["weight"] = montages.weights[m, c] if wait[c] == 0 else 0.0
