"""Which electrodes of a whole recording are broken. Results are by column."""

from collections.abc import Container, Sequence

import numpy as np

from rtlfp.model.signal import Fault, Signal
from rtlfp.model.stream import Channel

MAX_DAMAGED_SHARE = 0.2
NOISY_RATIO = 5.0
_SAMPLED_ROWS = 4096
_DROPOUT_SHARE = 0.9  # of the channels, damaged at once
_MIN_PEERS = 4  # electrodes that a group needs before one of them can stand out as noisy
_CAUSES = {Fault.EXCLUDED: "marked bad", Fault.NAN: "NaN"}


def find_broken(
    channels: Sequence[Channel], signal: Signal, noisy_ratio: float = NOISY_RATIO
) -> dict[int, str]:
    """The electrodes that are marked bad, often damaged or far rougher than their group, with the cause.

    A dropout of the whole stream counts against no electrode, unless it takes up half of the recording.
    """
    rows = np.arange(1, len(signal), 1 + len(signal) // _SAMPLED_ROWS)
    faults = signal.faults[rows]
    own = faults[(faults != 0).mean(axis=1) <= _DROPOUT_SHARE]
    causes = often_damaged(own if len(own) > len(faults) / 2 else faults)
    roughness = np.percentile(np.abs(signal.samples[rows] - signal.samples[rows - 1]), 75, axis=0)
    return dict(sorted((causes | noisy(channels, roughness, causes, noisy_ratio)).items()))


def often_damaged(faults: np.ndarray, share: float = MAX_DAMAGED_SHARE) -> dict[int, str]:
    """The channels that have a fault in over `share` of the rows, each with its commonest one."""
    causes = {}
    for column in np.flatnonzero((faults != 0).mean(axis=0) > share).tolist():
        fault = Fault(1 + int(np.bincount(faults[:, column])[1:].argmax()))
        causes[column] = _CAUSES.get(fault, fault.name.lower())
    return causes


def noisy(
    channels: Sequence[Channel], roughness: np.ndarray, damaged: Container[int], ratio: float = NOISY_RATIO
) -> dict[int, str]:
    """The channels that are over `ratio` times as rough as the median of their group. 0 finds none.

    Those that are `damaged` take no part.
    """
    causes: dict[int, str] = {}
    for group in {channel.group for channel in channels}:
        peers = [k for k, channel in enumerate(channels) if channel.group == group and k not in damaged]
        if len(peers) >= _MIN_PEERS:
            limit = ratio * np.median(roughness[peers])
            causes |= {k: "noisy" for k in peers if roughness[k] > limit > 0}
    return causes
