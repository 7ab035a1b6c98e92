"""The `rtlfp` command. Subcommands register through the entry-point group `rtlfp.commands`."""

import io
import sys
import tempfile
from importlib import metadata

import click

from rtlfp import limits
from rtlfp.cli.options import plugin_option
from rtlfp.errors import InputError

BAD_INPUT = 2
_FORMER_NAMES = {"analyser": "worker"}


class Commands(click.Group):
    """Loads a subcommand only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(metadata.entry_points(group="rtlfp.commands").names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        cmd_name = _FORMER_NAMES.get(cmd_name, cmd_name)
        found = metadata.distribution("rtlfp").entry_points.select(group="rtlfp.commands", name=cmd_name)
        for entry in found or metadata.entry_points(group="rtlfp.commands", name=cmd_name):
            command = entry.load()
            if not any(param.name == "plugin" for param in command.params):
                command.params.append(plugin_option())
            return command
        return None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="rtlfp")
def rtlfp() -> None:
    """A real-time closed-loop service for local field potentials. Research software, not a medical device.

    Exit codes: 0 done, 1 a check failed, 2 bad input.
    """


def main() -> None:
    tempfile.TMP_MAX = limits.MAX_TEMPORARY_NAMES  # type: ignore[misc]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console cannot show every label
    try:
        rtlfp(prog_name="rtlfp")
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space."
        click.echo(f"Error: {place}{error.strerror or error}. {remedy}", err=True)
        sys.exit(BAD_INPUT)
