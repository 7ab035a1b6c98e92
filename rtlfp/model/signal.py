"""What the front end delivers: the checked, decimated and notched electrode signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rtlfp.model.message import Message
from rtlfp.model.stream import Channel, Marker


class Fault(IntEnum):
    """Why a channel's sample cannot be trusted."""

    NONE = 0
    NAN = 1
    FLAT = 2
    CLIPPED = 3
    ARTEFACT = 4
    EXCLUDED = 5
    NOISE = 6  # only the amplifier's; the switch finds it, and it shows in `status` alone


UNKNOWN, REST, MOVE = 0, 1, 2
DETECTOR_VERSION = 2  # of the switch's equations and parameters; recordings carry it
STATE_NAMES = ("unknown", "rest", "move")
ARRAYS = ("samples", "faults", "gaps", "stamps", "states")  # of a `Signal`, each with one row a sample


def whole_samples(duration_s: float, rate_hz: float) -> int:
    """Round a duration to whole samples, at least 1."""
    return max(1, round(duration_s * rate_hz))


@dataclass(frozen=True)
class SignalInfo:
    """The conditioned signal's fixed properties."""

    rate_hz: float  # after decimation
    channels: tuple[Channel, ...]  # the electrodes in use; samples are already scaled
    factor: int = 1  # input samples for each signal sample
    hop: int = 10  # signal samples between two decisions of the switch
    notches_hz: tuple[float, ...] = ()  # that the signal has passed, forward only
    notch_width_hz: float = 2.0

    @property
    def labels(self) -> list[str]:
        return [channel.label for channel in self.channels]

    def samples(self, duration_s: float) -> int:
        return whole_samples(duration_s, self.rate_hz)

    def input_sample(self, index: int) -> int:
        """The newest input sample that went into signal sample `index`."""
        return (index + 1) * self.factor - 1

    def signal_sample(self, input_sample: int) -> int:
        """The first signal sample that `input_sample` went into."""
        return input_sample // self.factor


@dataclass(slots=True)
class Signal:
    """Consecutive conditioned samples, not re-referenced.

    Values are always finite: through a fault a channel holds its level, and afterwards it goes on
    from there without a step. Absolute levels therefore mean nothing.
    """

    start: int  # index of the first sample, counted in signal samples since the run began
    samples: np.ndarray  # (sample, channel), float32, µV
    faults: np.ndarray  # (sample, channel), uint8, a `Fault`
    gaps: np.ndarray  # (sample,), bool: input is missing just before or within this sample
    stamps: np.ndarray  # (sample,), float64: the stamp of the newest input sample in each
    states: np.ndarray  # (sample,), uint8: the main switch's state in force at each
    markers: tuple[Marker, ...] = ()  # on input samples; a late one lies before `start`

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)

    def part(self, first: int, last: int, markers: tuple[Marker, ...] = ()) -> "Signal":
        """Rows `first` to `last` of this block, as views."""
        rows = slice(first, last)
        arrays = (self.samples, self.faults, self.gaps, self.stamps, self.states)
        samples, faults, gaps, stamps, states = (array[rows] for array in arrays)
        return Signal(self.start + first, samples, faults, gaps, stamps, states, markers)

    def to_message(self, info: SignalInfo) -> Message:
        """This block as the `signal` topic carries it."""
        place = {
            "sample": info.input_sample(self.stop - 1),
            "time": self.stamps.item(-1),
            "start": self.start,
        }
        markers = [[marker.label, marker.sample, marker.time, marker.duration_s] for marker in self.markers]
        arrays = {name: getattr(self, name) for name in ARRAYS}
        return Message("signal", place | arrays | {"markers": markers})

    @classmethod
    def from_message(cls, message: Message) -> "Signal":
        markers = tuple(Marker(*fields) for fields in message["markers"])
        return cls(message["start"], **{name: message[name] for name in ARRAYS}, markers=markers)

    @classmethod
    def join(cls, parts: Sequence["Signal"]) -> "Signal":
        """One block from consecutive ones."""
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS}
        markers = tuple(marker for part in parts for marker in part.markers)
        return cls(parts[0].start, **arrays, markers=markers)
