"""The monitor as a process of a run."""

import dataclasses
import os
import socket
import sys
import threading
import time
import webbrowser

from rtlfp.cli.options import note
from rtlfp_services.control.planning import NAME as CONTROL
from rtlfp_services.control.planning import control_of
from rtlfp_services.monitor.site import Site, with_control_token
from rtlfp_services.supervision.child import Child
from rtlfp_services.supervision.plan import Plan, Role
from rtlfp_services.supervision.planning import extended
from rtlfp_services.supervision.priority import step_back


def with_monitor(plan: Plan, site: Site) -> Plan:
    """Add the monitor to a plan. Its tokens are told here: what a process notes is published."""
    site = with_control_token(site) if CONTROL in plan.roles else site
    if notice := site.token_notice():
        note(notice)
    return extended(plan, "monitor", Role(f"{__name__}:main", dataclasses.asdict(site)))


def open_browser(plan: Plan) -> None:
    """Open the demo's page as soon as it is served.

    A command line is public. So the only token on it is the one made for this run's controls, which steer a
    simulation.
    """
    site = Site(**plan.roles["monitor"].options)

    def wait_and_open() -> None:
        while True:
            try:
                socket.create_connection((site.local_host, site.port), 1).close()
                break
            except OSError:
                time.sleep(0.1)
        webbrowser.open(site.local_url + site.control_fragment)

    # Without a screen, `webbrowser` would start a text browser over the run's own display.
    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        threading.Thread(target=wait_and_open, daemon=True).start()


def main(child: Child) -> None:
    step_back()
    from rtlfp_services.monitor.server import serve

    def ready() -> None:
        child.note(f"The monitor is at {site.url}")
        child.ready()

    site = Site(**child.options)
    serve(site, child.addresses.local, ready, child.stopping.is_set, control=control_of(child.plan))
