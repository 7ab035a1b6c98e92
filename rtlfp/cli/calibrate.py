"""`rtlfp calibrate`, and the options that `rtlfp evaluate` shares with it."""

import os
from collections.abc import Iterable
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
    open_file,
    printable,
    read_settings,
)
from rtlfp.errors import InputError, suggestion

if TYPE_CHECKING:
    from rtlfp.calibration.rig import Calibration
    from rtlfp.calibration.sessions import Movements
    from rtlfp.files.recording import Recording
    from rtlfp.settings import Settings

MOVE_HELP = "The movements: marker labels with commas between, an events table, or channel:NAME."

duration_option = click.option(
    "--duration",
    "duration_s",
    type=POSITIVE,
    metavar="S",
    help="How long each movement lasts, if not marked.",
)


def read_movements(recording: "Recording", spec: str, duration_s: float | None) -> "Movements":
    """The movements that --move names. What was assumed is shown."""
    from rtlfp.calibration.sessions import find_movements

    movements = find_movements(recording, spec, duration_s)
    for text in movements.notes:
        note(text)
    return movements


def _read_all(
    recordings: list["Recording"], moves: tuple[str, ...], duration_s: float | None
) -> list["Movements"]:
    """With one --move for all, a recording that has none of its markers is idle, if another has them."""
    from rtlfp.calibration.sessions import has_markers, no_movements

    marked = [has_markers(recording, moves[0]) for recording in recordings] if len(moves) == 1 else []
    movements = []
    for index, (recording, spec) in enumerate(zip(recordings, moves * len(recordings), strict=False)):
        if any(marked) and not marked[index]:
            note(f"{recording.info.name} has no marker like {spec}, so it is taken as an idle recording.")
            movements.append(no_movements(recording))
        else:
            movements.append(read_movements(recording, spec, duration_s))
    return movements


def check_switch_name(name: str | None, settings: "Settings") -> None:
    if name is not None and name not in settings.switches:
        raise InputError(f"The configuration has no [switches.{name}]. {suggestion(name, settings.switches)}")


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [printable(f"  {name:<26}{text}".rstrip()) for name, text in rows]


def _summary(calibration: "Calibration") -> list[str]:
    lines = ["The rig", *aligned(calibration.findings)]
    for topic, fit in calibration.fits.items():
        lines += [f"The switch for the topic {topic}", *aligned(fit.lines())]
    return lines


def _write(output: Path, calibration: "Calibration", summary: list[str]) -> None:
    """Write beside the target and then rename, so that a failure leaves an earlier file whole."""
    from rtlfp.settings import dump_settings

    settings = calibration.settings
    if settings.input.map and Path(settings.input.map).anchor == output.absolute().anchor:
        relative = os.path.relpath(Path(settings.input.map).resolve(), output.absolute().parent.resolve())
        settings = settings.with_input(map=Path(relative).as_posix())
    comments = [*summary, *(printable(f"Warning: {text}") for text in calibration.warnings)]
    text = "".join(f"# {line}\n" for line in comments) + "\n" + dump_settings(settings)
    output.parent.mkdir(parents=True, exist_ok=True)
    draft = output.with_name(f".{output.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
        draft.replace(output)
    finally:
        draft.unlink(missing_ok=True)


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
    from rtlfp.calibration.sessions import no_movements

    _check_output(output, overwrite)
    if len(moves) not in (0, 1, len(files)):
        raise InputError(
            f"--move is given {len(moves)} times for {len(files)} files. Give it once, or for each."
        )
    settings = read_settings(config, channels, map_path)
    check_switch_name(switch, settings)
    recordings = [open_file(path, settings, rate_hz, stream) for path in files]
    movements = _read_all(recordings, moves, duration_s)
    recordings += [open_file(path, settings, rate_hz, stream) for path in idle_files]
    movements += map(no_movements, recordings[len(movements) :])
    with threadpool_limits(1):  # the matrices are small, and threads only get in each other's way
        calibration = rig.calibrate(recordings, settings, movements, switch, false_per_min)
    summary = [
        printable(f"Calibrated on {', '.join(path.name for path in files + idle_files)}"),
        *_summary(calibration),
    ]
    _write(output, calibration, summary)
    click.echo("\n".join([*summary, printable(f"Wrote {output}")]))
    for text in calibration.notes:
        note(text)
    for text in calibration.warnings:
        click.echo(f"Warning: {printable(text)}", err=True)
