"""`rtlfp watch`."""

import contextlib
import json
import math
from pathlib import Path
from typing import Any

import click

from rtlfp.cli.options import client_key_options, note, printable, split
from rtlfp.client import DEFAULT_ENDPOINT
from rtlfp.errors import InputError

_QUIET_S = 3.0
_WIDTH = 60  # of one field


def _plain(value: Any) -> Any:
    """A value as JSON allows it, with null for NaN."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _brief(value: Any) -> str:
    import numpy as np

    if isinstance(value, np.ndarray):
        known = value[np.isfinite(value)]
        return f"[{'x'.join(map(str, value.shape))}, mean {known.mean() if known.size else math.nan:.3g}]"
    if isinstance(value, float):
        return f"{value:.3f}"
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= _WIDTH else f"{text[: _WIDTH - 3]}..."


@click.command()
@click.argument("endpoint", default=DEFAULT_ENDPOINT)
@click.option("--only", metavar="TOPICS", help="Print every message of these topics.")
@click.option("--json", "as_json", is_flag=True, help="Print whole messages, as JSON lines.")
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after this many.")
@client_key_options
def watch(
    endpoint: str,
    only: str | None,
    as_json: bool,
    count: int | None,
    key: Path | None,
    service_key: Path | None,
) -> None:
    """Print a running service's messages.

    Without --only, it prints the state when that changes, and markers.
    """
    from rtlfp.client.subscriber import Subscriber
    from rtlfp.model.wire import WireError

    printed, state, quiet = 0, None, False
    with (
        Subscriber(
            endpoint, split(only) or ("state", "marker"), key=key, service_key=service_key
        ) as subscriber,
        contextlib.suppress(KeyboardInterrupt),
    ):
        while printed != count:
            try:
                message = subscriber.receive(_QUIET_S)
            except WireError as error:
                raise InputError(f"{error}. Check that {endpoint} is an rtlfp service.") from None
            if message is None and not quiet:
                note(f"No message from {endpoint} for {_QUIET_S:g} s. Still listening; Ctrl-C stops.")
                if not printed:
                    note(
                        "A service with keys sends only to a client with an allowed --key and --service-key."
                    )
            quiet = message is None
            if message is None:
                continue
            if message.topic == "state" and not only and state == (state := message.get("state")):
                continue
            fields = " ".join(f"{name}={_brief(value)}" for name, value in message.items() if name != "v")
            whole = {"topic": message.topic} | message
            click.echo(
                json.dumps(_plain(whole), default=str) if as_json else printable(f"{message.topic} {fields}")
            )
            printed += 1
