"""`rtlfp run` and `rtlfp demo`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtlfp.cli.options import (
    PATH,
    POSITIVE,
    F,
    channels_option,
    config_option,
    file_options,
    only_option,
    read_settings,
    split,
)
from rtlfp.client import DEFAULT_ENDPOINT
from rtlfp_services.commands.access import access_options
from rtlfp_services.monitor import DEFAULT_PORT

if TYPE_CHECKING:
    from rtlfp.settings import Settings
    from rtlfp_services.supervision.plan import Plan

publish_option = click.option(
    "--publish", default=DEFAULT_ENDPOINT, show_default=True, metavar="ENDPOINT", help="Where to publish."
)
seconds_option = click.option("--seconds", type=POSITIVE, metavar="S", help="Stop after this much signal.")


def control_options(command: F) -> F:
    """Add --control, --session and --operators."""
    for option in (
        click.option("--operators", type=PATH, metavar="F", help="The public keys that may send commands."),
        click.option(
            "--session",
            type=PATH,
            metavar="FOLDER",
            help="Where commands read and write files.  [default: that of --record, or this one]",
        ),
        click.option(
            "--control", metavar="ENDPOINT", help="Take commands here, or at a port of this machine (0: any)."
        ),
    ):
        command = option(command)
    return command


def _serve(plan: "Plan", settings: "Settings") -> None:
    from rtlfp_services.supervision.display import Display
    from rtlfp_services.supervision.supervisor import Supervisor, supervise

    with Display() as display:
        supervise(Supervisor(plan, display, settings.service.frozen_s))


@click.command()
@click.argument("source")
@config_option
@publish_option
@only_option
@click.option(
    "--record", type=PATH, metavar="F.xdf", help="Record the run to this new file. {time} becomes its start."
)
@click.option(
    "--record-topics", metavar="TOPICS|all", help="Results to store too, beside states and markers."
)
@click.option("--monitor", metavar="[HOST:]PORT", help="Serve the live page, metrics and health route here.")
@click.option(
    "--mqtt", metavar="URL", help="Keep the states and status on a broker: mqtt[s]://HOST[/PREFIX]."
)
@click.option("--outlets", metavar="TOPICS|all", help="Send these to LSL outlets: state, envelope and so on.")
@click.option("--outlet-name", metavar="NAME", help="Call the outlets NAME-TOPIC.  [default: rtlfp]")
@click.option(
    "--gate-udp", multiple=True, metavar="HOST:PORT[,switch=NAME]", help="Send every decision as a datagram."
)
@click.option(
    "--gate-serial",
    multiple=True,
    metavar="PORT[,baud=N][,switch=NAME]",
    help="Send every decision as a byte.",
)
@control_options
@access_options
@click.option(
    "--share-port", type=click.IntRange(1, 65535), metavar="PORT", help="For rtlfp worker.  [default: any]"
)
@seconds_option
@channels_option
@file_options
def run(
    source: str,
    config: Path | None,
    publish: str,
    only: str | None,
    record: Path | None,
    record_topics: str | None,
    monitor: str | None,
    mqtt: str | None,
    outlets: str | None,
    outlet_name: str | None,
    gate_udp: tuple[str, ...],
    gate_serial: tuple[str, ...],
    control: str | None,
    session: Path | None,
    operators: Path | None,
    key: Path | None,
    allow: Path | None,
    is_open: bool,
    share_port: int | None,
    seconds: float | None,
    channels: str | None,
    rate_hz: float | None,
    map_path: Path | None,
    stream: str | None,
) -> None:
    """Run the service.

    SOURCE is lsl:NAME, blackrock:DEVICE, sim:SCENARIO, or a file, which is played in real time. With no
    configuration, every analysis runs that the stream allows.
    """
    from rtlfp_services.bridges.gate_planning import with_gate_outputs
    from rtlfp_services.bridges.planning import with_mqtt, with_outlets
    from rtlfp_services.control.planning import with_control
    from rtlfp_services.monitor.role import with_monitor
    from rtlfp_services.monitor.site import choose_site
    from rtlfp_services.recorder.planning import with_recorder
    from rtlfp_services.supervision.planning import make_plan
    from rtlfp_services.transport.curve import choose_access
    from rtlfp_services.workers.sharing.planning import with_sharing

    settings = read_settings(config, channels, map_path)
    access = choose_access(publish, None if operators and not allow else key, allow, is_open)
    options = {"publish": publish, "access": access, "seconds": seconds, "rate_hz": rate_hz, "stream": stream}
    plan = with_sharing(make_plan(source, settings, split(only), **options), share_port)
    plan = with_outlets(with_mqtt(plan, settings, mqtt), settings, split(outlets), outlet_name)
    plan = with_gate_outputs(plan, settings, gate_udp, gate_serial)
    plan = with_control(plan, control, session, key, operators, beside=record)
    if monitor is not None:
        plan = with_monitor(plan, choose_site(monitor))
    plan = with_recorder(plan, settings, record, split(record_topics), steered=control is not None)
    _serve(plan, settings)


@click.command()
@seconds_option
@publish_option
@control_options
@access_options
@click.option(
    "--monitor",
    metavar="[HOST:]PORT",
    help=f"Where to serve the page.  [default: {DEFAULT_PORT}, or any free port]",
)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
def demo(
    seconds: float | None,
    publish: str,
    control: str | None,
    session: Path | None,
    operators: Path | None,
    key: Path | None,
    allow: Path | None,
    is_open: bool,
    monitor: str | None,
    no_browser: bool,
) -> None:
    """Run the whole system on a simulated Utah array, and show it in a browser."""
    from rtlfp_services.control.planning import with_control
    from rtlfp_services.monitor.role import open_browser, with_monitor
    from rtlfp_services.monitor.site import choose_site
    from rtlfp_services.recorder.planning import with_recorder
    from rtlfp_services.supervision.planning import make_plan
    from rtlfp_services.transport.curve import choose_access
    from rtlfp_services.workers.sharing.planning import with_sharing

    settings, site = read_settings(None), choose_site(monitor)
    access = choose_access(publish, None if operators and not allow else key, allow, is_open)
    plan = make_plan("sim:utah", settings, publish=publish, access=access, seconds=seconds)
    plan = with_control(with_sharing(plan, None), control, session, key, operators)
    plan = with_recorder(with_monitor(plan, site), settings, None, steered=control is not None)
    if not no_browser:
        open_browser(plan)
    _serve(plan, settings)
