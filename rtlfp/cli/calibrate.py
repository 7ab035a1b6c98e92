"""`rtlfp calibrate`, and the options that `rtlfp evaluate` shares with it."""

from pathlib import Path

import click

from rtlfp.cli.options import (
    PATH,
    POSITIVE,
    channels_option,
    config_option,
    file_options,
    note,
    open_file,
    printable,
    read_settings,
)
from rtlfp.errors import InputError

MOVE_HELP = "The movements: marker labels with commas between, an events table, or channel:NAME."

duration_option = click.option(
    "--duration",
    "duration_s",
    type=POSITIVE,
    metavar="S",
    help="How long each movement lasts, if not marked.",
)


def _check_output(output: Path, overwrite: bool) -> None:
    if output.suffix.casefold() != ".toml" and output.exists():
        raise InputError(f"{output} exists and is no configuration. Give a name that ends in .toml.")
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists already. Choose another name, or add --overwrite.")


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option("--move", "moves", multiple=True, metavar="SPEC", help=f"{MOVE_HELP} Once, or for each file.")
@duration_option
@click.option(
    "--idle", "idle_files", multiple=True, type=PATH, metavar="FILE", help="A recording of rest alone."
)
@click.option(
    "--false-per-min",
    type=POSITIVE,
    default=1.0,
    show_default=True,
    metavar="N",
    help="How many false switches a minute of rest may bring.",
)
@click.option("--output", type=PATH, required=True, help="The TOML file to write.")
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
@click.option("--switch", metavar="NAME", help="Fit only this named switch of --config.")
@config_option
@channels_option
@file_options
def calibrate(
    files: tuple[Path, ...],
    moves: tuple[str, ...],
    duration_s: float | None,
    idle_files: tuple[Path, ...],
    false_per_min: float,
    output: Path,
    overwrite: bool,
    switch: str | None,
    config: Path | None,
    channels: str | None,
    rate_hz: float | None,
    map_path: Path | None,
    stream: str | None,
) -> None:
    """Fit the switch and the rig's settings to recordings.

    Writes a complete configuration, and reports cross-validated performance. Without --move, the recordings
    are taken as rest. What --config sets is kept.
    """
    from threadpoolctl import threadpool_limits

    from rtlfp.calibration import rig
    from rtlfp.calibration.sessions import movements_of_all, no_movements

    _check_output(output, overwrite)
    if len(moves) not in (0, 1, len(files)):
        raise InputError(
            f"--move is given {len(moves)} times for {len(files)} files. Give it once, or for each."
        )
    settings = read_settings(config, channels, map_path, upgrade=True)
    settings.switch_named(switch)
    recordings = [open_file(path, settings, rate_hz, stream) for path in files]
    movements = movements_of_all(recordings, moves, duration_s)
    for text in (text for one in movements for text in one.notes):
        note(text)
    recordings += [open_file(path, settings, rate_hz, stream) for path in idle_files]
    movements += map(no_movements, recordings[len(movements) :])
    with threadpool_limits(1):  # the matrices are small, and threads only get in each other's way
        calibration = rig.calibrate(recordings, settings, movements, switch, false_per_min)
    heading = printable(f"Calibrated on {', '.join(path.name for path in files + idle_files)}")
    calibration.save(output, overwrite=True, heading=heading)
    click.echo("\n".join([heading, *calibration.lines(), printable(f"Wrote {output}")]))
    for text in calibration.notes:
        note(text)
    for text in calibration.warnings:
        click.echo(f"Warning: {printable(text)}", err=True)
