"""Find channels that go round in a loop, as when a driver sends one buffer again and again, or a ramp.

A rolling hash stands for each channel's newest steps. It is compared with a few earlier ones, which are
replaced at different intervals (after Brent's cycle detection), so the memory does not grow with the period.
"""

from typing import NamedTuple

import numpy as np

from rtlfp.jit import kernel
from rtlfp.model.signal import whole_samples

INTERVALS_S = (0.03, 0.25, 2.0)  # the last is the longest period that is found
_BASE = 0x9E3779B97F4A7C15  # of the polynomial hash

_CHANNEL = np.dtype(
    [
        ("hash", "u8"),
        ("steps", "u8", 16),  # a ring of the newest, each mixed
        ("next", "i8"),  # in that
        ("anchor", "u8", len(INTERVALS_S)),  # earlier hashes
        ("age", "i8", len(INTERVALS_S)),  # in samples
        ("due", "i8"),  # samples within which a loop must come round again
    ]
)


class RepeatFinder(NamedTuple):
    channels: np.ndarray  # none where no loop is to be found
    intervals: np.ndarray  # in samples
    span: int  # steps in a hash
    oldest: np.uint64  # the factor of a step as it leaves the hash


def make_repeat_finder(channels: int, rate_hz: float) -> RepeatFinder:
    intervals = np.array([whole_samples(interval_s, rate_hz) for interval_s in INTERVALS_S])
    span = 8 if rate_hz <= 500 else 16
    return RepeatFinder(np.zeros(channels, _CHANNEL), intervals, span, np.uint64(pow(_BASE, span, 2**64)))


@kernel
def repeats(channel: np.void, step: float, finder: RepeatFinder) -> bool:
    """Take a channel's next step, and tell whether it is in a loop. A level that stands still is none."""
    bits = np.float64(step + 0.0).view(np.uint64)  # the sum turns -0 into 0
    mixed = (bits ^ (bits >> np.uint64(32))) * np.uint64(_BASE)
    mixed, at = mixed ^ (mixed >> np.uint64(29)), channel["next"]
    channel["hash"] = channel["hash"] * np.uint64(_BASE) + mixed - finder.oldest * channel["steps"][at]
    channel["steps"][at], channel["next"] = mixed, at + 1 if at + 1 < finder.span else 0
    channel["due"] = max(channel["due"] - 1, 0)
    for k in range(len(INTERVALS_S)):
        channel["age"][k] += 1
        again = channel["hash"] == channel["anchor"][k] and channel["hash"] != 0
        if again:
            channel["due"] = max(channel["due"], channel["age"][k])
        if again or channel["age"][k] >= finder.intervals[k]:
            channel["anchor"][k], channel["age"][k] = channel["hash"], 0
    return channel["due"] > 0
