"""`rtlfp export`: write a recording as NWB."""

import importlib.util
import sys
from pathlib import Path

import click

from rtlfp.cli.options import PATH, file_options, open_file, printable, read_settings
from rtlfp.errors import InputError


@click.command()
@click.argument("file", type=PATH)
@click.argument("out", type=PATH, metavar="OUT.nwb")
@file_options
def export(file: Path, out: Path, rate_hz: float | None, map_path: Path | None, stream: str | None) -> None:
    """Write a recording as NWB.

    FILE is any recording. One from run --record also gives its states and its configuration. No file is
    ever overwritten.
    """
    if not importlib.util.find_spec("pynwb"):
        raise InputError("Export needs pynwb. Install the extra nwb: pip install '.[nwb]' in rtlfp's folder.")
    if out.suffix.casefold() != ".nwb":
        raise InputError(f"Export writes NWB, and {out} is not. Give a name that ends in .nwb.")
    from rtlfp.files.export.nwb import write_nwb

    recording = open_file(file, read_settings(None, map_path=map_path), rate_hz, stream)
    info, hidden = recording.info, not sys.stderr.isatty()
    with click.progressbar(length=recording.length, label="Exporting", file=sys.stderr, hidden=hidden) as bar:
        write_nwb(recording, file, out, bar.update)
    click.echo(
        printable(
            f"Wrote {out}: {len(info.channels)} channels, {recording.length / info.rate_hz:g} s "
            f"at {info.rate_hz:g} Hz, {len(recording.markers)} markers."
        )
    )
