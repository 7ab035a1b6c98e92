"""Find stimulation pulses: short excursions that lift the channels far from their last good sample.

Whole rows are blanked, since a pulse that is held on some channels only would upset every spatial filter.
"""

import math
from typing import NamedTuple

import numpy as np

from rtlfp.jit import kernel

ONSET, TAIL = 5.0, 2.0  # mean excursions, in usual steps, at which a pulse begins and under which it ends
MIN_SAMPLES = 4  # that a pulse may last, however low the rate
_LEARNING_SAMPLES = 32

_CHANNEL = np.dtype(
    [
        ("column", "i8"),
        ("held", "f8"),  # the last value outside a pulse
        ("usual", "f8"),  # the running mean size of a step
        ("quantum", "f8"),  # the smallest step seen
    ]
)
_STATE = np.dtype(
    [
        ("seen", "i8"),
        ("length", "i8"),  # of the present pulse so far
        ("marked", "i8"),  # samples that a marker's pulse still lasts
        ("burst", "?"),  # the excursion has outlasted a pulse, and passes until it calms down
    ]
)


class PulseFinder(NamedTuple):
    channels: np.ndarray  # none where nothing is to be blanked
    state: np.ndarray
    longest: int  # samples
    memory: float  # the weight of one step in the usual one


def make_pulse_finder(columns: list[int], rate_hz: float, pulse_s: float) -> PulseFinder:
    channels = np.zeros(len(columns), _CHANNEL)
    channels["column"], channels["held"], channels["quantum"] = columns, np.nan, np.inf
    longest = max(MIN_SAMPLES, round(pulse_s * rate_hz))
    return PulseFinder(channels, np.zeros(1, _STATE), longest, 1 / max(rate_hz, _LEARNING_SAMPLES))


def ignore_columns(finder: PulseFinder, columns: np.ndarray, ignored: bool) -> None:
    """A channel with NaN for its usual step has no say. It comes back with the largest of the others'."""
    usual = finder.channels["usual"]
    usual[np.isin(finder.channels["column"], columns)] = np.nan if ignored else np.nanmax(np.append(usual, 0))


@kernel
def _excursion(row: np.ndarray, channels: np.ndarray) -> float:
    """The mean distance of the channels from their last good values, in usual steps."""
    total, count = 0.0, 0
    for c in range(len(channels)):
        channel = channels[c]
        ratio = abs(row[channel["column"]] - channel["held"]) / max(channel["usual"], channel["quantum"])
        if ratio < np.inf and channel["usual"] > 0:
            total, count = total + ratio, count + 1
    return total / max(count, 1)


@kernel
def _learn(row: np.ndarray, channels: np.ndarray, weight: float, limit: float) -> None:
    """Take a good sample. Steps count up to `limit` usual ones, so that a train of pulses stands out."""
    for c in range(len(channels)):
        channel = channels[c]
        step = abs(row[channel["column"]] - channel["held"])
        channel["held"] = row[channel["column"]]
        if 0 < step < np.inf:  # a channel that stands still must not forget its usual step
            channel["quantum"] = min(channel["quantum"], step)
            step = min(step, limit * max(channel["usual"], channel["quantum"]))
            channel["usual"] += weight * (step - channel["usual"])


@kernel
def in_pulse(row: np.ndarray, gap: bool, marked: bool, finder: PulseFinder) -> bool:
    """Take the next sample of all channels, and tell whether it lies in a pulse."""
    if not len(finder.channels):
        return False
    state = finder.state[0]
    state["marked"] = finder.longest if marked else max(state["marked"] - 1, 0)
    learnt = state["seen"] > _LEARNING_SAMPLES
    limit = TAIL * math.sqrt(state["length"] + 1) if state["length"] else ONSET  # a signal wanders meanwhile
    far = learnt and not gap and _excursion(row, finder.channels) > limit
    if far and state["length"] >= finder.longest:
        state["burst"] = True
    if not gap and (state["marked"] or (far and not state["burst"])):
        state["length"] += 1
        return True
    state["seen"] += 1
    _learn(row, finder.channels, max(1 / state["seen"], finder.memory), 2.0 if learnt else np.inf)
    state["length"], state["burst"] = 0, far
    return False
