"""96 channels at 30 kHz from the emulator through `rtlfp run`, with every analysis on."""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness import Row
from rtlfp import Subscriber
from rtlfp.model.message import Message
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp.simulator import simulate
from rtlfp_services.sources.blackrock import open_blackrock
from tests.services.sources.blackrock.rig import free_ports
from tests.support import free_endpoint, running

CHANNELS, RATE_HZ, SECONDS = 96, 30_000, 60
_LOOP_S, _READ_S = 10, 10


@contextlib.contextmanager
def _emulator(path: Path):
    """Loop the file on free ports, and give the settings that reach it."""
    port, client_port = free_ports()
    options = ("--rate", RATE_HZ, "--loop", "--port", port, "--client-port", client_port)
    with running("emulate", path, *options, stdout=subprocess.PIPE) as emulator:
        emulator.stdout.readline()
        yield BlackrockSettings(port=port, listen_port=client_port)


def _reading_cost(settings: BlackrockSettings) -> float:
    """The share of a core that the source alone takes, read a hop at a time."""
    hop, count = RATE_HZ // 100, 0
    with contextlib.closing(open_blackrock("nplay", settings)) as source:
        began = time.process_time()
        while count < _READ_S * RATE_HZ:
            block = source.read(hop - count % hop, 0.02)
            count += len(block.samples) if block else 0
        return (time.process_time() - began) / _READ_S


def _serve(settings: BlackrockSettings, config: Path) -> tuple[list[Message], list[float], Message]:
    """Run the service; return its decisions, when each arrived, and its last status."""
    config.write_text(f"[blackrock]\nport = {settings.port}\nlisten_port = {settings.listen_port}\n", "utf-8")
    endpoint, states, arrivals, statuses = free_endpoint(), [], [], []
    options = ("--config", config, "--publish", endpoint, "--seconds", SECONDS)
    with (
        Subscriber(endpoint, ("state", "status")) as subscriber,
        running("run", "blackrock:nplay", *options, stdout=subprocess.DEVNULL) as service,
    ):
        while (message := subscriber.receive(1)) or service.poll() is None:
            if message and message.topic == "status":
                statuses.append(message)
            elif message and not message["timer"]:
                states.append(message)
                arrivals.append(time.monotonic())
    return states, arrivals, statuses[-1]


def _loss_row(states: list[Message], arrivals: list[float], status: Message) -> Row:
    """Loss is measured apart from the source's own count: the device's clock against the samples taken."""
    taken = states[-1]["sample"] + 1
    lost = round(states[-1]["time"] * RATE_HZ) + 1 - taken
    middle = len(states) // 2  # the first half has the backlog of the start
    pace = (states[-1]["time"] - states[middle]["time"]) / (arrivals[-1] - arrivals[middle])
    intact = not (lost or status["gaps"] or status["reconnections"])
    return Row(
        f"Blackrock, {CHANNELS} channels at 30 kHz for {SECONDS} s, everything on",
        f"{lost} of {taken + lost:,} samples lost, at {pace:.2f}x real time",
        target="none lost",
        met=intact and taken == SECONDS * RATE_HZ and pace > 0.98,
    )


def measure() -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "utah.npy"
        simulation = simulate(f"utah,channels={CHANNELS},rate={RATE_HZ},seconds={_LOOP_S}")
        np.save(path, np.concatenate([np.rint(4 * b.samples).astype(np.int16) for b in simulation.blocks()]))
        with _emulator(path) as settings:
            yield _loss_row(*_serve(settings, Path(folder) / "rig.toml"))
        with _emulator(path) as settings:
            yield Row("Blackrock, receiving that stream", f"{_reading_cost(settings):.0%} of a core")
