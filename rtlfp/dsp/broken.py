"""Which electrodes of a whole recording are broken. Results are by column."""

from collections.abc import Container, Sequence

import numpy as np

from rtlfp.model.signal import Fault
from rtlfp.model.stream import Channel

NOISY_RATIO = 5.0
_LEAST_PEERS = 4  # electrodes that a group needs before one of them can stand out as noisy
_CAUSES = {Fault.EXCLUDED: "marked bad", Fault.NAN: "NaN"}


def often_damaged(faults: np.ndarray, share: float) -> dict[int, str]:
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
        if len(peers) >= _LEAST_PEERS:
            limit = ratio * np.median(roughness[peers])
            causes |= {k: "noisy" for k in peers if roughness[k] > limit > 0}
    return causes
