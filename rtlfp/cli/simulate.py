"""`rtlfp simulate`: write a simulated recording with its ground truth."""

import sys
from pathlib import Path

import click

from rtlfp.cli.options import PATH


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "--scenario",
    default="utah",
    show_default=True,
    metavar="NAME[,KEY=VALUE...]",
    help="utah, rest, wave, links or noise, with any changes, such as utah,drift=2,lose=0.1.",
)
@click.option("--seconds", metavar="S", help="The length.  [default: 60]")
@click.option("--channels", metavar="N", help="The count of electrodes.  [default: 96]")
@click.option("--rate", metavar="HZ", help="The sampling rate.  [default: 1000]")
@click.option("--seed", metavar="N", help="Another seed is another session on the same array.  [default: 0]")
def simulate(file: Path, scenario: str, **keys: str | None) -> None:
    """Write a simulated Utah-array recording with its ground truth.

    FILE ends in .vhdr, .edf or .npy. Positions, cues and the truth go into files beside it. No file is
    ever overwritten.
    """
    from rtlfp import simulator
    from rtlfp.simulator.export import write_simulation

    changes = [f"{key}={value}" for key, value in keys.items() if value is not None]
    simulation = simulator.simulate(",".join([scenario.removeprefix("sim:"), *changes]))
    info, hidden = simulation.info, not sys.stderr.isatty()
    with click.progressbar(
        length=simulation.length, label="Simulating", file=sys.stderr, hidden=hidden
    ) as bar:
        paths = write_simulation(simulation, file, bar.update)
    click.echo(
        f"Wrote {file}: {len(info.channels)} channels, {simulation.length / info.rate_hz:g} s "
        f"at {info.rate_hz:g} Hz, {len(simulation.markers)} cues."
    )
    click.echo(f"Beside it: {', '.join(path.name for path in paths[1:])}")
