"""The options that say who may connect to the endpoint."""

import click

from rtlfp.cli.options import PATH, F


def access_options(command: F) -> F:
    """Add --key, --allow and --open, the last of which arrives as `is_open`."""
    for option in (
        click.option("--open", "is_open", is_flag=True, help="Publish beyond loopback without keys."),
        click.option("--allow", type=PATH, metavar="F", help="The public keys of the clients to admit."),
        click.option("--key", type=PATH, metavar="F.key", help="The service's secret key, from keygen."),
    ):
        command = option(command)
    return command
