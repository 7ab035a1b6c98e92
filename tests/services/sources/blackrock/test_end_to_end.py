"""`rtlfp emulate` -> `rtlfp run blackrock:nplay` -> a subscriber, against `rtlfp replay`."""

import subprocess
import time

import numpy as np
import pytest

from rtlfp import Subscriber
from rtlfp.simulator import simulate
from tests.services.sources.blackrock.rig import free_ports
from tests.support import free_endpoint, rtlfp, running

RATE_HZ, SECONDS = 10_000, 5
FIELDS = {
    "state": ("sample", "time", "state", "p_move", "changed", "reason"),
    "envelope": ("sample", "time", "amplitude", "phase"),
    "marker": ("sample", "time", "label"),
}
OPTIONS = ("--only", ",".join(FIELDS))


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """A 16-bit file with one movement, a comment and a digital input, replayed into `out` beside it."""
    path = tmp_path_factory.mktemp("blackrock") / "session.npy"
    simulation = simulate(f"utah,channels=15,rate={RATE_HZ},seconds=10,broken=0")
    np.save(path, np.rint(4 * simulation.read(0, SECONDS * RATE_HZ)).astype(np.int16))
    path.with_name("session_events.tsv").write_text("onset\ttrial_type\n3.0001\tgo\n4.5\tdigital:7\n")
    rtlfp("replay", path, "--rate", RATE_HZ, *OPTIONS, "--out", path.with_name("out"))
    return path


def receive(subscriber, service):
    """The computed messages of each topic, until the service has ended."""
    messages, deadline = {topic: [] for topic in FIELDS}, time.monotonic() + 150
    while (message := subscriber.receive(0.5)) or service.poll() is None:
        assert time.monotonic() < deadline
        if message and not message.get("timer"):
            messages[message.topic].append(message)
    assert service.returncode == 0
    return messages


@pytest.mark.parametrize(
    ("version", "gemini", "ports"),
    [
        ("3.11", False, free_ports),
        ("4.0", False, free_ports),
        ("4.1", True, free_ports),
        ("4.2", False, None),  # nPlay's own ports
    ],
)
def test_a_live_run_equals_the_replay(recording, tmp_path, version, gemini, ports):
    emulate = ["emulate", recording, "--rate", RATE_HZ, "--protocol", version, *["--gemini"] * gemini]
    run = ["run", "blackrock:nplay", *OPTIONS, "--seconds", SECONDS, "--publish", endpoint := free_endpoint()]
    table = "[blackrock]\nreconnect_s = 60\n"  # a stall of the emulator must not end the connection
    if ports:
        port, client_port = ports()
        emulate += ["--port", port, "--client-port", client_port]
        table += f"port = {port}\nlisten_port = {client_port}\n"
    (config := tmp_path / "rig.toml").write_text(table)
    with running(*emulate, stdout=subprocess.PIPE) as emulator, Subscriber(endpoint, FIELDS) as subscriber:
        assert b"Waiting" in emulator.stdout.readline()
        with running(*run, "--config", config) as service:
            live = receive(subscriber, service)
    assert {"rest", "move"} <= {message["state"] for message in live["state"]}
    assert [message["label"] for message in live["marker"]] == ["go", "digital:7"]
    for topic, fields in FIELDS.items():
        with np.load(recording.with_name("out") / f"{topic}.npz") as replayed:
            count = len(live[topic])
            assert count >= 0.8 * len(replayed["sample"])  # the subscriber may miss the very first ones
            for field in fields:
                values = np.array([message[field] for message in live[topic]])
                np.testing.assert_array_equal(values, replayed[field][-count:], f"{topic}.{field}")
