"""`rtlfp run` on LSL, in another process."""

import numpy as np
import pylsl
import pytest
import zmq

import rtlfp
from rtlfp.files import open_recording
from rtlfp.simulator import simulate
from rtlfp_replay.verification.digests import digest
from tests.services.live import marker_outlet, outlet, sending, service, stream_name
from tests.support import wait_for

SAMPLES = simulate("rest,seconds=10,channels=8,broken=0").read(0, 10_000)


def decided(message):
    return message["state"] != "unknown"


def test_live_results_equal_an_offline_pass(gripforce, tmp_path):
    recording = open_recording(gripforce)
    samples = recording.info.physical(recording.read(0, 19_000)).astype(np.float32)
    sender, stamps = outlet(name := stream_name(), recording.info.labels), 50 + np.arange(19_000) / 1000
    topics, config = (
        ("state", "recurrence", "phase"),
        "version = 2\n[service]\nmax_lag_s = 60\n[input]\nmarkers = []",
    )
    with service(tmp_path, f"lsl:{name}", "--only", ",".join(topics), config=config) as live:
        live.all_running()
        cuts = np.sort(np.random.default_rng(0).choice(19_000, 200, replace=False))
        for rows in filter(len, np.split(np.arange(19_000), cuts)):
            sender.push_chunk(samples[rows], stamps[rows].tolist())
        for topic in topics:
            if not any(message.topic == topic and message["sample"] == 18_999 for message in live.messages):
                live.until(topic, lambda message: message["sample"] == 18_999)
    offline = rtlfp.Pipeline(1000, recording.info.labels, topics=topics).process(samples, stamps)
    assert any(message.get("state") == "move" for message in offline)
    for topic in topics:
        got = [digest(m) for m in live.messages if m.topic == topic and not m.get("timer")]
        assert got == [digest(message) for message in offline if message.topic == topic]


@pytest.mark.parametrize("source_id", ["amp", ""])
def test_silence_restarts_and_a_new_shape(tmp_path, source_id):
    """A stream declares a rate and sends nothing. The outlet restarts, with a source id or none."""
    sender, cues = outlet(name := stream_name(), 8, source_id=source_id), marker_outlet(f"{name}-cues")
    config = f"[input]\nmarkers = ['{name}-cues']"
    with service(tmp_path, f"lsl:{name}", "--only", "state,marker", config=config) as live:
        silent = live.until("state", lambda message: "silent" in message["reason"])
        assert (silent["state"], silent["sample"], silent["time"]) == ("unknown", -1, None)
        live.until("status", lambda status: status["stalled"])
        for restarts in (1, 2):
            with sending(sender, SAMPLES):
                live.until("state", decided)
                wait_for(cues.have_consumers)
                cues.push_sample(["go"], cued := pylsl.local_clock())
                marker = live.until("marker")
                near = live.until("state", lambda message: not message["timer"])
                assert marker["time"] == cued and abs(near["sample"] - marker["sample"]) < 2000
            del sender
            live.until("state", lambda message: "lost" in message["reason"])
            sender = outlet(name, 8, source_id=source_id)
            with sending(sender, SAMPLES):
                assert not decided(live.until("state", lambda message: not message["timer"]))
                status = live.until("status", lambda status, n=restarts: status["reconnections"] == n)
            assert status["gaps"] >= restarts and status["run"] == silent["run"]
        assert np.diff([message["sample"] for message in live.decisions()]).tolist() == [10] * (
            len(live.decisions()) - 1
        )
        del sender
        with sending(outlet(name, 4, 500, source_id), SAMPLES[:, :4], 500):
            status = live.until("status", lambda status: status["run"] != silent["run"])
            assert (status["labels"], status["rate"]) == (["1", "2", "3", "4"], 500)
            live.until("state", decided)
    assert "other channels or another rate" in live.log


def test_a_flood_and_a_subscriber_that_never_reads_cost_no_decision(tmp_path):
    sender = outlet(name := stream_name(), 8)
    options = ("--only", "state,signal,envelope")
    with (
        service(tmp_path, f"lsl:{name}", *options, topics=["state", "status"]) as live,
        zmq.Context() as context,
        context.socket(zmq.SUB) as idle,
    ):
        idle.rcvhwm, idle.rcvbuf, idle.linger = 1, 4096, 0
        idle.subscribe("")
        idle.connect(live.endpoint)
        live.all_running()
        with sending(sender, SAMPLES, 10_000):
            live.until("state", lambda message: message["sample"] >= 59_999)
    assert [message["sample"] for message in live.decisions()] == list(range(9, 60_000, 10))
    assert not live.subscriber.missed["state"]


def test_a_late_subscriber_starts_at_the_present(tmp_path):
    """A subscriber joins late: it gets the current state, not a backlog."""
    with service(tmp_path, "sim:rest,channels=8", "--only", "state", topics=["state"]) as live:
        before = live.until("state", decided)
        with rtlfp.Subscriber(live.endpoint, ["state"]) as late:
            first = late.receive(60)
            assert first["seq"] > before["seq"] > 0
            assert not late.missed["state"]
