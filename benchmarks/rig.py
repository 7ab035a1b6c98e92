"""An LSL amplifier and a running service, for the benchmarks that use real processes."""

import contextlib
import subprocess
import tempfile
import threading
import time
import tomllib
import uuid
from collections.abc import Iterator
from pathlib import Path

import psutil
import pylsl

from rtlfp import Subscriber
from rtlfp.settings.tables import FORMAT_VERSION
from rtlfp.simulator import simulate
from tests.support import free_endpoint, running

RATE_HZ = 1000


@contextlib.contextmanager
def amplifier(channels: int, chunk: int = 1, stamps: list[float] | None = None) -> Iterator[str]:
    """Send a simulated array at 1 kHz, stamped at each push, and give its source. `stamps` gains each."""
    name, stop = f"bench-{uuid.uuid4().hex[:8]}", threading.Event()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "LFP", channels, RATE_HZ, "float32", name))
    samples = simulate(f"utah,channels={channels},seconds=20").read(0, 20 * RATE_HZ)
    chunks = samples.reshape(-1, chunk, channels)

    def send() -> None:
        due, index = time.monotonic(), 0
        while not stop.wait(max(0.0, due - time.monotonic())):
            stamp = pylsl.local_clock()
            if stamps is not None:
                stamps.append(stamp)
            outlet.push_chunk(chunks[index % len(chunks)], stamp)
            due, index = due + chunk / RATE_HZ, index + 1

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield f"lsl:{name}"
    finally:
        stop.set()
        sender.join()


@contextlib.contextmanager
def service(*arguments: object, config: str = "", **options: object) -> Iterator[tuple[str, psutil.Process]]:
    """Run a command that publishes, and give its endpoint and its supervisor."""
    if "version" not in tomllib.loads(config):  # or else it gets the defaults of version 1: no look-ahead
        config = f"version = {FORMAT_VERSION}\n{config}"
    endpoint, quiet = free_endpoint(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "settings.toml")).write_text(config, "utf-8")
        with running(*arguments, "--publish", endpoint, "--config", path, **quiet, **options) as process:
            yield endpoint, psutil.Process(process.pid)


def status(endpoint: str) -> dict:
    with Subscriber(endpoint, "status") as subscriber:
        return next(subscriber)


def cpu_s(supervisor: psutil.Process) -> float:
    """The CPU time of all of a run's processes."""
    return sum(sum(process.cpu_times()[:2]) for process in [supervisor, *supervisor.children()])


def memory_mb(supervisor: psutil.Process, *, own: bool = False) -> dict[str, float]:
    """Proportional set size by process: shared pages count once in the sum.

    It falls when another program loads the same libraries. `own` gives the anonymous pages, which do not.
    """
    named = {"supervisor": supervisor} | {child.cmdline()[-1]: child for child in supervisor.children()}
    sizes = {name: process.memory_full_info() for name, process in named.items()}
    return {name: (size.rss - size.shared if own else size.pss) / 2**20 for name, size in sizes.items()}
