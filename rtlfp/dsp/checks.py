"""Find damaged samples, and bridge them so that no filter sees a step.

Each channel is rebuilt from its steps: `level = leak * level + step`, with no step taken through damage
or across a gap. That also removes any DC offset from the first sample on.
"""

import math

import numpy as np

from rtlfp.jit import kernel
from rtlfp.model.signal import Fault, whole_samples
from rtlfp.model.stream import StreamInfo
from rtlfp.settings.tables import CheckSettings

HIGH_PASS_HZ = 0.05  # keeps the rebuilt level bounded
LARGEST_VALUE = 1e20  # anything larger counts as not a number

_NAN, _FLAT, _CLIPPED, _ARTEFACT, _EXCLUDED = (int(fault) for fault in list(Fault)[1:])
_LEARNING_SAMPLES = 32
_UNLIKELY = 2e-6  # the chance under which one channel's repeats are damage
_UNLIKELY_FOR_ALL = 1e-11  # and the same for a sample that every channel repeats

_CHANNEL = np.dtype(
    [
        ("column", "i8"),
        ("gain", "f8"),
        ("previous", "f8"),  # the last value, NaN after a gap
        ("step", "f8"),
        ("level", "f8"),
        ("roughness", "f8"),  # the running mean size of the second difference
        ("quantum", "f8"),  # the smallest step seen
        ("chance", "f8"),  # that the current run of repeats is natural
        ("highest", "f8"),  # recent extremes, which sink toward the signal
        ("lowest", "f8"),
        ("seen", "i8"),
        ("straight", "i8"),  # samples in a row with an unchanged step
        ("hold", "i8"),  # samples until the channel is trusted again
        ("fault", "i8"),
    ]
)


def leak(rate_hz: float) -> float:
    return math.exp(-2 * math.pi * HIGH_PASS_HZ / rate_hz)


@kernel
def _repeat_chance(channel: np.void) -> float:
    """A generous bound on the chance that a healthy channel repeats a value."""
    return min(max(channel["quantum"] / (channel["roughness"] + 1e-300), 1e-3), 1.0)


@kernel
def _examine(channel: np.void, value: float, step: float, limits: np.ndarray) -> int:
    """Update one channel's statistics with a finite sample, and return its fault."""
    flat_samples, ratio, memory = limits[0], limits[1], limits[2]
    bend = abs(step - channel["step"])
    channel["straight"] = channel["straight"] + 1 if bend == 0 else 0
    if step == 0:
        channel["chance"] *= _repeat_chance(channel)
    else:
        channel["chance"] = 1.0
        channel["quantum"] = min(channel["quantum"], abs(step))
    if channel["chance"] < _UNLIKELY or channel["straight"] >= flat_samples:
        margin = 0.25 * (channel["highest"] - channel["lowest"])
        inside = channel["lowest"] + margin <= value <= channel["highest"] - margin
        return _FLAT if inside or value == 0 or step != 0 else _CLIPPED
    channel["seen"] += 1
    weight = max(1 / channel["seen"], memory)
    channel["highest"] = max(value, channel["highest"] + weight * (value - channel["highest"]))
    channel["lowest"] = min(value, channel["lowest"] + weight * (value - channel["lowest"]))
    usual = max(channel["roughness"], channel["quantum"]) if channel["seen"] > _LEARNING_SAMPLES else np.inf
    channel["roughness"] += weight * (min(bend, 8 * usual) - channel["roughness"])
    return _ARTEFACT if bend > ratio * usual else 0


@kernel
def _all_repeat(row: np.ndarray, channels: np.ndarray) -> bool:
    """Whether every channel repeats its last value or is 0, beyond what chance explains."""
    chance = 1.0
    for c in range(len(channels)):
        channel = channels[c]
        value = row[channel["column"]]
        if channel["fault"] != _EXCLUDED and value != 0 and abs(value - channel["previous"]) > 0:
            return False
        if not channel["fault"]:
            chance *= channel["chance"] * _repeat_chance(channel)
    return chance < _UNLIKELY_FOR_ALL


@kernel
def check(
    samples: np.ndarray, gaps: np.ndarray, channels: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    levels, faults = (
        np.empty((len(samples), len(channels))),
        np.empty((len(samples), len(channels)), np.uint8),
    )
    hold_samples, keep = int(limits[3]), limits[4]
    for t in range(len(samples)):
        frozen = not gaps[t] and _all_repeat(samples[t], channels)
        for c in range(len(channels)):
            channel = channels[c]
            value = samples[t, channel["column"]]
            step = 0.0 if gaps[t] else value - channel["previous"]
            if channel["fault"] == _EXCLUDED:
                fault = _EXCLUDED
            elif not abs(value) < LARGEST_VALUE:
                fault, value = _NAN, np.nan
            elif gaps[t] or math.isnan(step):
                fault, step = 0, 0.0
            else:
                fault = _examine(channel, value, step, limits)
                fault = _FLAT if frozen and not fault else fault
            channel["previous"], channel["step"] = value, step if abs(step) < np.inf else 0.0
            if fault:
                channel["fault"], channel["hold"] = fault, hold_samples
            elif channel["hold"] > 0:
                channel["hold"] -= 1
            else:
                channel["fault"] = 0
            level = keep * channel["level"] + (0.0 if channel["fault"] else step * channel["gain"])
            channel["level"] = level if abs(level) > 1e-30 else 0.0  # denormal numbers are slow
            levels[t, c], faults[t, c] = channel["level"], channel["fault"]
    return levels, faults


class Checks:
    """Flags NaN, flat, clipped and artefact samples in the chosen columns, and scales them.

    A run of equal values is damage once chance cannot explain it, judged by the channel's smallest
    step against its roughness: two repeats in floating-point data, more in coarsely quantised data.
    """

    def __init__(
        self, settings: CheckSettings, info: StreamInfo, columns: list[int], bad: list[bool]
    ) -> None:
        rate_hz = info.rate_hz
        channels = np.zeros(len(columns), _CHANNEL)
        channels["column"], channels["gain"] = columns, [info.channels[c].gain for c in columns]
        channels["previous"], channels["quantum"], channels["chance"] = np.nan, np.inf, 1
        channels["fault"] = np.where(bad, _EXCLUDED, 0)
        flat, hold = max(8, whole_samples(settings.flat_s, rate_hz)), whole_samples(settings.hold_s, rate_hz)
        memory = 1 / max(rate_hz, _LEARNING_SAMPLES)  # about a second
        self.state = channels, np.array([flat, settings.artefact_ratio, memory, hold, leak(rate_hz)])

    def process(self, samples: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn float64 input, (sample, column), into levels and faults, each (sample, channel)."""
        return check(samples, gaps, *self.state)
