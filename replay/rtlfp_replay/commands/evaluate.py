"""`rtlfp evaluate`."""

import json
import math
from pathlib import Path
from typing import Any

import click

from rtlfp.cli.calibrate import MOVE_HELP, duration_option
from rtlfp.cli.options import (
    PATH,
    channels_option,
    config_option,
    file_options,
    note,
    open_file,
    printable,
    read_settings,
    split,
)
from rtlfp.errors import InputError


@click.command()
@click.argument("file", type=PATH)
@click.option("--move", metavar="SPEC", help=f"{MOVE_HELP} Without it, all is taken as rest.")
@duration_option
@click.option("--switch", metavar="NAME", help="A named switch of --config, in place of the main one.")
@click.option("--out", type=PATH, metavar="DIR", help="Write an HTML report and its tables into this folder.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier report.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@click.option("--features", is_flag=True, help="Score the live measures, in place of the switch.")
@click.option(
    "--only", metavar="LIST", help="Only these features, such as 'recurrence.*.beta,spectrum.power'."
)
@click.option(
    "--reference",
    type=click.Choice(["none", "average", "bipolar"]),
    help="For all features. Unset: their own.",
)
@click.option("--permutations", type=int, metavar="N", help="For the features' p-values.  [default: 999]")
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
    features: bool,
    **search: Any,
) -> None:
    """Measure the switch's accuracy, delay and false switches.

    Use a recording that it was not calibrated on. With --features, score each live measure as a detector
    of the movements instead.
    """
    from rtlfp import notebook
    from rtlfp.evaluation import feature_report, switch_report
    from rtlfp.reports.page import check_folder

    searching = {name: value for name, value in search.items() if value is not None}
    if searching and not features:
        raise InputError(f"--{next(iter(searching))} goes with --features. Add that, or leave it out.")
    if features and (switch or not move):
        raise InputError("--features needs --move, and takes no --switch. Name the movements.")
    if out:
        check_folder(out, feature_report.NAME if features else "evaluate", overwrite)
    settings = read_settings(config, channels, map_path)
    settings.switch_named(switch)
    recording, settings = open_file(file, settings, rate_hz, stream), settings.with_input(map=None)
    if features and move:
        searching["only"] = split(search["only"])
        scores = notebook.evaluate_features(recording, move, settings, duration_s=duration_s, **searching)
        notes, lines = scores.notes, scores.lines()
        figures: Any = [_plain(row) for row in scores.summary()]
        used = {"--move": move, "--config": config} | {f"--{key}": value for key, value in searching.items()}
        report = feature_report.make_report(scores, recording.info.name, used) if out else None
        offer = "every feature against the time from the onset"
    else:
        result = notebook.evaluate(
            recording, move or None, settings, duration_s=duration_s, switch=switch, sweep=bool(out)
        )
        notes, lines, figures = result.notes, result.lines(), _plain(result.score.figures())
        report = switch_report.make_report(result) if out else None
        offer = "the timeline, and the delay against false switches"
    for text in notes:
        note(text)
    click.echo(json.dumps(figures) if as_json else "\n".join(map(printable, lines)))
    if out and report:
        click.echo(printable(f"Wrote {report.write(out, overwrite=overwrite)}"), err=as_json)
    else:
        note(f"Add --out DIR for a report with {offer}.")


def _plain(figures: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN."""
    return {
        name: None if isinstance(one, float) and math.isnan(one) else one for name, one in figures.items()
    }
