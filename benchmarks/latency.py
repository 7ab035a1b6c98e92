"""From an LSL push to a decoder's receipt of `state`, beside a relay that computes nothing, and ezmsg.

All read the same stream at the same time, because this kind of delay changes from minute to minute.
"""

import bisect
import contextlib
import itertools
import multiprocessing
import signal
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import msgpack
import numpy as np
import pylsl
import zmq

from benchmarks.harness import Row
from benchmarks.rig import amplifier, memory_mb, service
from rtlfp import Control, Subscriber
from tests.services.monitor.browser import chromium, stalled_browser
from tests.support import free_endpoint, free_port, in_thread, rtlfp, wait_for

CHANNELS, SETTLE_S, SPAN_S = 96, 15, 60
COMMANDS_PER_S, SENDERS = 100, 5
PERCENTILES = (10, 50, 99)
RELAY_HOP = 11  # one more than the service's, so that a run has every offset between the two


def _relay(name: str, endpoint: str) -> None:
    """Take samples as they come, and publish the stamp of the last of each hop."""
    inlet = pylsl.StreamInlet(*pylsl.resolve_byprop("name", name))
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.bind(endpoint)
        while True:
            missing = RELAY_HOP
            while missing:
                _, stamps = inlet.pull_chunk(1.0, missing, min_samples=1, as_numpy=True)
                missing -= len(stamps)
            socket.send(b"state " + msgpack.packb({"time": stamps.item(-1)}))


def _ezmsg(name: str, endpoint: str) -> None:
    from benchmarks import ezmsg_beta

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it frees its shared memory
    ezmsg_beta.serve(name, endpoint, RELAY_HOP)


@contextlib.contextmanager
def _beside(peer: Callable[[str, str], None], source: str) -> Iterator[str]:
    endpoint = free_endpoint()
    process = multiprocessing.get_context("spawn").Process(target=peer, args=(source[4:], endpoint))
    process.start()
    try:
        yield endpoint
    finally:
        process.terminate()
        process.join(10)
        process.kill()
        process.join()


def _pushed_at(message: dict, stamps: Sequence[float]) -> float:
    if later := message.get("later"):
        return stamps[bisect.bisect_left(stamps, message["time"] - 1e-7) + later]
    return message["time"]


def _delays_ms(endpoints: list[str], stamps: Sequence[float] = ()) -> list[list[float]]:
    delays: dict[zmq.Socket, list[float]] = {}
    poller = zmq.Poller()
    with zmq.Context() as context, contextlib.ExitStack() as stack:
        for endpoint in endpoints:
            socket = stack.enter_context(context.socket(zmq.SUB))
            socket.subscribe("state ")
            socket.connect(endpoint)
            poller.register(socket, zmq.POLLIN)
            delays[socket] = []
        end = time.monotonic() + SPAN_S
        while time.monotonic() < end:
            for socket, _ in poller.poll(1000):
                frame, arrival = socket.recv(), pylsl.local_clock()
                delays[socket].append(1000 * (arrival - _pushed_at(msgpack.unpackb(frame[6:]), stamps)))
    return list(delays.values())


def _next(endpoint: str, topic: str) -> dict:
    with Subscriber(endpoint, topic) as subscriber:
        return next(subscriber)


def _shown(delays_ms: list[float]) -> str:
    return " / ".join(f"{value:.2f}" for value in np.percentile(delays_ms, PERCENTILES)) + " ms"


def _against_ezmsg() -> Row:
    """A run of its own, since ezmsg's load would change the other ratios."""
    stamps: list[float] = []
    with (
        amplifier(CHANNELS, stamps=stamps) as source,
        _beside(_ezmsg, source) as rival,
        service("run", source) as (endpoint, _),
    ):
        _next(endpoint, "recurrence")
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.subscribe("")
            socket.connect(rival)
            assert socket.poll(120_000), "ezmsg sends nothing"
        time.sleep(SETTLE_S)
        ours, theirs = _delays_ms([endpoint, rival], stamps)
    assert len(theirs) > 0.95 * SPAN_S * 1000 / RELAY_HOP, f"ezmsg sent only {len(theirs)} messages"
    ratios = np.percentile(theirs, PERCENTILES) / np.percentile(ours, PERCENTILES)
    return Row(
        "LSL push to `state`, every analyser on, beside ezmsg's beta amplitude: p10 / median / p99",
        _shown(ours),
        f"ezmsg {_shown(theirs)}",
        " / ".join(f"{ratio:.1f}x" for ratio in ratios),
    )


def _rows(
    case: str, target: float, *options: object, config: str = "", burden=contextlib.nullcontext
) -> Iterator[Row]:
    with (
        amplifier(CHANNELS) as source,
        _beside(_relay, source) as floor,
        service("run", source, *options, config=config) as (endpoint, supervisor),
    ):
        _next(endpoint, "recurrence")
        with burden():
            time.sleep(SETTLE_S)
            before_mb = sum(memory_mb(supervisor).values())
            ours, relay = _delays_ms([endpoint, floor])
            growth_mb, status = sum(memory_mb(supervisor).values()) - before_mb, _next(endpoint, "status")
    ratio, skipped = np.percentile(ours, 10) / np.percentile(relay, 10), sum(status["skipped"].values())
    yield Row(
        f"LSL push to `state`, {case}: p10 / median / p99",
        _shown(ours),
        f"relay {_shown(relay)}",
        f"{ratio:.2f}x",
        f"{target}x",
        ratio <= target,
    )
    details = (
        f"{status['latency']['compute_ms']:.3f} ms, {len(ours) / SPAN_S:.0f}, {skipped}, {growth_mb:+.0f} MB"
    )
    goal = {"target": "none skipped", "met": not skipped} if burden is contextlib.nullcontext else {}
    yield Row(
        "The same run: median computing time, states a second, windows skipped, memory", details, **goal
    )


@contextlib.contextmanager
def _browsers(port: int) -> Iterator[None]:
    """One browser that draws the page, and one that asks for frames and never reads them."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(chromium()).new_page().goto(f"http://127.0.0.1:{port}/")
        stack.enter_context(stalled_browser(port))
        yield


def _send_commands(port: int, done, count) -> None:
    """From several threads, since each waits a hop or two for its answer."""

    def send(delay_s: float, stop) -> None:
        turns = [("caution", {"value": 1.5}), ("exclude", {"channel": "5"}), ("note", {"text": "a note"})]
        turns += [("caution", {"value": 1.0}), ("include", {"channel": "5"})]
        due = time.monotonic() + delay_s
        for command, arguments in itertools.cycle(turns):
            control.send(command, **arguments)
            with count.get_lock():
                count.value += 1
            due = max(due + SENDERS / COMMANDS_PER_S, time.monotonic() - 0.25)
            if stop.wait(max(0.0, due - time.monotonic())):
                return

    with Control(port) as control, contextlib.ExitStack() as stack:
        for sender in range(SENDERS):
            stack.enter_context(in_thread(partial(send, sender / COMMANDS_PER_S)))
        done.wait()


@contextlib.contextmanager
def _commands(port: int, rows: list[Row]) -> Iterator[None]:
    """From another process, so that the sending does not delay this one's timing."""
    spawn = multiprocessing.get_context("spawn")
    done, count = spawn.Event(), spawn.Value("i")
    sender = spawn.Process(target=_send_commands, args=(port, done, count))
    sender.start()
    try:
        wait_for(lambda: count.value)
        began = time.monotonic()
        yield
        rate = count.value / (time.monotonic() - began)
    finally:
        done.set()
        sender.join()
    goal = {"target": str(COMMANDS_PER_S), "met": rate > 0.98 * COMMANDS_PER_S}
    rows.append(Row("The same run: commands applied a second", f"{rate:.0f}", **goal))


@contextlib.contextmanager
def _calibrating(port: int, rows: list[Row]) -> Iterator[None]:
    """Short calibrations, one after another, so that much of the time goes to fitting."""
    phases = []

    def repeat(stop) -> None:
        while not stop.wait(0.25):
            phases.append(phase := control.status()["calibrating"]["phase"])
            if phase == "ready":
                control.accept()
            elif phase in ("idle", "failed"):
                control.calibrate(rest_s=5, trials=4, move_s=1.5, pause_s=1.5)

    with Control(port) as control, in_thread(repeat):
        yield
    accepted, fitting = phases.count("ready"), phases.count("fitting") / len(phases)
    work = "The same run: calibrations accepted, share of the time in fitting"
    rows.append(Row(work, f"{accepted}, {fitting:.0%}", target="1 or more", met=accepted > 0))


def _steered(case: str, burden: Callable[..., contextlib.AbstractContextManager]) -> Iterator[Row]:
    """The burden adds a row that says how much it was."""
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        options = ("--control", port := free_port(), "--session", folder)
        yield from _rows(case, 1.5, *options, burden=lambda: burden(port, rows))
    yield from rows


def _calibration() -> str:
    with tempfile.TemporaryDirectory() as folder:
        recording, config = Path(folder, "training.npy"), Path(folder, "calibration.toml")
        rtlfp("simulate", recording, "--seconds", 120, "--seed", 1)
        rtlfp("calibrate", recording, "--move", "go", "--output", config)
        return config.read_text("utf-8")


def measure() -> Iterable[Row]:
    yield from _rows("every analyser on", 1.3)
    yield _against_ezmsg()
    yield from _rows("calibrated", 1.3, config=_calibration())
    port, broker = free_port(), f"mqtt://127.0.0.1:{free_port()}"
    options = ("--monitor", port, "--mqtt", broker)
    yield from _rows(
        "with a browser, a stalled one and the broker down", 1.5, *options, burden=lambda: _browsers(port)
    )
    yield from _steered("during calibrations", _calibrating)
    yield from _steered(f"under {COMMANDS_PER_S} commands a second", _commands)
