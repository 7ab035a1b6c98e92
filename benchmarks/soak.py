"""Twenty minutes in real time, with everything on."""

import contextlib
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Row
from benchmarks.rig import memory_mb, service
from rtlfp import Subscriber
from rtlfp.simulator import simulate
from tests.support import free_port

RATE_HZ, HOP, MAX_GROWTH_MB = 1000, 10, 10


def soak(work: str, scenario: str, seconds: int, command: str, *options: object) -> Iterable[Row]:
    """Memory is compared between the second tenth of the run and the last, process by process."""
    count = seconds * RATE_HZ // HOP
    arrivals, stamps, moving = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, bool)
    memory, skipped = {1: [], 9: []}, {}
    with (
        service(command, f"sim:{scenario}", *options) as (endpoint, supervisor),
        Subscriber(endpoint, ("state", "status")) as subscriber,
    ):
        while (message := subscriber.receive(1)) or supervisor.status() != psutil.STATUS_ZOMBIE:
            if not message or message.get("timer"):
                continue
            if message.topic == "status":
                skipped = message["skipped"]
                continue
            hop = message["sample"] // HOP
            arrivals[hop], stamps[hop], moving[hop] = (
                time.monotonic(),
                message["time"],
                message["state"] == "move",
            )
            if hop % (count // 200) == 0 and 10 * hop // count in memory:
                with contextlib.suppress(psutil.Error):  # at the very end, a process may have gone
                    memory[10 * hop // count].append(memory_mb(supervisor, own=True))
    lost, tenth = int(np.isnan(arrivals).sum()), count // 10
    yield Row(
        f"{work}: states lost, windows skipped",
        f"{lost} of {count:,}, {sum(skipped.values())}",
        target="none lost",
        met=not lost,
    )
    early, late = (
        {name: np.median([row[name] for row in rows if name in row]) for name in rows[0]}
        for rows in memory.values()
    )
    growth = {name: late[name] - early[name] for name in early.keys() & late.keys()}
    worst = max(growth, key=growth.get)
    ours = (
        f"{sum(early.values()):.0f} to {sum(late.values()):.0f} MB; most in {worst}, {growth[worst]:+.1f} MB"
    )
    yield Row(f"{work}: memory", ours, target="flat", met=growth[worst] < MAX_GROWTH_MB)
    right = moving == simulate(scenario).truth.moving(stamps)
    ours = f"accuracy {right[tenth : 2 * tenth].mean():.3f} early, {right[-tenth:].mean():.3f} late"
    if command == "run":
        delays_ms = 1000 * (arrivals - stamps)
        drift_ms = np.nanpercentile(delays_ms[-tenth:], 10) - np.nanpercentile(
            delays_ms[tenth : 2 * tenth], 10
        )
        yield Row(f"{work}: drift", f"{drift_ms:+.2f} ms; {ours}", target="under 1 ms", met=abs(drift_ms) < 1)
    else:
        yield Row(f"{work}: drift", ours)


def measure(seconds: int = 1200) -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as folder:
        outputs = ("--monitor", free_port(), "--control", 0, "--record", Path(folder, "soak.xdf"))
        work = f"{seconds / 60:.3g} minutes live, 96 channels, recorded"
        yield from soak(work, f"utah,seconds={seconds}", seconds, "run", "--seconds", seconds, *outputs)
