"""`rtlfp evaluate`."""

import json
import math
from pathlib import Path

import click

from rtlfp.cli.calibrate import MOVE_HELP, aligned, check_switch_name, duration_option, read_movements
from rtlfp.cli.options import (
    PATH,
    channels_option,
    config_option,
    file_options,
    note,
    open_file,
    printable,
    read_settings,
)


@click.command()
@click.argument("file", type=PATH)
@click.option("--move", metavar="SPEC", help=f"{MOVE_HELP} Without it, all is taken as rest.")
@duration_option
@click.option("--switch", metavar="NAME", help="A named switch of --config, in place of the main one.")
@click.option("--out", type=PATH, metavar="DIR", help="Write an HTML report and its tables into this folder.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier report.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@config_option
@channels_option
@file_options
def evaluate(
    file: Path,
    move: str | None,
    duration_s: float | None,
    switch: str | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    config: Path | None,
    channels: str | None,
    rate_hz: float | None,
    map_path: Path | None,
    stream: str | None,
) -> None:
    """Measure the switch's accuracy, delay and false switches.

    Use a recording that it was not calibrated on.
    """
    from rtlfp.calibration.sessions import load_session, no_movements
    from rtlfp.reports.page import check_folder
    from rtlfp_replay import evaluation as evaluating

    if out:
        check_folder(out, "evaluate", overwrite)
    settings = read_settings(config, channels, map_path)
    check_switch_name(switch, settings)
    recording = open_file(file, settings, rate_hz, stream)
    movements = read_movements(recording, move, duration_s) if move else no_movements(recording)
    session, notes = load_session(recording, settings, movements)
    notes += () if move else ("Without --move, the whole recording is taken as rest.",)
    evaluation = evaluating.evaluate(
        session, settings.switches[switch] if switch else settings.switch, bool(out)
    )
    for text in (*notes, *evaluation.notes):
        note(text)
    if as_json:
        figures = evaluating.figures(evaluation.score)
        click.echo(
            json.dumps({name: None if math.isnan(value) else value for name, value in figures.items()})
        )
    else:
        click.echo("\n".join([printable(session.name), *aligned(evaluation.score.lines())]))
    if out:
        page = evaluating.make_report(evaluation, (*movements.notes, *notes)).write(out, overwrite=overwrite)
        click.echo(printable(f"Wrote {page}"), err=as_json)
    else:
        note("Add --out DIR for a report with the timeline, and the delay against false switches.")
