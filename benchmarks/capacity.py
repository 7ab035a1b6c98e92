"""The real processes against real time: many channels, a fine recurrence step, and the start."""

import statistics
import subprocess
import time
from collections.abc import Iterable

import numpy as np

from benchmarks.harness import Row
from benchmarks.rig import RATE_HZ, amplifier, cpu_s, service, status
from rtlfp import Subscriber
from tests.support import RTLFP

SETTLE_S, SPAN_S = 8, 30


def _watch(endpoint: str, topics: tuple[str, ...], seconds: float) -> list:
    with Subscriber(endpoint, topics) as subscriber:
        messages = [next(m for m in subscriber if m.topic == topics[0] and not m.get("timer"))]
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            messages += filter(None, [subscriber.receive(1)])
    return messages


def _many_channels() -> Row:
    with amplifier(1024) as source, service("run", source, "--only", "state") as (endpoint, supervisor):
        _watch(endpoint, ("state",), SETTLE_S)
        before_s, began = cpu_s(supervisor), time.monotonic()
        states = _watch(endpoint, ("state",), SPAN_S)
        share = (cpu_s(supervisor) - before_s) / (time.monotonic() - began)
    kept_up = states[-1]["backlog_s"] < 0.1 and len(states) > 99 * SPAN_S
    work = "1,024 channels at 1 kHz over LSL, `state` only, all processes"
    return Row(work, f"{100 * share:.0f} % of a core", "real time", "", "under 50 %", kept_up and share < 0.5)


def _fine_recurrence() -> Row:
    config = "[recurrence]\nstep_s = 0.02"
    with (
        amplifier(96, chunk=10) as source,
        service("run", source, "--only", "recurrence", config=config) as (endpoint, supervisor),
    ):
        _watch(endpoint, ("recurrence",), SETTLE_S)
        before_s, began = cpu_s(supervisor), time.monotonic()
        messages = _watch(endpoint, ("recurrence", "status"), SPAN_S)
        cores = (cpu_s(supervisor) - before_s) / (time.monotonic() - began)
    samples = [message["sample"] for message in messages if message.topic == "recurrence"]
    skipped = [message for message in messages if message.topic == "status"][-1]["skipped"]["recurrence"]
    whole = not skipped and set(np.diff(samples)) == {20} and len(samples) > 49.5 * SPAN_S
    ours = f"{len(samples) / SPAN_S:.1f} windows a second, {skipped} skipped, {cores:.2f} cores"
    return Row(
        "96 channels x 4 bands of recurrence at a 20 ms step, live",
        ours,
        "real time",
        "",
        "none skipped",
        whole,
    )


def _four_arrays() -> Row:
    """Recurrence is off: on so many channels it would take what the two cores have left."""
    topics = ("phase", "wave", "links")
    with service("run", "sim:utah,channels=384", "--only", ",".join(("state", *topics))) as (
        endpoint,
        supervisor,
    ):
        _watch(endpoint, ("links",), SETTLE_S)
        before_s, began = cpu_s(supervisor), time.monotonic()
        messages = _watch(endpoint, topics, SPAN_S)
        cores = (cpu_s(supervisor) - before_s) / (time.monotonic() - began)
        skipped = sum(status(endpoint)["skipped"].values())
    steps = {topic: np.diff([m["sample"] for m in messages if m.topic == topic]) for topic in topics}
    ours = ", ".join(f"{topic} every {np.median(each) / RATE_HZ:g} s" for topic, each in steps.items())
    ours += f"; {skipped} skipped, {cores:.2f} cores"
    even = all(len(set(each)) == 1 for each in steps.values())
    return Row("384 channels with phase, waves and links on", ours, "real time", "", "even steps", even)


def _start_s(source: str) -> float:
    began = time.monotonic()
    with service("run", source) as (endpoint, _):
        _watch(endpoint, ("state",), 0)
        return time.monotonic() - began


def _help_s() -> float:
    began = time.monotonic()
    subprocess.run([*RTLFP, "--help"], capture_output=True, check=True)
    return time.monotonic() - began


def measure() -> Iterable[Row]:
    yield _many_channels()
    yield _fine_recurrence()
    yield _four_arrays()
    with amplifier(96) as source:
        start_s = statistics.median(_start_s(source) for _ in range(5))
    yield Row(
        "Start to the first decision, LSL, kernels cached", f"{start_s:.2f} s", "", "", "3 s", start_s <= 3
    )
    help_s = statistics.median(_help_s() for _ in range(9))
    yield Row("`rtlfp --help`", f"{help_s:.2f} s", "", "", "0.3 s", help_s <= 0.3)
