"""`rtlfp emulate`: play a recording as a Blackrock device."""

import contextlib
import itertools
from pathlib import Path

import click

from rtlfp.cli.options import file_options, note, read_settings

PORT = click.IntRange(1, 65535)


@click.command()
@click.argument("source")
@click.option(
    "--protocol",
    type=click.Choice(["3.11", "4.0", "4.1", "4.2"]),
    default="4.2",
    show_default=True,
    help="The protocol version to speak.",
)
@click.option("--gemini", is_flag=True, help="Stamp in nanoseconds, as Gemini devices do.")
@click.option("--loop", is_flag=True, help="Start again at the end, until interrupted.")
@click.option("--port", type=PORT, default=51001, show_default=True, help="The port that takes requests.")
@click.option("--client-port", type=PORT, default=51002, show_default=True, help="The port to send to.")
@click.option("--raw", is_flag=True, help="Also send the channels in the raw 30 kHz group.")
@click.option(
    "--nsp",
    type=(PORT, PORT),
    metavar="PORT CLIENT_PORT",
    help="Be a Gemini hub, whose markers come from an NSP on these ports.",
)
@click.option(
    "--fault",
    "faults",
    type=click.Choice(["no-closing-record", "slow-answer", "lost-records", "standby"]),
    multiple=True,
    help="Answer the request for the configuration as real devices sometimes do.",
)
@file_options
def emulate(
    source: str,
    protocol: str,
    gemini: bool,
    loop: bool,
    port: int,
    client_port: int,
    raw: bool,
    nsp: tuple[int, int] | None,
    faults: tuple[str, ...],
    rate_hz: float | None,
    map_path: Path | None,
    stream: str | None,
) -> None:
    """Play a file or sim:SCENARIO as a Blackrock device, for blackrock:nplay.

    It sends to 127.0.0.1 only, and starts when the first client connects.
    """
    from rtlfp.errors import InputError
    from rtlfp_services.sources import open_stored
    from rtlfp_services.sources.blackrock.emulator import Emulator
    from rtlfp_services.sources.blackrock.playback import Playback

    if port == client_port:
        raise InputError(f"--port and --client-port are both {port}. On one host they must differ.")
    recording = open_stored(source, read_settings(None, map_path=map_path), rate_hz, stream)
    playback = Playback(recording, protocol, gemini or bool(nsp), raw=raw)
    info = recording.info
    for text in info.notes:
        note(text)
    with (
        contextlib.closing(Emulator(playback, port, client_port, faults)) as emulator,
        contextlib.suppress(KeyboardInterrupt),
    ):
        emulator.nsp = Emulator(playback, *nsp) if nsp else None
        click.echo(f"Waiting for a client on 127.0.0.1:{port}, protocol {protocol}.")
        emulator.await_client()
        click.echo(
            f"Playing {len(info.channels)} channels at {info.rate_hz:g} Hz as sample group {playback.group}."
        )
        passes = itertools.count() if loop else range(1)
        emulator.play(datagram for _ in passes for datagram in playback.datagrams())
