"""What the analyses share: the loaded study, zero-phase filters and epochs. Time is the first axis."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy
from msgspec.structs import replace
from numpy.typing import ArrayLike

from rtlfp import limits
from rtlfp.errors import InputError, listing
from rtlfp.methods.parallel import map_jobs
from rtlfp.model.stream import Channel
from rtlfp.settings import Settings

_VALUES_AT_ONCE = 1 << 21


class StudyEvent(NamedTuple):
    label: str
    sample: int  # a row of the study's samples
    duration_s: float  # 0 where it is not known


@dataclass(frozen=True)
class Study:
    """A recording in memory: checked, decimated, notched and referenced, all without delay."""

    name: str
    rate_hz: float
    channels: tuple[Channel, ...]
    samples: np.ndarray  # (sample, channel), float32 µV; always finite, since damage is bridged
    damaged: np.ndarray  # (sample, channel), bool; a gap marks one row, a broken electrode its whole column
    events: tuple[StudyEvent, ...] = ()
    notches_hz: tuple[float, ...] = ()
    start_s: float = 0.0  # of the first row, within the file
    marker_labels: tuple[str, ...] = ()  # all that the file has
    file_labels: tuple[str, ...] = ()  # of all its channels, in use or not
    notes: tuple[str, ...] = ()
    settings: Settings = field(default_factory=Settings)  # the configuration that it was loaded with

    @property
    def labels(self) -> list[str]:
        return [channel.label for channel in self.channels]

    @property
    def groups(self) -> list[str]:
        return [channel.group for channel in self.channels]

    @property
    def good(self) -> np.ndarray:
        """Whether each electrode works. Broken ones keep their column, and should come out as NaN."""
        return np.array([not channel.bad for channel in self.channels])

    sound = good  # its name in the first release

    @property
    def onsets(self) -> np.ndarray:
        """The events' rows."""
        return np.array([event.sample for event in self.events], int)

    def configures(self, name: str) -> bool:
        """Whether the configuration sets more of a method's live form than its look-ahead."""
        table = self.settings.analyser(name)
        return replace(table, look_ahead_s=0) != type(table)(look_ahead_s=0)

    def require_events(self) -> None:
        if not self.events:
            choice = f"some of its markers ({listing(self.marker_labels)}), " * bool(self.marker_labels)
            raise InputError(
                f"This analysis needs events. Give --events with {choice}a table of onsets, "
                "or channel:NAME for a force or trigger channel."
            )

    def masked(self, columns: slice | np.ndarray = slice(None)) -> np.ndarray:
        """A copy of some channels' samples with NaN where they are damaged."""
        return np.where(self.damaged[:, columns], np.float32("nan"), self.samples[:, columns])


def as_channels(samples: ArrayLike) -> np.ndarray:
    """A notebook's signal as (sample, channel)."""
    array = np.asarray(samples)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.dtype.kind not in "iuf" or not 1 <= array.shape[1] <= limits.MAX_CHANNELS:
        raise InputError(f"The signal is {array.dtype} of shape {array.shape}. Give samples by channels.")
    return array


def as_onsets(onsets: ArrayLike) -> np.ndarray:
    """A notebook's events as rows."""
    rows = np.atleast_1d(np.asarray(onsets, float))
    if rows.ndim != 1 or not len(rows) or not (np.abs(rows - np.rint(np.nan_to_num(rows))) < 1e-6).all():
        raise InputError("Give at least one onset, each as a whole number of samples: round(seconds * rate).")
    return np.rint(rows).astype(int)


def bridged(samples: np.ndarray, damaged: np.ndarray | None, columns: slice) -> tuple[np.ndarray, np.ndarray]:
    """Some channels at zero mean with straight lines through what is not finite, and where they are bad.

    A channel that never changes is bad throughout.
    """
    values = np.array(samples[:, columns], float)
    bad = ~np.isfinite(values)
    for column, missing in zip(values.T, bad.T, strict=True):
        if missing.any():
            known = np.flatnonzero(~missing)
            column[missing] = np.interp(np.flatnonzero(missing), known, column[known]) if len(known) else 0
    bad |= np.ptp(values, axis=0) == 0
    return values - values.mean(axis=0), bad if damaged is None else bad | damaged[:, columns]


def column_shares(samples: np.ndarray) -> list[slice]:
    """Slices of the channels, each small enough to be filtered at once."""
    width = min(16, max(1, _VALUES_AT_ONCE // max(len(samples), 1)))
    return [slice(first, first + width) for first in range(0, samples.shape[1], width)]


def by_columns(
    function: Callable[[np.ndarray], np.ndarray], samples: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Fill `out`, which may be `samples`, with `function` of a few channels at a time, on every core."""

    def fill(columns: slice) -> None:
        out[..., columns] = function(samples[:, columns])

    map_jobs(fill, column_shares(samples))
    return out


def zero_phase(sos: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Filter forward and backward, with the ends mirrored for as long as the filter rings."""
    slowest = max(np.abs(np.roots(section[3:])).max(initial=0.5) for section in sos)
    padding = min(len(samples) - 1, int(-5 / np.log(min(slowest, 1 - 1e-9))))
    return scipy.signal.sosfiltfilt(sos, np.asarray(samples, float), axis=0, padtype="even", padlen=padding)


def analytic(samples: np.ndarray) -> np.ndarray:
    """The analytic signal of band-passed samples, by the Hilbert transform."""
    return scipy.signal.hilbert(samples, scipy.fft.next_fast_len(len(samples)), axis=0)[: len(samples)]


def offsets(span_s: tuple[float, float], rate_hz: float) -> np.ndarray:
    """The samples of a span around an event, both ends included."""
    return np.arange(round(span_s[0] * rate_hz), round(span_s[1] * rate_hz) + 1)


def fitting(onsets: np.ndarray, around: np.ndarray, length: int) -> np.ndarray:
    """Whether each event's epoch lies within a signal of `length` samples."""
    return (onsets + around[0] >= 0) & (onsets + around[-1] < length)


def epochs(
    samples: np.ndarray, onsets: np.ndarray, around: np.ndarray, damaged: np.ndarray | None = None
) -> np.ndarray:
    """Cut (trial, time, channel) around the events that are `fitting`; `around` comes from `offsets`.

    A channel's epoch that holds any damage is NaN throughout.
    """
    rows = onsets[fitting(onsets, around, len(samples))][:, None] + around
    if not len(rows):
        raise InputError(
            f"None of the {len(onsets)} events has its whole epoch within the recording. "
            "Check the events, or shorten the epoch."
        )
    return (
        samples[rows] if damaged is None else np.where(damaged[rows].any(1)[:, None], np.nan, samples[rows])
    )


def mean_known(values: np.ndarray, axis: int | tuple[int, ...] = 0) -> np.ndarray:
    """The mean of what is not NaN; NaN, without a warning, where there is nothing."""
    count = np.sum(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis, dtype=float) / np.where(count, count, np.nan)
