"""A steered run over LSL, in several files, is replayed and verified from each file alone."""

import os
import signal
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from rtlfp import Control
from rtlfp.files import open_recording
from rtlfp.simulator import simulate
from rtlfp.terminal.progress import Progress
from rtlfp_replay.verification.live import against_live
from tests.services.live import outlet, service, stream_name
from tests.support import free_endpoint, rtlfp, table, wait_for

SAMPLES = simulate("utah,channels=6,seconds=16").read(0, 16000).astype(np.float32)
ONLY = "state,evidence,signal,marker,spectrum,bursts"
ANALYSERS = ("spectrum", "bursts")
NOTE = "<b>µ</b>\t=1+1"


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The source pauses mid-hop for each command. The recorder is killed once."""
    folder, name, endpoint = tmp_path_factory.mktemp("steered"), stream_name(), free_endpoint()
    sender, sent, answers = outlet(name, list("ABCDEF")), 0, []
    options = ("--only", ONLY, "--control", endpoint, "--session", folder)
    with (
        service(folder, f"lsl:{name}", *options, config="version = 2\n[service]\nmax_lag_s = 60") as live,
        Control(endpoint, timeout=60) as control,
    ):
        wait_for(sender.have_consumers)
        recorder = live.all_running()["services"]["recorder"]["pid"]

        def at(sample, command, **arguments):
            nonlocal sent
            sender.push_chunk(SAMPLES[sent:sample], (1000 + np.arange(sent, sample) / 1000).tolist())
            sent = sample
            live.until("status", lambda status: status["sample"] == sample - 1 and status["stalled"])
            answers.append(control.send(command, **arguments))

        at(2503, "caution", value=0.5)
        answers += [control.exclude("B"), control.record("a.xdf")]
        at(5007, "hold")
        answers.append(control.note(NOTE))
        os.kill(recorder, signal.SIGKILL)
        at(5504, "rotate", file="b.xdf")
        at(6001, "release")
        answers.append(control.include("B"))
        at(15005, "note", text="last")
        while not all(
            any(m.topic == one and m["sample"] > 14000 for m in live.messages) for one in ANALYSERS
        ):
            live.until("status")
        answers.append(control.stop())
        live.until("status", lambda status: len(status["services"]["recorder"].get("closed", ())) == 2)
    assert live.process.returncode == 0, live.log
    return SimpleNamespace(folder=folder, messages=live.messages, answers=answers)


def test_each_command_is_acknowledged_and_published_with_its_hop_boundary(session):
    expected = [2510, 2510, 2510, 5000, 5000, 5510, 6000, 6010, 15000, 15000]
    assert [answer["sample"] for answer in session.answers] == expected
    assert [message["sample"] for message in session.messages if message.topic == "control"] == expected


def test_the_files_share_out_the_samples_and_each_equals_the_live_run(session):
    for name, first, stop in (("a.xdf", 2510, 5510), ("b.xdf", 5510, 15005)):
        recording = open_recording(session.folder / name)
        np.testing.assert_array_equal(recording.read(0, recording.length), SAMPLES[first:stop])
        checks = against_live(recording, (), Progress(""))
        assert False not in [check.passed for check in checks], checks
        assert {check.topic for check in checks if check.passed} >= {"state", "evidence", "signal"}
    assert {check.topic for check in checks if check.passed} >= set(ANALYSERS)


def test_a_replay_gives_the_live_messages_and_verify_passes(session, tmp_path):
    rtlfp("replay", session.folder / "b.xdf", "--only", f"{ONLY},control", "--out", tmp_path)
    for topic, field in (("state", "p_move"), ("bursts", "threshold")):
        live = [
            m for m in session.messages if m.topic == topic and m["sample"] >= 5510 and not m.get("timer")
        ]
        with np.load(tmp_path / f"{topic}.npz") as again:
            assert again["sample"][0] == live[0]["sample"] and np.isfinite(again[field]).any()
            np.testing.assert_array_equal(again[field][: len(live)], [message[field] for message in live])
    commands = [
        (float(row["onset"]), row["command"], row["detail"]) for row in table(tmp_path / "commands.tsv")
    ]
    assert commands[:3] == [(0.49, "release", ""), (0.5, "include", "B"), (9.49, "note", "last")]
    rtlfp("verify", session.folder / "b.xdf", "--only", "state,bursts", "--chunkings", 1)


def test_a_note_stays_text(session):
    commands = open_recording(session.folder / "a.xdf").steering().commands
    assert [command.text for command in commands if command.command == "note"] == [NOTE]


def test_other_uses_of_a_file_are_told_of_the_commands(session, tmp_path):
    assert "held the gate and excluded B" in " ".join(open_recording(session.folder / "b.xdf").info.notes)
    rtlfp("export", session.folder / "b.xdf", tmp_path / "b.nwb")
    with h5py.File(tmp_path / "b.nwb") as file:
        commands = file["processing/rtlfp/commands"]
        rows = list(zip(commands["command"].asstr(), commands["sample"][:].tolist(), strict=True))
    assert rows[1:4] == [("exclude", -3000), ("hold", -510), ("release", 490)]


@pytest.mark.parametrize(
    ("old", "new", "failed"),
    [
        (b'"command":"release"', b'"command":"note"   ', "state"),
        (b'"command":"caution"', b'"command":"note"   ', "state"),
        (b'"analyser":"loop"', b'"analyser":"lost"', "signal"),
        (b'"analyser":"bursts"', b'"analyser":"burst_"', "bursts"),
    ],
)
def test_verify_fails_without_a_command_or_a_snapshot(session, tmp_path, old, new, failed):
    whole = (session.folder / "b.xdf").read_bytes()
    assert old in whole
    (tmp_path / "b.xdf").write_bytes(whole.replace(old, new))
    checks = against_live(open_recording(tmp_path / "b.xdf"), (), Progress(""))
    assert failed in {check.topic for check in checks if check.passed is False}, checks
