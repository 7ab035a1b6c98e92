"""`rtlfp verify`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtlfp.cli.options import (
    PATH,
    POSITIVE,
    channels_option,
    config_option,
    file_options,
    note,
    only_option,
    printable,
    read_settings,
    split,
)
from rtlfp.errors import InputError
from rtlfp_replay.commands.replay import INTERRUPTED

if TYPE_CHECKING:
    from rtlfp_replay.verification.checks import Check

CHECK_FAILED = 1


def _against_live(file: str, only: tuple[str, ...], notes: set[str]) -> "list[Check]":
    """The file is opened as the run left it: no option or side file has a say in this comparison."""
    from rtlfp.files.formats.xdf.reader import open_xdf, run_header
    from rtlfp.files.formats.xdf.recorded import RecordedRun
    from rtlfp.terminal.progress import Progress
    from rtlfp_replay.verification.live import against_live

    if not run_header(Path(file)) or not isinstance(recording := open_xdf(Path(file)), RecordedRun):
        return []
    with Progress("Against the live run", notes) as progress:
        return against_live(recording, only, progress)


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
    help="How much of the start is compared with the slow references and the analyses.",
)
@click.option("--out", type=PATH, metavar="DIR", help="Write a page there, with live and offline overlaid.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier page in that folder.")
@click.option("--json", "as_json", is_flag=True, help="Print the checks as JSON, in place of the tables.")
@channels_option
@file_options
def verify(
    file: str,
    config: Path | None,
    only: str | None,
    chunkings: int,
    seed: int,
    reference_s: float,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    channels: str | None,
    rate_hz: float | None,
    map_path: Path | None,
    stream: str | None,
) -> None:
    """Show that streamed results equal offline ones.

    FILE may also be sim:SCENARIO. A file from run --record is also compared with what was published live,
    under the configuration that it holds. The exit code is 1 if a check fails.
    """
    from rtlfp.engine.mains import with_found_mains
    from rtlfp.reports.page import check_folder
    from rtlfp.terminal.progress import Progress
    from rtlfp_replay.playback.player import Interrupted, Reader, play
    from rtlfp_replay.playback.steering import steering_for
    from rtlfp_replay.verification import page, table
    from rtlfp_replay.verification.digests import Digests, equal
    from rtlfp_replay.verification.offline import against_analyses
    from rtlfp_replay.verification.one_pass import against_references, one_pass
    from rtlfp_services.sources import open_stored
    from rtlfp_services.supervision.planning import make_plan

    if out:
        check_folder(out, page.NAME, overwrite)
    settings = read_settings(config, channels, map_path, stored_in=file)
    recording = open_stored(file, settings, rate_hz, stream)
    recording.info = with_found_mains(recording, settings)
    notes: set[str] = set()
    with Progress("One pass", notes) as progress:
        steering = steering_for(recording, settings, split(only), progress.note)
        expected, case = one_pass(recording, settings, split(only), reference_s, progress, steering)
        if not case or not expected.topics:
            raise InputError(f"{file} gives no result to compare. Give a longer recording, or other topics.")
        checks = list(against_references(case))
        checks += against_analyses(case, progress.note)
    checks += _against_live(file, split(only), notes)
    for chunk_seed in range(seed, seed + chunkings):
        options = {"rate_hz": rate_hz, "stream": stream, "speed": None, "chunk_seed": chunk_seed}
        plan = make_plan(file, settings, split(only), lossless=True, as_recorded=bool(steering), **options)
        got = Digests()
        reader = Reader(tuple(topic for topic in plan.topics if topic != "status"), got.add_all)
        with Progress(f"The service, chunking {chunk_seed}", notes) as progress:
            try:
                play(plan, settings, {"digests": reader}, progress)
            except Interrupted:
                sys.exit(INTERRUPTED)
        checks += equal(got, expected, "one pass", f"chunking {chunk_seed}")
    for line in [page.as_json(file, checks, notes)] if as_json else map(printable, table.lines(checks)):
        click.echo(line)
    if out:
        note(f"Report: {page.write(out, file, settings, checks, notes)}")
    if table.failed(checks):
        sys.exit(CHECK_FAILED)
