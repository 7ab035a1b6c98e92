"""`rtlfp control`."""

import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtlfp.cli.options import POSITIVE, client_key_options
from rtlfp.errors import InputError, listing
from rtlfp.terminal import aligned, note, printable

if TYPE_CHECKING:
    from rtlfp.client.control import Control
    from rtlfp.model.message import Fields

_POLL_S = 0.02  # and so the most that a cue is late

switch_option = click.option("--switch", metavar="NAME", help="Act on [switches.NAME] alone.")


@click.group()
def control() -> None:
    """Send a command to a service that runs with --control.

    Each is acknowledged with the first sample under it. One that is refused changes nothing. Files are
    named within the session's folder.
    """


def _command(work: Callable[..., "Fields | None"]) -> click.Command:
    """A subcommand whose function gets a `Control`, and returns the answer to show."""

    @click.option(
        "--to",
        required=True,
        envvar="RTLFP_CONTROL",
        show_envvar=True,
        metavar="ENDPOINT",
        help="The service's --control: a port of this machine, or tcp://HOST:PORT.",
    )
    @click.option(
        "--timeout",
        type=POSITIVE,
        default=5.0,
        metavar="S",
        help="Drop a command that takes longer.  [default: 5]",
    )
    @client_key_options
    @functools.wraps(work)
    def run(to: str, timeout: float, key: Path | None, service_key: Path | None, **arguments: Any) -> None:
        from rtlfp.client.control import Control

        with Control(to, timeout, key=key, service_key=service_key) as client:
            if answer := work(client, **arguments):
                _acknowledge(answer)

    return control.command(work.__name__.strip("_"))(run)


def _acknowledge(answer: "Fields") -> None:
    subject = "".join(f" {answer[key]}" for key in ("value", "channel", "name", "path") if key in answer)
    click.echo(printable(f"{answer['command']}{subject}: from sample {answer['sample']}"))
    if later := answer.get("later"):
        note(f"The file's other settings act only in a run that has it as --config: {listing(later)}.")


@_command
def hold(client: "Control") -> "Fields":
    """Keep every switch at unknown, until release."""
    return client.hold()


@_command
def release(client: "Control") -> "Fields":
    """End a hold."""
    return client.release()


@_command
@switch_option
def baseline(client: "Control", switch: str | None) -> "Fields":
    """Take a new baseline. The subject must be at rest."""
    return client.baseline(switch=switch)


@_command
@click.argument("value", type=float)
@switch_option
def caution(client: "Control", value: float, switch: str | None) -> "Fields":
    """Set caution, from 0.125 to 4. Higher gives fewer false switches and a longer delay."""
    return client.caution(value, switch=switch)


@_command
@click.argument("channel")
def exclude(client: "Control", channel: str) -> "Fields":
    """Leave an electrode out of the switches and the analyses."""
    return client.exclude(channel)


@_command
@click.argument("channel")
def include(client: "Control", channel: str) -> "Fields":
    """Take an excluded electrode back."""
    return client.include(channel)


@_command
@click.argument("file")
@switch_option
def load(client: "Control", file: str, switch: str | None) -> "Fields":
    """Swap in the switch of a calibration file."""
    return client.load(file, switch=switch)


@_command
@click.argument("file", required=False)
def record(client: "Control", file: str | None) -> "Fields":
    """Start a recording. By default it is named after the time."""
    return client.record(file)


@_command
@click.argument("file", required=False)
def rotate(client: "Control", file: str | None) -> "Fields":
    """Go on recording in a new file, from the next sample."""
    return client.rotate(file)


@_command
def stop(client: "Control") -> "Fields":
    """Stop the recording. The service runs on."""
    return client.stop()


@_command
@click.argument("text", nargs=-1, required=True)
def note_(client: "Control", text: tuple[str, ...]) -> "Fields":
    """Add a note to the recording."""
    return client.note(" ".join(text))


@_command
def accept(client: "Control") -> "Fields":
    """Swap in the calibration that is ready."""
    return client.accept()


@_command
def cancel(client: "Control") -> "Fields":
    """End a calibration, or drop its result."""
    return client.cancel()


@_command
def status(client: "Control") -> None:
    """Show what the commands so far have set."""
    fields = client.status()
    state = fields["calibrating"]
    rows = [
        ("held", "yes" if fields["held"] else "no"),
        ("excluded", listing(fields["excluded"], 100)),
        ("caution", f"{fields['caution']:g}"),
        ("loaded calibration", fields["calibration"] or "none"),
        ("recording", fields["recording"] or "none"),
        ("session's folder", fields["folder"]),
        ("calibrating", state["phase"] + (f": {state['reason']}" if state["reason"] else "")),
    ]
    click.echo("\n".join(aligned(rows)))
    _show_figures(state)


@_command
@click.option("--rest", "rest_s", type=float, metavar="S", help="The rest at the start.  [default: 60]")
@click.option("--trials", type=int, metavar="N", help="How many movements.  [default: 20]")
@click.option("--duration", "move_s", type=float, metavar="S", help="Of each, if not marked.  [default: 2]")
@click.option("--pause", "pause_s", type=float, metavar="S", help="Between two, on average.  [default: 4]")
@click.option(
    "--move", "markers", metavar="LABELS", help="Follow these markers of the task, and give no cues."
)
@click.option(
    "--false-per-min", type=float, metavar="N", help="False switches that rest may bring.  [default: 1]"
)
@click.option("--accept", "accepted", is_flag=True, help="Do not ask, unless the fit comes with a warning.")
@switch_option
def calibrate(client: "Control", accepted: bool, **protocol: Any) -> "Fields | None":
    """Cue rest and movements, and fit the switch to them.

    It is swapped in if you accept the cross-validated figures. The switch runs on meanwhile, so hold first if
    the movements must not open the gate. Ctrl-C cancels. On the simulator, the default is 30 of its own
    movements, without a rest.
    """
    protocol = client.calibrate(**protocol)
    try:
        state = _guide(client, protocol)
    except KeyboardInterrupt:
        client.cancel()
        raise
    if state["phase"] == "failed":
        raise InputError(f"The calibration failed. {state['reason']}")
    if state["phase"] == "idle":
        raise InputError("The calibration was ended elsewhere, or the loop was restarted. See the status.")
    _show_figures(state)
    if accepted and not state["warnings"]:
        return client.accept()
    try:
        wanted = click.confirm(
            "Use this calibration? The subject must rest as it is swapped in", default=None
        )
    except click.Abort:  # as when there is no input
        note(f"{state['file']} is not in use yet. Decide with rtlfp control accept, or cancel.")
        click.get_current_context().exit(1 if accepted else 0)
    return client.accept() if wanted else client.cancel()


def _guide(client: "Control", protocol: "Fields") -> "Fields":
    """Show each cue, until the calibration has come to an end."""
    shown = ""
    while (state := client.status()["calibrating"])["phase"] in ("rest", "movements", "fitting"):
        count = f"{state['trial']} of {state['trials']}"
        if state["phase"] == "fitting":
            line = "Done. Fitting..."
        elif state["phase"] == "rest":
            line = f"REST: keep still for {protocol['rest_s']:g} s." if protocol["rest_s"] else shown
        elif state["markers"]:
            line = printable(f"Following the task's markers ({state['markers']}): {count}")
        elif state["cue"] == "move":
            line = click.style(f"\a MOVE  {count} ", fg="black", bg="yellow", bold=True)
        else:
            line = " rest" if state["trial"] else "Movements follow. Move at MOVE, and keep on until rest."
        if line != shown:
            click.echo(shown := line)
        time.sleep(_POLL_S)
    return dict(state)


def _show_figures(state: "Fields") -> None:
    for line in aligned(state["lines"]):
        click.echo(line)
    for text in state["warnings"]:
        click.echo(f"Warning: {printable(text)}", err=True)
