"""Where samples come from. A new kind of source is one module and one row of `SCHEMES`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from rtlfp.errors import InputError, listing
from rtlfp.files import open_recording
from rtlfp.files.metadata.maps import apply_map
from rtlfp.files.recording import Recording
from rtlfp.model.message import Fields
from rtlfp.model.stream import StreamInfo
from rtlfp.registry import plugins
from rtlfp.registry.declarations import resolve
from rtlfp.settings import Settings
from rtlfp_services.sources.base import Source, SourceRequest
from rtlfp_services.sources.guard import GuardedSource
from rtlfp_services.sources.player import Player
from rtlfp_services.supervision.plan import Plan


@dataclass(frozen=True)
class Scheme:
    """How `SCHEME:NAME` is opened."""

    opener: str | Callable[[SourceRequest], Any]  # as text, module:function, which is imported at first use
    live: bool = True  # the opener gives a `Source`; otherwise it gives a `Recording`
    name: str = ""  # of a plug-in's scheme; those of the built-in ones are the keys of `SCHEMES`
    streams: bool = False  # the opener heeds --stream, which is refused otherwise


SCHEMES = {
    "lsl": Scheme("rtlfp_services.sources.lsl.source:open_lsl", streams=True),
    "blackrock": Scheme("rtlfp_services.sources.blackrock:open_device"),
    "sim": Scheme("rtlfp_services.sources.simulated:open_simulation", live=False),
}


def find_scheme(address: str) -> Scheme | None:
    """None for a file."""
    prefix, colon, _ = address.partition(":")
    if not colon or len(prefix) < 2:  # one letter is a drive
        return None
    added = (
        scheme for _, scheme in plugins.provided("sources", Scheme, first=prefix) if scheme.name == prefix
    )
    return SCHEMES.get(prefix) or next(added, None)


def is_live(address: str) -> bool:
    return bool((scheme := find_scheme(address)) and scheme.live)


def _open(scheme: Scheme, request: SourceRequest) -> Any:
    return resolve(scheme.opener)(request)


def open_source(
    plan: Plan, settings: Settings, device: Fields | None = None, previous: Source | None = None
) -> Source:
    """Connect to a live source, or play a stored one."""
    if is_live(plan.source):
        return open_live(plan.source, settings, plan.rate_hz, plan.stream, device, previous)
    from rtlfp.engine.mains import with_found_mains  # a live source must not wait for Numba to load

    recording = open_stored(plan.source, settings, plan.rate_hz, plan.stream, endless=not plan.lossless)
    recording.info = with_found_mains(recording, settings)
    steering = recording.steering() if plan.as_recorded else None
    return Player(recording, plan.speed, plan.chunk_seed, steering)


def open_live(
    address: str,
    settings: Settings,
    rate_hz: float | None = None,
    stream: str | None = None,
    device: Fields | None = None,
    previous: Source | None = None,
) -> Source:
    """Connect to `SCHEME:NAME`, with the settings' map."""
    scheme = find_scheme(address)
    assert scheme, "callers ask is_live first"
    request = SourceRequest(
        address.partition(":")[2], settings, rate_hz, stream, device=device, previous=previous
    )
    _check_stream(address, scheme, stream)
    opener = partial(_open, scheme, request)
    source: Source = GuardedSource(scheme.name, opener) if scheme.name else opener()
    try:
        _check_rate(source.info, rate_hz)
        if settings.input.map:
            source.info = apply_map(source.info, Path(settings.input.map))
    except BaseException:
        source.close()
        raise
    return source


def open_stored(
    address: str, settings: Settings, rate_hz: float | None, stream: str | None, *, endless: bool = False
) -> Recording:
    """Open a file or a simulation, with the settings' map."""
    map_path = Path(settings.input.map) if settings.input.map else None
    if not (scheme := find_scheme(address)):
        if re.match(r"\w{2,}:", address) and not Path(address).exists():
            raise InputError(
                f"{address} does not exist, and is no source of {listing(SCHEMES)}. {plugins.hint()}"
            )
        return open_recording(Path(address), rate_hz=rate_hz, stream=stream, map_path=map_path)
    if scheme.live:
        raise InputError(f"{address} is a live source. Give a file, such as rtlfp run --record writes.")
    request = SourceRequest(address.partition(":")[2], settings, rate_hz, stream, endless)
    _check_stream(address, scheme, stream)
    with plugins.blamed(scheme.name, InputError if scheme.name else Exception):
        recording: Recording = _open(scheme, request)
    _check_rate(recording.info, rate_hz)
    if map_path:
        recording.info = apply_map(recording.info, map_path)
    return recording


def _check_stream(address: str, scheme: Scheme, stream: str | None) -> None:
    if stream is not None and not scheme.streams:
        raise InputError(f"{address} has no streams for --stream to choose among. Leave it out.")


def _check_rate(info: StreamInfo, rate_hz: float | None) -> None:
    if rate_hz not in (None, info.rate_hz):
        raise InputError(
            f"{info.name} is sampled at {info.rate_hz:g} Hz, which --rate cannot change. Leave it out."
        )
