"""What a source delivers: a description of the stream, then blocks of samples."""

from dataclasses import dataclass, field

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError

PUSH_TIME_TOLERANCE_S = 0.25  # for stamps that the sender makes when it pushes, as over LSL


@dataclass(frozen=True)
class Channel:
    """One column of a stream. A stored value times `gain`, plus `offset`, is in `unit`."""

    label: str
    electrode: bool = True  # False for counters, triggers, force, EMG and the like
    unit: str = "µV"
    gain: float = 1.0
    offset: float = 0.0
    position_mm: tuple[float, float, float] | None = None
    group: str = ""  # the array, strip or body region
    bad: bool = False  # marked broken by the file or the configuration
    number: int | None = None  # the device's own channel number, from 1, as `.cmp` maps use it
    kind: str = field(default="", compare=False)  # the source's word in lower case, such as `ecog` or `emg`
    unit_assumed: bool = field(default=False, compare=False)  # the source gave no unit, so µV is a guess


@dataclass(frozen=True)
class StreamInfo:
    """A stream's fixed properties."""

    name: str
    rate_hz: float
    channels: tuple[Channel, ...]
    gap_tolerance_s: float = PUSH_TIME_TOLERANCE_S  # stamps that step further past one period are a gap
    mains_hz: float | None = None
    notes: tuple[str, ...] = ()  # what was assumed or repaired; shown to the user once
    found_mains_hz: float | None = None  # what a file shows that states none; 0 for no line

    def __post_init__(self) -> None:
        if not limits.MIN_RATE_HZ <= self.rate_hz <= limits.MAX_RATE_HZ:
            raise InputError(
                f"{self.name} has a sampling rate of {self.rate_hz:g} Hz. "
                f"Give a regularly sampled signal of at most {limits.MAX_RATE_HZ:g} Hz."
            )
        if not 1 <= len(self.channels) <= limits.MAX_CHANNELS:
            raise InputError(
                f"{self.name} has {len(self.channels)} channels. "
                f"Give a signal of 1 to {limits.MAX_CHANNELS} channels, as samples by channels."
            )

    @property
    def labels(self) -> list[str]:
        return [channel.label for channel in self.channels]

    def physical(self, samples: np.ndarray) -> np.ndarray:
        """Scale stored values, (sample, channel), to each channel's unit."""
        gains, offsets = np.array([(channel.gain, channel.offset) for channel in self.channels]).T
        return samples * gains + offsets


@dataclass(frozen=True)
class Marker:
    """An event, placed on the input sample nearest to it."""

    label: str
    sample: int
    time: float  # on the clock of the signal's stamps
    duration_s: float = 0.0
    noticed: int = field(default=0, compare=False)  # a replay holds it back until this sample, as it was live


@dataclass(slots=True)
class Block:
    """Consecutive input samples, as the source stores them.

    Markers lie on samples of this block or, where they came late, of an earlier one.
    """

    samples: np.ndarray  # (sample, channel), any real dtype
    stamps: np.ndarray  # (sample,), float64 seconds on the source's own clock
    markers: tuple[Marker, ...] = ()
    after_gap: bool = False  # samples are missing before the first one, whatever the stamps say
