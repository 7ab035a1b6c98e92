"""`rtlfp doctor`."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtlfp.cli.options import (
    channels_option,
    config_option,
    file_options,
    note,
    only_option,
    printable,
    read_settings,
    split,
)

if TYPE_CHECKING:
    from rtlfp_services.doctor.checks import Finding


@click.command()
@click.argument("source", default="sim:utah")
@config_option
@only_option
@channels_option
@file_options
def doctor(
    source: str,
    config: Path | None,
    only: str | None,
    channels: str | None,
    rate_hz: float | None,
    map_path: Path | None,
    stream: str | None,
) -> None:
    """Check this machine, and tell whether it would keep up with a run.

    SOURCE and the options are those of rtlfp run; the default is sim:utah. The exit code is 1 if there is a
    problem.
    """
    from rtlfp import jit
    from rtlfp.methods.parallel import cores
    from rtlfp.topics import choose_topics
    from rtlfp_services.doctor import capacity, checks
    from rtlfp_services.sources import is_live, open_live, open_stored

    settings, topics = read_settings(config, channels, map_path), choose_topics(split(only))

    def findings() -> Iterator["Finding"]:
        yield (liblsl := checks.check_liblsl(needed=source.startswith("lsl:")))
        if liblsl.verdict == checks.PROBLEM:
            return
        if is_live(source):
            live = open_live(source, settings.with_input(markers=()), rate_hz, stream)
            live.close()
            info = live.info
        else:
            info = open_stored(source, settings, rate_hz, stream).info
        yield checks.check_socket_buffer(info if source.startswith("blackrock:") else None)
        yield (kernels := checks.check_kernels())
        if kernels.verdict != checks.PROBLEM:
            yield from capacity.check_capacity(settings, info, topics, cores())

    verdicts = set()
    with jit.on_compiling(functools.cache(lambda: note("Compiling the kernels. Later starts reuse them."))):
        for finding in findings():
            click.echo(printable(f"{finding.verdict:8} {finding.subject:14} {finding.text}"))
            verdicts.add(finding.verdict)
    if checks.PROBLEM in verdicts:
        raise click.exceptions.Exit(1)
