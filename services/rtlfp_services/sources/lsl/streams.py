"""Find LSL streams, and read their descriptions."""

from collections.abc import Sequence

from rtlfp import limits
from rtlfp.errors import InputError, listing, suggestion
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo
from rtlfp_services.sources.base import SourceMissing

try:
    import pylsl
except RuntimeError:
    raise InputError(
        "pylsl found no liblsl for this machine. Install one, and set PYLSL_LIB to its path."
    ) from None

RESOLVE_S = 0.6  # long enough for every outlet to answer, so that a namesake is noticed
OWN_ID_PREFIX = "rtlfp-"  # of the source ids of the outlets that publish results


def find_streams(wait_s: float = RESOLVE_S) -> list[pylsl.StreamInfo]:
    return sorted(pylsl.resolve_streams(wait_s), key=lambda stream: (stream.name(), stream.created_at()))


def is_signal(stream: pylsl.StreamInfo) -> bool:
    return stream.nominal_srate() > 0 and stream.channel_format() != pylsl.cf_string


def matching(streams: Sequence[pylsl.StreamInfo], name: str) -> list[pylsl.StreamInfo]:
    """Those that are called `name`, which may end in `@` and a source id, host or uid."""
    return [stream for stream in streams if name in (stream.name(), *_qualified(stream))]


def address(stream: pylsl.StreamInfo, streams: Sequence[pylsl.StreamInfo]) -> str:
    """The simplest source that names only this stream."""
    names = (stream.name(), *_qualified(stream))
    return "lsl:" + next(name for name in names if len(matching(streams, name)) == 1)


def _qualified(stream: pylsl.StreamInfo) -> list[str]:
    return [f"{stream.name()}@{key}" for key in (stream.source_id(), stream.hostname(), stream.uid()) if key]


def choose(streams: Sequence[pylsl.StreamInfo], name: str) -> pylsl.StreamInfo:
    """The one signal stream that `name` stands for."""
    found = matching(streams, name)
    if not found:
        names = sorted({stream.name() for stream in streams})
        hint = suggestion(name, names) if names else "None is visible: check the sender and the firewall."
        raise SourceMissing(f"There is no LSL stream {name!r}. {hint}")
    if len(found) > 1:
        options = (
            f"{address(each, streams)} ({each.channel_count()} channels on {each.hostname()})"
            for each in found
        )
        raise InputError(f"{len(found)} LSL streams are called {name!r}. Choose one of: {listing(options)}.")
    if not is_signal(found[0]):
        cause = "has no regular rate (its rate is 0)" if found[0].nominal_srate() <= 0 else "carries text"
        raise InputError(
            f"The LSL stream {name!r} {cause}. Choose a sampled signal; rtlfp sources lists them."
        )
    return found[0]


def stream_info(stream: pylsl.StreamInfo) -> StreamInfo:
    """Describe a stream from its full LSL description, which may be missing or malformed."""
    count, notes = stream.channel_count(), []
    records: list[list[str]] = []
    node = stream.desc().child("channels").child("channel")
    while not node.empty() and len(records) <= min(count, limits.MAX_CHANNELS):
        records.append([_text(node, key) for key in ("label", "unit", "type")])
        node = node.next_sibling("channel")
    if len(records) != count:
        fault = "does not match its channel count" if records else "is missing"
        notes.append(f"The stream's channel description {fault}, so the channels are numbered.")
        records = [[str(index + 1), "", ""] for index in range(min(count, limits.MAX_CHANNELS + 1))]
    labels, units, types = zip(*records, strict=True) if records else ((), (), ())
    channels, assumed = describe(labels, units, types)
    return StreamInfo(stream.name(), stream.nominal_srate(), channels, notes=(*notes, *assumed))


def _text(node: pylsl.info.XMLElement, key: str) -> str:
    try:
        return node.child_value(key)
    except UnicodeDecodeError as error:  # older Windows senders write µ in their own code page
        return error.object.decode("cp1252", "replace")
