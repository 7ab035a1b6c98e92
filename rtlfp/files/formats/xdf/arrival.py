"""Stamps that a sender made as samples arrived, and that therefore come in bursts."""

import numpy as np

from rtlfp.files.formats.xdf.stream import Stream

_PROBE_S, _MIN_WAIT_S, _MIN_BURSTS = 20.0, 0.05, 4
_MAX_PROBED_VALUES = 2**22


def burst_samples(stream: Stream) -> int:
    """The length of the longer bursts, if stamps come in such and keep up with the rate; otherwise 0."""
    rate_hz = stream.header.rate_hz
    count = min(round(_PROBE_S * min(rate_hz, 1e6)), _MAX_PROBED_VALUES // stream.header.channels)
    steps = np.diff(stream.numbers(0, count)[0])
    waits = np.flatnonzero(steps > max(_MIN_WAIT_S, 3 / rate_hz))
    if len(waits) < _MIN_BURSTS or not np.median(steps) < 0.5 / rate_hz:
        return 0
    return int(np.quantile(np.diff(waits), 0.9))


def even_stamps(stream: Stream, start: int, stop: int, burst: int) -> np.ndarray:
    """A sample was taken no later than any that follows it arrived, less the periods between the two."""
    if not burst or start >= stop:
        return stream.numbers(start, stop)[0]
    from scipy.ndimage import minimum_filter1d

    window = 2 * burst
    stamps = stream.numbers(start, stop + window)[0]
    due_s = np.arange(start, start + len(stamps)) / stream.header.rate_hz
    late_s = minimum_filter1d(stamps - due_s, window, mode="nearest", origin=-burst)
    return (due_s + late_s)[: stop - start]
