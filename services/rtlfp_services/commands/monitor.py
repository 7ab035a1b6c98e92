"""`rtlfp monitor`."""

import threading
from pathlib import Path

import click

from rtlfp.cli.options import POSITIVE, client_key_options, note
from rtlfp.client import DEFAULT_ENDPOINT
from rtlfp_services.monitor import DEFAULT_PORT, MAX_AGE_S
from rtlfp_services.supervision.signals import stopped_by_signals


@click.command()
@click.argument("endpoint", default=DEFAULT_ENDPOINT)
@click.option(
    "--monitor",
    "--port",
    "address",
    metavar="[HOST:]PORT",
    help=f"Where to serve the page.  [default: {DEFAULT_PORT}, or any free port]",
)
@click.option(
    "--max-age",
    "max_age_s",
    type=POSITIVE,
    default=MAX_AGE_S,
    show_default=True,
    metavar="S",
    help="The age past which a decision is shown as stale. Give that of the decoder's gate.",
)
@client_key_options
def monitor(
    endpoint: str, address: str | None, max_age_s: float, key: Path | None, service_key: Path | None
) -> None:
    """Serve the live page and metrics of a running service.

    The service may be on another host, start later or restart. On an address other than 127.0.0.1 the page
    asks for a token, which is taken from RTLFP_MONITOR_TOKEN, or made and printed.
    """
    from rtlfp_services.monitor.site import choose_site
    from rtlfp_services.supervision.priority import step_back

    site, stopping = choose_site(address), threading.Event()
    click.get_current_context().with_resource(stopped_by_signals(stopping.set))
    step_back()
    from rtlfp_services.monitor.server import serve

    def ready() -> None:
        if notice := site.token_notice():
            note(notice)
        note(f"Listening to {endpoint}. Ctrl-C stops. The monitor is at {site.url}")

    serve(site, endpoint, ready, stopping.is_set, max_age_s, key=key, service_key=service_key)
