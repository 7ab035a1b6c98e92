"""Where samples come from. A new kind of source is one module and one branch of `open_live`."""

from pathlib import Path

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.metadata.maps import apply_map
from rtlfp.files.recording import Recording
from rtlfp.settings import Settings
from rtlfp_services.sources.base import Source
from rtlfp_services.sources.player import Player
from rtlfp_services.supervision.plan import Plan

LIVE_SCHEMES = ("lsl", "blackrock")


def is_live(source: str) -> bool:
    return source.startswith(tuple(f"{scheme}:" for scheme in LIVE_SCHEMES))


def open_source(plan: Plan, settings: Settings) -> Source:
    """Connect to `lsl:NAME`, `blackrock:DEVICE`, `sim:SCENARIO` or a file."""
    if is_live(plan.source):
        return open_live(plan.source, settings)
    recording = open_stored(plan.source, settings, plan.rate_hz, plan.stream, endless=not plan.lossless)
    return Player(recording, plan.speed, plan.chunk_seed)


def open_live(address: str, settings: Settings) -> Source:
    scheme, _, name = address.partition(":")
    source: Source
    if scheme == "lsl":
        from rtlfp_services.sources.lsl.source import LslSource

        source = LslSource(name, settings.input.markers)
    else:
        from rtlfp_services.sources.blackrock import open_blackrock

        source = open_blackrock(name, settings.blackrock)
    try:
        if settings.input.map:
            source.info = apply_map(source.info, Path(settings.input.map))
    except BaseException:
        source.close()
        raise
    return source


def open_stored(
    source: str, settings: Settings, rate_hz: float | None, stream: str | None, *, endless: bool = False
) -> Recording:
    """Open a file or `sim:SCENARIO`, with the settings' map."""
    if is_live(source):
        raise InputError(f"{source} is a live source. Give a file, such as rtlfp run --record writes.")
    map_path = Path(settings.input.map) if settings.input.map else None
    if not source.startswith("sim:"):
        return open_recording(Path(source), rate_hz=rate_hz, stream=stream, map_path=map_path)
    from rtlfp.simulator import simulate

    recording = simulate(source.removeprefix("sim:"), endless=endless)
    if map_path:
        recording.info = apply_map(recording.info, map_path)
    return recording
