"""`rtlfp worker`."""

import socket
import threading
from pathlib import Path

import click

from rtlfp.cli.options import client_key_options, note, split
from rtlfp_services.supervision.signals import stopped_by_signals


@click.command()
@click.argument("endpoint")
@click.option(
    "--channels", metavar="LIST", help="The share: labels, ranges (1-32) or patterns (ECOG*).  [default: all]"
)
@click.option("--name", help="What the service's status calls this worker.  [default: the host's name]")
@click.option("--threads", type=click.IntRange(1, 256), metavar="N", help="[default: as many as it needs]")
@client_key_options
def worker(
    endpoint: str,
    channels: str | None,
    name: str | None,
    threads: int | None,
    key: Path | None,
    service_key: Path | None,
) -> None:
    """Take a share of a running service's recurrence networks.

    The settings come from the service, and the results appear on its recurrence topic. The service may
    start later or restart. It takes the channels back when this command stops or falls behind.
    """
    stopping = threading.Event()
    click.get_current_context().with_resource(stopped_by_signals(stopping.set))
    from rtlfp.client.keys import client_keys
    from rtlfp_services.workers.sharing.remote import RemoteWorker
    from rtlfp_services.workers.sharing.worker import Offer

    offer = Offer(name or socket.gethostname(), split(channels), threads)
    RemoteWorker(endpoint, client_keys(key, service_key), offer, note, stopping).serve()
