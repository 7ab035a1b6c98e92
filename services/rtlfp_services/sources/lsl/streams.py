"""Find LSL streams, and read their descriptions."""

import dataclasses
import socket
from collections.abc import Sequence
from pathlib import Path

from rtlfp.errors import InputError, listing, suggestion
from rtlfp.files.formats.xdf import headers
from rtlfp.model.stream import StreamInfo
from rtlfp_services.sources.base import SourceMissing

try:
    import pylsl
    import pylsl.util
except RuntimeError:
    raise InputError(
        "pylsl found no liblsl for this machine. Install one, and set PYLSL_LIB to its path."
    ) from None

LostError, LslTimeout = pylsl.util.LostError, pylsl.util.TimeoutError

RESOLVE_S = 0.6  # long enough for every outlet to answer, so that a namesake is noticed
OWN_ID_PREFIX = "rtlfp-"  # of the source ids of the outlets that publish results


def find_streams(wait_s: float = RESOLVE_S) -> list[pylsl.StreamInfo]:
    return sorted(pylsl.resolve_streams(wait_s), key=lambda stream: (stream.name(), stream.created_at()))


def is_signal(stream: pylsl.StreamInfo) -> bool:
    return stream.nominal_srate() > 0 and stream.channel_format() != pylsl.cf_string


def is_marker_stream(stream: pylsl.StreamInfo) -> bool:
    return stream.channel_format() == pylsl.cf_string or bool(headers.MARKER_TYPES.search(stream.type()))


def is_local(stream: pylsl.StreamInfo) -> bool:
    return stream.hostname() == socket.gethostname()


def matching(streams: Sequence[pylsl.StreamInfo], name: str) -> list[pylsl.StreamInfo]:
    """Those that are called `name`, which may end in `@` and a source id, type, host or uid."""
    return [stream for stream in streams if name in (stream.name(), *_qualified(stream))]


def address(stream: pylsl.StreamInfo, streams: Sequence[pylsl.StreamInfo]) -> str:
    """The simplest source that names only this stream."""
    names = (stream.name(), *_qualified(stream))
    return "lsl:" + next(name for name in names if len(matching(streams, name)) == 1)


def _qualified(stream: pylsl.StreamInfo) -> list[str]:
    """The uid comes last, since it is new whenever the sender starts."""
    source_id, kind, host = stream.source_id(), stream.type(), stream.hostname()
    keys = [(source_id,), (kind,), (host,), (source_id, kind), (host, kind), (stream.uid(),)]
    return ["@".join((stream.name(), *key)) for key in keys if all(key)]


def choose(streams: Sequence[pylsl.StreamInfo], name: str, *, irregular: bool = False) -> pylsl.StreamInfo:
    """The one signal stream that `name` stands for. With `irregular`, it need declare no rate."""
    found = matching(streams, name)
    if not found:
        names = sorted({*(stream.name() for stream in streams), *(address(s, streams)[4:] for s in streams)})
        hint = suggestion(name, names) if names else "None is visible: check the sender and the firewall."
        raise SourceMissing(f"There is no LSL stream {name!r}. {hint}")
    if len({stream.hostname() for stream in found}) == 1:  # a device may send all its streams under one name
        found = [stream for stream in found if not is_marker_stream(stream)] or found
        if all(stream.type() for stream in found):
            found = [stream for stream in found if headers.BRAIN_TYPES.search(stream.type())] or found
    if len(found) > 1:
        options = (
            f"{address(each, streams)} ({each.channel_count()} channels on {each.hostname()})"
            for each in found
        )
        raise InputError(f"{len(found)} LSL streams are called {name!r}. Choose one of: {listing(options)}.")
    if found[0].channel_format() == pylsl.cf_string:
        raise InputError(
            f"The LSL stream {name!r} carries text. Choose a sampled signal; rtlfp sources lists them."
        )
    if not (irregular or is_signal(found[0])):
        raise InputError(
            f"The LSL stream {name!r} has no regular rate (its rate is 0). If it is sampled regularly, give "
            "the rate with --rate. Otherwise choose another; rtlfp sources lists them."
        )
    return found[0]


def stream_info(stream: pylsl.StreamInfo, rate_hz: float | None = None) -> StreamInfo:
    """Read a stream's full description, which is what an XDF file of it has as its header."""
    xml = pylsl.lib.lib.lsl_get_xml(stream.obj)  # as bytes, since not every sender writes UTF-8
    try:
        header = headers.parse_header(xml)
    except ValueError as error:
        raise InputError(
            f"The LSL stream {stream.name()!r} cannot be read: {error}. Check its sender."
        ) from None
    declared_hz, header = header.rate_hz, dataclasses.replace(header, rate_hz=rate_hz or header.rate_hz)
    info = headers.stream_info(Path(f"lsl:{stream.name()}"), header, xml)
    if info.rate_hz == declared_hz:
        return info
    note = f"The rate is {info.rate_hz:g} Hz, from --rate. The stream declares {declared_hz:g} Hz."
    return dataclasses.replace(info, notes=(note, *info.notes))
