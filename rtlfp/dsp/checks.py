"""Find damaged samples, and bridge them so that no filter sees a step.

Each channel is rebuilt from its steps: `level = leak * level + step`, with no step taken through damage
or across a gap. That also removes any DC offset from the first sample on. Through a blanked pulse the level
is held, and the next step spans the pulse.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtlfp.dsp.pulses import PulseFinder, ignore_columns, in_pulse, make_pulse_finder
from rtlfp.dsp.repeats import RepeatFinder, make_repeat_finder, repeats
from rtlfp.jit import kernel
from rtlfp.model.signal import Fault, whole_samples
from rtlfp.model.stream import Marker, StreamInfo
from rtlfp.settings.tables import CheckSettings

HIGH_PASS_HZ = 0.05  # keeps the rebuilt level bounded
LARGEST_VALUE = 1e20  # anything larger counts as not a number

_NAN, _FLAT, _CLIPPED, _ARTEFACT, _EXCLUDED = (int(fault) for fault in list(Fault)[1:6])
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


class Limits(NamedTuple):
    flat_samples: int
    artefact_ratio: float
    memory: float  # the weight of one sample in a channel's statistics
    hold_samples: int
    leak: float


def leak(rate_hz: float) -> float:
    return math.exp(-2 * math.pi * HIGH_PASS_HZ / rate_hz)


@kernel
def _repeat_chance(channel: np.void) -> float:
    """A generous bound on the chance that a healthy channel repeats a value."""
    return min(max(channel["quantum"] / (channel["roughness"] + 1e-300), 1e-3), 1.0)


@kernel
def _examine(channel: np.void, value: float, step: float, limits: Limits) -> int:
    """Update one channel's statistics with a finite sample, and return its fault."""
    bend = abs(step - channel["step"])
    channel["straight"] = channel["straight"] + 1 if bend == 0 else 0
    if step == 0:
        channel["chance"] *= _repeat_chance(channel)
    else:
        channel["chance"] = 1.0
        channel["quantum"] = min(channel["quantum"], abs(step))
    if channel["chance"] < _UNLIKELY or channel["straight"] >= limits.flat_samples:
        margin = 0.25 * (channel["highest"] - channel["lowest"])
        inside = channel["lowest"] + margin <= value <= channel["highest"] - margin
        return _FLAT if inside or value == 0 or step != 0 else _CLIPPED
    channel["seen"] += 1
    weight = max(1 / channel["seen"], limits.memory)
    channel["highest"] = max(value, channel["highest"] + weight * (value - channel["highest"]))
    channel["lowest"] = min(value, channel["lowest"] + weight * (value - channel["lowest"]))
    usual = max(channel["roughness"], channel["quantum"]) if channel["seen"] > _LEARNING_SAMPLES else np.inf
    channel["roughness"] += weight * (min(bend, 8 * usual) - channel["roughness"])
    return _ARTEFACT if bend > limits.artefact_ratio * usual else 0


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
    samples: np.ndarray,
    gaps: np.ndarray,
    marked: np.ndarray,
    levels: np.ndarray,
    faults: np.ndarray,
    channels: np.ndarray,
    limits: Limits,
    pulses: PulseFinder,
    loops: RepeatFinder,
) -> None:
    for t in range(len(samples)):
        if in_pulse(samples[t], gaps[t], marked[t], pulses):
            for c in range(len(channels)):
                channels[c]["level"] *= limits.leak
                levels[t, c], faults[t, c] = channels[c]["level"], channels[c]["fault"]
            continue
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
                looping = len(loops.channels) > 0 and repeats(loops.channels[c], step, loops)
                fault = _FLAT if (frozen or looping) and not fault else fault
            channel["previous"], channel["step"] = value, step if abs(step) < np.inf else 0.0
            if fault:
                channel["fault"], channel["hold"] = fault, limits.hold_samples
            elif channel["hold"] > 0:
                channel["hold"] -= 1
            else:
                channel["fault"] = 0
            level = limits.leak * channel["level"] + (0.0 if channel["fault"] else step * channel["gain"])
            channel["level"] = level if abs(level) > 1e-30 else 0.0  # denormal numbers are slow
            levels[t, c], faults[t, c] = channel["level"], channel["fault"]


class Checks:
    """Flags NaN, flat, clipped and artefact samples in the chosen columns, and scales them.

    A run of equal values is damage once chance cannot explain it, judged by the channel's smallest
    step against its roughness: two repeats in floating-point data, more in coarsely quantised data.

    The checks `for_switch` are made for a detector of falling power. They always blank pulses. They flag no
    artefact, which can only add power, and they flag a channel that goes round in a loop.
    """

    def __init__(
        self,
        settings: CheckSettings,
        info: StreamInfo,
        columns: list[int],
        bad: list[bool],
        for_switch: bool = False,
    ) -> None:
        rate_hz = info.rate_hz
        channels = np.zeros(len(columns), _CHANNEL)
        channels["column"], channels["gain"] = columns, [info.channels[c].gain for c in columns]
        channels["previous"], channels["quantum"], channels["chance"] = np.nan, np.inf, 1
        channels["fault"] = np.where(bad, _EXCLUDED, 0)
        flat, hold = max(8, whole_samples(settings.flat_s, rate_hz)), whole_samples(settings.hold_s, rate_hz)
        memory = 1 / max(rate_hz, _LEARNING_SAMPLES)  # about a second
        ratio = math.inf if for_switch else settings.artefact_ratio
        blanked = [c for c, out in zip(columns, bad, strict=True) if not out]
        self.state = (
            channels,
            Limits(flat, ratio, memory, hold, leak(rate_hz)),
            make_pulse_finder(blanked * (for_switch or settings.blank_pulses), rate_hz, settings.pulse_s),
            make_repeat_finder(len(columns) * for_switch, rate_hz),
        )

    def exclude(self, indices: list[int], out: bool) -> None:
        """Leave these channels out from the next sample on, or take them in again."""
        channels, _, pulses, _ = self.state
        channels["fault"][indices], channels["hold"][indices] = _EXCLUDED if out else 0, 0
        ignore_columns(pulses, channels["column"][indices], out)

    def process(
        self, samples: np.ndarray, gaps: np.ndarray, marked: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn float64 input, (sample, column), into levels and faults, each (sample, channel).

        `marked` tells at which samples a marker announces a pulse.
        """
        shape = (len(samples), len(self.state[0]))
        levels, faults = np.empty(shape), np.empty(shape, np.uint8)
        check(samples, gaps, np.zeros_like(gaps) if marked is None else marked, levels, faults, *self.state)
        return levels, faults


def mark_pulses(settings: CheckSettings, markers: Iterable[Marker], start: int, marked: np.ndarray) -> None:
    """Set the rows of `marked`, which begins at input sample `start`, on which a pulse's marker lies."""
    for marker in markers if settings.pulse_markers else ():
        if 0 <= marker.sample - start < len(marked) and marker.label in settings.pulse_markers:
            marked[marker.sample - start] = True
