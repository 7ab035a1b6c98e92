"""What `rtlfp run sim:utah` takes from a PC: the time to start, CPU and memory."""

import os
import tempfile
import time
from collections.abc import Iterable
from typing import NamedTuple

from benchmarks.harness import Row
from benchmarks.rig import RATE_HZ, cpu_s, memory_mb, service, status
from rtlfp import Subscriber

TOPICS = ("state", "recurrence", "phase", "wave", "links", "spectrum", "bursts")  # with news in every window
SETTLE_S, SPAN_S = 5, 20


class Footprint(NamedTuple):
    start_s: float
    cores: float
    memory_mb: float
    skipped: int
    said_compiling: bool


def _run(environment: dict[str, str], span_s: float) -> Footprint:
    began, starts_s = time.monotonic(), {}
    with service("run", "sim:utah", env=environment) as (endpoint, supervisor):
        with Subscriber(endpoint, TOPICS) as subscriber:
            while len(starts_s) < len(TOPICS):
                message = next(subscriber)  # the first one's `sample` is its window and look-ahead
                if not message.get("timer"):
                    starts_s.setdefault(message.topic, time.monotonic() - began - message["sample"] / RATE_HZ)
        time.sleep(SETTLE_S)
        before_s, since = cpu_s(supervisor), time.monotonic()
        time.sleep(span_s)
        cores = (cpu_s(supervisor) - before_s) / (time.monotonic() - since)
        memory, newest = sum(memory_mb(supervisor).values()), status(endpoint)
    said = any(note.startswith("Compiling") for note in newest["notes"])
    return Footprint(max(starts_s.values()), cores, memory, sum(newest["skipped"].values()), said)


def measure() -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        first, later = _run(environment, 1), _run(environment, SPAN_S)
    work = "Start to the first result of every analyser, beyond its window and look-ahead"
    yield Row(work, f"{later.start_s:.1f} s", target="4 s", met=later.start_s <= 4)
    work = "The same on the first start after installing"
    ours = f"{first.start_s:.1f} s, {'with' if first.said_compiling else 'no'} progress shown"
    yield Row(work, ours, target="15 s, with progress", met=first.start_s <= 15 and first.said_compiling)
    ours, met = f"{later.cores:.2f} cores, {later.skipped} skipped", later.cores <= 0.7 and not later.skipped
    yield Row("All processes of `rtlfp run sim:utah`", ours, target="0.7 cores, none skipped", met=met)
    ours = f"{later.memory_mb:.0f} MB ({first.memory_mb:.0f} MB on the first start)"
    yield Row("Their memory, by PSS", ours, target="500 MB", met=later.memory_mb <= 500)
