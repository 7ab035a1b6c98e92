"""`rtlfp info` and `rtlfp sources`."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtlfp.cli.options import (
    POSITIVE,
    channels_option,
    config_option,
    file_options,
    note,
    printable,
    read_settings,
    split,
)
from rtlfp.errors import listing

if TYPE_CHECKING:
    from rtlfp.files.recording import Recording
    from rtlfp.model.stream import StreamInfo

_OVERRIDE = re.compile(r"--(rate|stream|channels|map|events)\b|gap_tolerance_s|\w*channels\.tsv")


def _channel_guesses(stream: "StreamInfo", source: str, stored: bool, selected: bool) -> list[str]:
    """Those that hold for so many files that other commands do not repeat them."""
    guesses = []
    if not selected and (others := [channel.label for channel in stream.channels if not channel.electrode]):
        guesses.append(
            f"Not taken as electrodes: {listing(others, 8)}. --channels LIST chooses the electrodes."
        )
    if stored and any(channel.unit_assumed for channel in stream.channels):
        side_file = f"{Path(source).stem}_channels.tsv"
        guesses.append(f"The values are taken as µV. A column units in {side_file} gives another unit.")
    return guesses


def _facts(
    stream: "StreamInfo", recording: "Recording | None", source: str, selection: Sequence[str]
) -> dict[str, Any]:
    from rtlfp.model.channels import select

    channels, notes = stream.channels, list(stream.notes)
    chosen = [channel.label for channel in channels if channel.electrode]
    if selection:
        named = [channels[index] for index in select(channels, selection)]
        only_drops = all(term.startswith("!") for term in selection)
        chosen = [channel.label for channel in named if channel.electrode or not only_drops]
    notes += _channel_guesses(stream, source, bool(recording), bool(selection))
    return {
        "name": stream.name,
        "rate": stream.rate_hz,
        "channels": stream.labels,
        "samples": recording.length if recording else None,
        "events": dict(Counter(marker.label for marker in recording.markers)) if recording else {},
        "gaps": recording.count_gaps() if recording else None,
        "electrodes": chosen,
        "bad": [channel.label for channel in channels if channel.bad],
        "units": [channel.unit for channel in channels],
        "groups": [channel.group for channel in channels],
        "positions_mm": [channel.position_mm for channel in channels],
        "mains_hz": stream.mains_hz,
        "notes": notes,
        "guesses": [{"guess": text, "override": way[0]} for text in notes if (way := _OVERRIDE.search(text))],
    }


def _rows(facts: dict[str, Any]) -> dict[str, str]:
    others = [label for label in facts["channels"] if label not in facts["electrodes"]]
    placed = sum(position is not None for position in facts["positions_mm"])
    groups = Counter(group for group in facts["groups"] if group)
    rows = {"name": facts["name"], "rate": f"{facts['rate']:.10g} Hz"}
    if facts["samples"] is not None:
        rows["length"] = f"{facts['samples']} samples, {facts['samples'] / facts['rate']:.3f} s"
        rows["gaps"] = str(facts["gaps"])
        rows["events"] = listing(f"{label} ({count})" for label, count in facts["events"].items())
    return rows | {
        "electrodes": f"{len(facts['electrodes'])}: {listing(facts['electrodes'])}",
        "other channels": listing(others),
        "marked bad": listing(facts["bad"]),
        "units": listing(unit for unit in dict.fromkeys(facts["units"]) if unit),
        "positions": f"{placed} channels" if placed else "none",
        "groups": listing(f"{name} ({count})" for name, count in groups.items()),
        "mains": f"{facts['mains_hz']:g} Hz" if facts["mains_hz"] else "not stated",
    }


@click.command()
@click.argument("source")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@config_option
@channels_option
@file_options
def info(
    source: str,
    as_json: bool,
    config: Path | None,
    channels: str | None,
    rate_hz: float | None,
    map_path: Path | None,
    stream: str | None,
) -> None:
    """Describe a recording or a live source, with each guess and what overrides it."""
    from rtlfp_services.sources import is_live, open_live, open_stored

    settings = read_settings(config, map_path=map_path)
    if is_live(source):
        live = open_live(source, settings.with_input(markers=()), rate_hz, stream)
        live.close()
        facts = _facts(live.info, None, source, split(channels))
    else:
        recording = open_stored(source, settings, rate_hz, stream)
        facts = _facts(recording.info, recording, source, split(channels))
    guesses = [entry["guess"] for entry in facts["guesses"]]
    for text in facts["notes"]:
        if as_json or text not in guesses:
            note(text)
    if as_json:
        click.echo(json.dumps(facts))
    else:
        for name, text in [*_rows(facts).items(), *(("guess", text) for text in guesses)]:
            click.echo(f"{name:<16}{printable(text)}")


@click.command()
@click.option(
    "--wait", type=POSITIVE, default=1.0, show_default=True, metavar="S", help="How long to listen."
)
def sources(wait: float) -> None:
    """List the LSL streams in reach, and the other kinds of source."""
    from rtlfp.simulator.scenario import PRESETS
    from rtlfp_services.sources.blackrock.devices import USUAL
    from rtlfp_services.sources.lsl.streams import address, find_streams, is_signal

    streams = find_streams(wait)
    for stream in streams:
        kind = (
            f"{stream.channel_count()} channels at {stream.nominal_srate():g} Hz"
            if is_signal(stream)
            else "markers"
        )
        click.echo(
            printable(f"{address(stream, streams):<32}  {kind}, type {stream.type()}, on {stream.hostname()}")
        )
    if not streams:
        click.echo("No LSL stream is in reach.")
    click.echo(f"\nNot probed: {', '.join(f'blackrock:{name}' for name in USUAL)}")
    click.echo(f"Simulated:  {', '.join(f'sim:{name}' for name in PRESETS)}")
