"""`rtlfp verify`."""

import sys
from pathlib import Path

import click

from rtlfp.cli.options import (
    POSITIVE,
    channels_option,
    config_option,
    file_options,
    only_option,
    printable,
    read_settings,
    split,
)
from rtlfp.errors import InputError
from rtlfp_replay.commands.replay import INTERRUPTED

CHECK_FAILED = 1


@click.command()
@click.argument("file")
@config_option
@only_option
@click.option(
    "--chunkings", type=click.IntRange(1, 100), default=2, show_default=True, help="Passes of the service."
)
@click.option(
    "--seed", type=click.IntRange(0, 2**31), default=1, show_default=True, help="Of the first chunking."
)
@click.option(
    "--reference-s",
    type=POSITIVE,
    default=30.0,
    show_default=True,
    metavar="S",
    help="How much of the start is compared with the slow references.",
)
@channels_option
@file_options
def verify(
    file: str,
    config: Path | None,
    only: str | None,
    chunkings: int,
    seed: int,
    reference_s: float,
    channels: str | None,
    rate_hz: float | None,
    map_path: Path | None,
    stream: str | None,
) -> None:
    """Show that streamed results equal offline ones.

    FILE may also be sim:SCENARIO. The exit code is 1 if a check fails.
    """
    from rtlfp_replay.player import Interrupted, Reader, play
    from rtlfp_replay.progress import Progress
    from rtlfp_replay.verification import table
    from rtlfp_replay.verification.digests import Digests, equal
    from rtlfp_replay.verification.one_pass import against_references, one_pass
    from rtlfp_services.planning import make_plan
    from rtlfp_services.sources import open_stored

    settings = read_settings(config, channels, map_path)
    recording = open_stored(file, settings, rate_hz, stream)
    notes: set[str] = set()
    with Progress("One pass", notes) as progress:
        expected, case = one_pass(recording, settings, split(only), reference_s, progress)
        if not case or not expected.topics:
            raise InputError(f"{file} is too short to give any result. Give a longer recording.")
        checks = list(against_references(case))
    for chunk_seed in range(seed, seed + chunkings):
        options = {"rate_hz": rate_hz, "stream": stream, "speed": None, "chunk_seed": chunk_seed}
        plan, got = make_plan(file, settings, split(only), lossless=True, **options), Digests()
        reader = Reader(tuple(topic for topic in plan.topics if topic != "status"), got.add_all)
        with Progress(f"The service, chunking {chunk_seed}", notes) as progress:
            try:
                play(plan, settings, {"digests": reader}, progress)
            except Interrupted:
                sys.exit(INTERRUPTED)
        checks += equal(got, expected, "one pass", f"chunking {chunk_seed}")
    for line in table.lines(checks):
        click.echo(printable(line))
    if any(check.passed is not None and not check.passed for check in checks):
        sys.exit(CHECK_FAILED)
