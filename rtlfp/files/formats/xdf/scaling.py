"""Store the input so that other programs show it rightly, and rtlfp gets the source's values back exactly.

No common reader of XDF applies `scaling_factor` or `offset`. So integer counts are stored in each channel's
unit, as floats that are wide enough to round back. Other values stay as they are, under their true unit.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from rtlfp.files.formats.xdf.headers import channel_tree, parse_xml
from rtlfp.model.stream import Channel, StreamInfo

_VOLTAGES = {1e6: "volts", 1e3: "millivolts", 1e-3: "nanovolts"}  # by the microvolts in each
_SCALED_FROM = "scaled_from"  # the element of the description that names the counts' type


def _gains_and_offsets(info: StreamInfo) -> np.ndarray:
    return np.array([(channel.gain, channel.offset) for channel in info.channels]).T


def scaled_dtype(info: StreamInfo, source: np.dtype) -> np.dtype | None:
    """The type to store scaled counts in; None if the values are to be stored as they are."""
    gains, offsets = np.abs(_gains_and_offsets(info))
    if source.kind not in "iu" or all((c.gain, c.offset) == (1, 0) for c in info.channels):
        return None
    peaks = 2.0 ** (8 * source.itemsize) * gains + offsets
    for limit in map(np.finfo, ("<f4", "<f8")):
        if ((4 * limit.eps * peaks < gains) & (limit.tiny < gains) & (peaks < limit.max)).all():
            return limit.dtype
    return None


def scaler(info: StreamInfo, source: np.dtype) -> Callable[[np.ndarray], np.ndarray]:
    """The function from the source's samples to the values to store."""
    if (dtype := scaled_dtype(info, source)) is None:
        return np.asarray
    gains, offsets = np.ascontiguousarray(_gains_and_offsets(info), dtype)

    def scale(counts: np.ndarray) -> np.ndarray:
        values = counts.astype(dtype)
        values *= gains
        values += offsets
        return values

    return scale


def description(info: StreamInfo, source: np.dtype) -> list[tuple[str, Any]]:
    """Of the input stream. Without `can_drop_samples`, readers fit one line to the stamps across a gap."""
    scaled = scaled_dtype(info, source) is not None
    channels = [("channel", channel_tree(_as_stored(channel, scaled))) for channel in info.channels]
    tree = [("channels", channels), ("synchronization", [("can_drop_samples", "true")])]
    return [*tree, (_SCALED_FROM, source.name)] if scaled else tree


def _as_stored(channel: Channel, scaled: bool) -> Channel:
    if scaled or (channel.gain, channel.offset) == (1, 0):
        return dataclasses.replace(channel, gain=1.0, offset=0.0)
    if channel.unit == "µV" and not channel.offset and channel.gain in _VOLTAGES:
        return dataclasses.replace(channel, gain=1.0, unit=_VOLTAGES[channel.gain])
    return dataclasses.replace(channel, unit="counts")


def counts_dtype(xml: bytes) -> np.dtype | None:
    """The source's type, if a stream with this header holds scaled counts. Raises `ValueError`."""
    if (name := parse_xml(xml).findtext(f"desc/{_SCALED_FROM}")) is None:
        return None
    if name.removeprefix("u") not in ("int8", "int16", "int32"):
        raise ValueError("the type of its samples is unknown")
    return np.dtype(name)


def to_counts(info: StreamInfo, values: np.ndarray, source: np.dtype) -> np.ndarray:
    gains, offsets = _gains_and_offsets(info)
    with np.errstate(all="ignore"):  # a damaged file may hold any value
        return np.rint((values - offsets) / gains).astype(source)
