"""`rtlfp keygen`."""

from pathlib import Path

import click

from rtlfp.cli.options import PATH, printable
from rtlfp.errors import InputError


@click.command()
@click.argument("name", type=PATH)
def keygen(name: Path) -> None:
    """Make a pair of keys for a service or a client.

    NAME.key is secret and stays on its host. NAME.pub is public: a client is given the service's, and the
    service is given a list of its clients'. No file is overwritten.
    """
    from rtlfp.client.keys import write_keys

    if name.name in ("", ".."):
        raise InputError(f"{name} is a folder. Give a name for the keys, such as {name / 'decoder'}.")
    secret, public = write_keys(name.with_suffix("") if name.suffix in (".key", ".pub") else name)
    click.echo(printable(f"Wrote {secret}, which is secret, and {public}, which is public."))
