"""`rtlfp replay`."""

import contextlib
import dataclasses
import sys
from pathlib import Path

import click

from rtlfp.cli.options import (
    PATH,
    channels_option,
    config_option,
    file_options,
    note,
    only_option,
    read_settings,
    split,
)
from rtlfp.errors import InputError
from rtlfp_services.commands.access import access_options

INTERRUPTED = 130
_FASTEST = 1e9


def _speed(text: str) -> float | None:
    if text.casefold() == "max":
        return None
    with contextlib.suppress(ValueError):
        if 0 < (speed := float(text)) <= _FASTEST:
            return speed
    raise InputError(f"--speed cannot be {text!r}. Give a factor above 0, such as 1 for real time, or max.")


@click.command()
@click.argument("file")
@config_option
@click.option(
    "--speed", metavar="X|max", help="Times real time. Default: 1 with --publish or --to-lsl, else max."
)
@only_option
@click.option("--out", type=PATH, metavar="DIR", help="Write states.tsv, other tables and TOPIC.npz here.")
@click.option("--publish", metavar="ENDPOINT", help="Publish here. By default a replay reaches no decoder.")
@access_options
@click.option("--to-lsl", metavar="NAME", help="Also send the recording itself to an LSL outlet.")
@channels_option
@file_options
def replay(
    file: str,
    config: Path | None,
    speed: str | None,
    only: str | None,
    out: Path | None,
    publish: str | None,
    key: Path | None,
    allow: Path | None,
    is_open: bool,
    to_lsl: str | None,
    channels: str | None,
    rate_hz: float | None,
    map_path: Path | None,
    stream: str | None,
) -> None:
    """Pass a recording through the service once.

    FILE may also be sim:SCENARIO. No window is skipped, so every speed gives the same results. Without
    --config, a file from run --record is replayed with the configuration and commands that it holds.
    """
    from rtlfp.terminal.progress import Progress
    from rtlfp_replay.playback.player import Interrupted, Reader, play
    from rtlfp_replay.playback.results import Results, Tally
    from rtlfp_replay.playback.steering import steering_for
    from rtlfp_services.sources import open_stored
    from rtlfp_services.supervision.planning import make_plan
    from rtlfp_services.transport.curve import choose_access

    pace = _speed(speed or ("1" if publish or to_lsl else "max"))
    settings = read_settings(config, channels, map_path, stored_in=file)
    topics = split(only) or (("state",) if to_lsl and not (out or publish) else ())
    options = {"publish": publish, "rate_hz": rate_hz, "stream": stream, "speed": pace, "lossless": True}
    plan = make_plan(file, settings, topics, access=choose_access(publish, key, allow, is_open), **options)
    recording = open_stored(file, settings, rate_hz, stream)
    tally = Tally(recording.info.rate_hz, recording.length)
    readers = {"tally": Reader(("state",), tally.count)}
    with Progress("Replaying") as progress:
        steering = steering_for(recording, settings, plan.topics, progress.note)
        plan = dataclasses.replace(plan, as_recorded=bool(steering))
        if out:
            out.mkdir(parents=True, exist_ok=True)
            first = steering.first_sample if steering else 0
            results = Results(out, plan.topics, recording.info.rate_hz, recording.length, first)
            readers["results"] = Reader(tuple({*plan.topics, "state", "event"} - {"status"}), results.write)
        if to_lsl:
            from rtlfp_replay.playback.lsl_player import LslPlayer

            player = LslPlayer(to_lsl, recording.info, recording.read(0, 1).dtype, progress.note)
            readers["outlet"] = Reader(("raw",), player.send)
        try:
            play(plan, settings, readers, progress)
        except Interrupted:
            progress.note("The replay was stopped" + (", and wrote no results." if out else "."))
            sys.exit(INTERRUPTED if out else 0)
    click.echo(tally)
    if out:
        click.echo(f"Wrote {', '.join(results.written)} to {out}.")
        if leftovers := results.leftovers():
            note(f"{out} also holds results that are not from this replay: {', '.join(leftovers)}.")
