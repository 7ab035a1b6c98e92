"""Tell the device that a run began with from others that share its stream's name."""

import math
import re
from collections.abc import Sequence

from rtlfp.model.message import Fields
from rtlfp_services.sources.base import SourceMissing
from rtlfp_services.sources.lsl.inlet import ANSWER_S
from rtlfp_services.sources.lsl.streams import LostError, LslTimeout, is_local, pylsl

_OVERLAP_S = 0.25  # for which a sender that restarts may have both outlets


def _source_id(stream: pylsl.StreamInfo) -> str:
    """Where a sender gives none, pylsl makes one from a hash that differs in each process."""
    return "" if re.fullmatch(r"-?\d{16,19}", stream.source_id()) else stream.source_id()


def identify(stream: pylsl.StreamInfo, sent_at: float, earlier: Fields | None) -> Fields:
    """What `same_device` needs, as JSON can hold it. `sent_at` is when the outlet was last seen to send."""
    fields = {"type": stream.type(), "host": stream.hostname(), "source_id": _source_id(stream)}
    last_sent = sent_at if math.isfinite(sent_at) else (earlier or {}).get("sent_at")
    return fields | {"uid": stream.uid(), "sent_at": last_sent}


def same_device(streams: Sequence[pylsl.StreamInfo], device: Fields, name: str) -> list[pylsl.StreamInfo]:
    """Those of the streams that may be the device's. Raises `SourceMissing` if all are another's."""
    streams = sorted(streams, key=lambda stream: stream.type() != device["type"])
    differences = [_difference(stream, device, name) for stream in streams]
    if streams and all(differences):
        raise SourceMissing(
            f"The LSL stream {name!r} is gone. One of that name {differences[0]}, so it counts as another "
            "device and is not used. To use it, start rtlfp again."
        )
    return [stream for stream, difference in zip(streams, differences, strict=True) if not difference]


def _difference(stream: pylsl.StreamInfo, device: Fields, name: str) -> str:
    if stream.uid() == device["uid"]:
        return ""
    if stream.type() != device["type"]:
        return f"has the type {stream.type()!r}"
    if stream.hostname() != device["host"]:
        return f"is on the host {stream.hostname()}"
    if _source_id(stream) != device["source_id"] and f"@{device['host']}" not in name:
        return f"has the source id {stream.source_id()!r}"
    try:
        remote = not is_local(stream)
        correction_s = pylsl.StreamInlet(stream, 1, recover=False).time_correction(ANSWER_S) if remote else 0
    except (LostError, LslTimeout):
        return "does not answer"
    if device["sent_at"] is not None and stream.created_at() + correction_s < device["sent_at"] - _OVERLAP_S:
        return "was there while the first still sent"
    return ""
