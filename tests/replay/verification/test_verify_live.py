"""`verify` on a recording passes what a live run may do, and fails at anything else."""

import dataclasses
import json

import numpy as np
import pytest

from rtlfp.engine.frontend import signal_info
from rtlfp.files import open_recording
from rtlfp.methods.runner import Runner
from rtlfp.model.message import Message
from rtlfp.model.signal import Signal
from rtlfp.settings import parse_settings
from rtlfp.simulator import simulate
from rtlfp.terminal.progress import Progress
from rtlfp_replay.verification.live import against_live
from tests.library.files.xdf.test_recorded import FORMAT_1
from tests.services.recorder import rig
from tests.support import free_endpoint, rtlfp

SOURCE = simulate("utah,channels=4,seconds=9.005")
SETTINGS = parse_settings("[service]\nhop_s = 0.05\n[links]\nlook_ahead_s = 0")
TOPICS = (*rig.TOPICS, "links", "attenuation")
LATE_BLOCKS = 25  # so late that the cue's epoch is over


def event(analyser, kind, **fields):
    return Message("event", {"analyser": analyser, "kind": kind} | fields)


def late_blocks():
    blocks = list(SOURCE.blocks(100))
    markers = [()] * LATE_BLOCKS + [block.markers for block in blocks]
    return [dataclasses.replace(block, markers=late) for block, late in zip(blocks, markers, strict=False)]


def run(*, skip=None, down=range(0)):
    """A run's batches, with late markers. `links` skips the window `skip`, and is down for a while."""
    info, runners, batches = signal_info(SETTINGS, SOURCE.info), {}, []
    for batch in rig.loop_messages(SOURCE.info, late_blocks(), SETTINGS):
        for signal in [Signal.from_message(message) for message in batch if message.topic == "signal"]:
            for name in ("links", "attenuation"):
                if name == "links" and signal.start in down:
                    runners.pop(name, None)
                    continue
                if name not in runners:
                    runners[name] = Runner.of(name, SETTINGS, info)
                    batch.append(event(name, "started", start=signal.start))
                batch += runners[name].process(signal, lambda at, name=name: (name, at) != ("links", skip))
        batches.append(batch)
    return [*batches, [event("links", "skipped", samples=[skip])] if skip else []]


@pytest.fixture
def verdicts(tmp_path):
    def verify(batches, settings=SETTINGS, commits=None):
        parts = list(rig.commits(rig.header(SOURCE.info, settings, TOPICS), batches))
        (tmp_path / "a.xdf").write_bytes(b"".join(parts[:commits]))
        checks = against_live(open_recording(tmp_path / "a.xdf"), (), Progress(""))
        failed = {check.topic: check.finding for check in reversed(checks) if check.passed is False}
        return failed, {check.topic: check.finding for check in checks if check.passed}

    return verify


def of(batches, topic):
    return [message for batch in batches for message in batch if message.topic == topic]


def without(batches, *messages):
    return [[m for m in batch if not any(m is gone for gone in messages)] for batch in batches]


def test_a_faithful_run_with_late_markers_passes(verdicts):
    failed, passed = verdicts(run())
    assert not failed and set(passed) == set(TOPICS)
    assert passed["signal"] == "181 messages identical" and "late markers (1)" in passed["marker"]


def test_skips_are_repeated_and_one_that_was_not_recorded_fails(verdicts):
    batches = run(skip=of(run(), "links")[1]["sample"])
    failed, passed = verdicts(batches)
    assert not failed and "skipped windows (1)" in passed["links"]
    assert "1 were not published live" in verdicts(batches[:-1])[0]["links"]


def test_restarts_are_repeated_and_one_that_was_not_recorded_fails(verdicts):
    batches = run(down=range(2500, 4500))
    failed, passed = verdicts(batches)
    assert not failed and "restarts (1), windows unfinished at a restart (1)" in passed["links"]
    assert set(verdicts(without(batches, of(batches, "event")[-1]))[0]) == {"links"}


def test_windows_may_be_missing_at_the_stop_and_nowhere_else(verdicts):
    batches = run()
    failed, passed = verdicts(without(batches, of(batches, "links")[-1]))
    assert not failed and "unfinished at the stop (1)" in passed["links"]
    for topic in ("links", "state", "envelope"):
        assert set(verdicts(without(batches, of(batches, topic)[-2]))[0]) == {topic}
    assert set(verdicts(without(batches, of(batches, "state")[-1]))[0]) == {"state"}


def test_a_topic_that_was_never_published_is_not_called_a_pass(verdicts):
    batches = run()
    failed, passed = verdicts(without(batches, *of(batches, "links")))
    assert "links" not in failed | passed


@pytest.mark.parametrize(
    ("topic", "field"), [("state", "p_move"), ("envelope", "phase"), ("links", "w"), ("attenuation", "time")]
)
def test_one_changed_bit_fails(verdicts, topic, field):
    message = of(batches := run(), topic)[-1]
    message[field] = np.nextafter(message[field], np.float32(100))
    assert verdicts(batches)[0] == {topic: f"1 differ, from sample {message['sample']}"}


def test_a_doubled_message_fails(verdicts):
    batches = run()
    assert "1 are doubled" in verdicts([*batches, [of(batches, "links")[-1]]])[0]["links"]


def test_only_the_windows_that_were_shared_are_excused(verdicts):
    first, second = of(batches := run(), "links")[:2]
    first["w"], batches[-1] = -first["w"], [event("links", "shared", samples=[first["sample"]])]
    failed, passed = verdicts(batches)
    assert not failed and "shared with other hosts (1)" in passed["links"]
    second["w"] = -second["w"]
    assert set(verdicts(batches)[0]) == {"links"}


def test_a_changed_sample_or_configuration_fails(verdicts):
    assert "state" in verdicts(run(), SETTINGS.with_input(mains_hz=0.0))[0]
    raw = of(batches := run(), "raw")[40]
    raw["samples"] = raw["samples"] + np.eye(100, 4, dtype=np.float32)
    assert {"state", "signal", "envelope", "links"} <= set(verdicts(batches)[0])


def test_a_changed_stored_state_fails(tmp_path):
    path = rig.record(tmp_path / "a.xdf", SOURCE.info, SOURCE.blocks(), SETTINGS)
    row = open_recording(path).states()["state"].numbers(50, 51)[1]
    path.write_bytes(path.read_bytes().replace(row.tobytes(), (row + np.eye(1, 5)).tobytes()))
    checks = against_live(open_recording(path), ["state"], Progress(""))
    assert [(check.subject, check.passed) for check in checks] == [
        ("messages", True),
        ("stored states", False),
    ]


def test_a_cut_off_recording_passes_and_one_with_a_hole_fails(verdicts):
    batches = run()
    for commits in (40, 58, 59, 91, 92):
        failed, passed = verdicts(batches, commits=commits)
        assert not failed and passed["state"] == f"{min(commits, 90) * 2} messages identical"
    failed, passed = verdicts(batches[:50] + batches[52:])
    assert "missing after 5.000 s" in failed.pop("signal") and not failed
    assert passed["state"] == "100 messages identical"


def test_replay_and_verify_use_the_stored_configuration_though_its_map_is_gone(tmp_path):
    (tmp_path / "map.csv").write_text("name,x,y\n1,0,0\n2,2,0\n3,0,2\n4,2,2")
    (tmp_path / "rig.toml").write_text("[input]\nmap = 'map.csv'\n[service]\nhop_s = 0.02\n[switches.arm]")
    path, only = tmp_path / "a.xdf", ("--only", "state")
    options = ("--config", tmp_path / "rig.toml", "--publish", free_endpoint(), "--seconds", 2.5, *only)
    rtlfp("run", "sim:utah,channels=4", *options, "--record", path)
    (tmp_path / "map.csv").unlink()
    assert open_recording(path).info.channels[3].position_mm == (2, 2, 0)
    rtlfp("replay", path, *only, "--out", tmp_path / "out")
    live = rig.pyxdf_streams(path)["state.arm"]["time_series"]
    np.testing.assert_array_equal(np.load(tmp_path / "out/state.arm.npz")["p_move"], live[live[:, 4] == 0, 1])
    output = rtlfp("verify", path, *only, "--chunkings", 1).stdout
    assert output.count("stored states  125 messages identical") == 2
    path.write_bytes(path.read_bytes().replace(b"notch_width_hz = 2.0", b"notch_width_hz = 3.0"))
    assert "FAIL  state " in rtlfp("verify", path, *only, "--chunkings", 1, code=1).stdout


def test_a_recording_of_the_first_detector_verifies_and_says_so():
    found = json.loads(rtlfp("verify", FORMAT_1, "--chunkings", 1, "--json").stdout)
    live = {check["topic"]: check for check in found["checks"] if check["against"] == "live"}
    assert found["passed"] and live["envelope"]["passed"]
    assert live["state"]["passed"] is None and "older detector, version 1" in live["state"]["finding"]
