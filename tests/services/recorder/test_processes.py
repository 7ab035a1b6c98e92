"""Record with the real processes, and kill, freeze and starve them."""

import os
import resource
import signal

import numpy as np
import psutil
import pytest

from rtlfp.files import open_recording
from rtlfp.simulator import simulate
from rtlfp.terminal.progress import Progress
from rtlfp_replay.verification.live import against_live
from tests.services.live import marker_outlet, outlet, sending, service, stream_name
from tests.services.recorder import rig
from tests.support import free_endpoint, rtlfp, wait_for

SCENARIO = "utah,channels=8"


def recorder(live, condition=lambda _: True):
    """The recorder's entry in the first status in which it runs and meets the condition."""

    def met(status):
        entry = status["services"].get("recorder", {})
        return entry.get("state") == "running" and condition(entry)

    return live.until("status", met)["services"]["recorder"]


def assert_whole(path, at_least):
    recording = open_recording(path)
    assert recording.length >= at_least
    rig.assert_holds(path, simulate(SCENARIO, endless=True).read(0, recording.length))
    return verified(recording)


def verified(recording):
    checks = against_live(recording, (), Progress(""))
    assert False not in [check.passed for check in checks], checks
    return {check.topic: check.finding for check in checks if check.passed}


def assert_switch_went_on(live):
    samples = [message["sample"] for message in live.decisions()]
    assert samples == list(range(samples[0], samples[-1] + 1, 10))
    return samples[-1]


def test_a_killed_or_frozen_recorder_resumes_its_file_and_a_restarted_analyser_verifies(tmp_path):
    options = ("--only", "state,marker,spectrum", "--record", path := tmp_path / "a.xdf")
    with service(tmp_path, f"sim:{SCENARIO}", *options, config="[service]\nfrozen_s = 3") as live:
        live.until("spectrum")
        os.kill(live.all_running()["services"]["spectrum"]["pid"], signal.SIGKILL)
        for number in (signal.SIGKILL, signal.SIGSTOP):
            old = recorder(live)
            os.kill(old["pid"], number)
            recorder(
                live, lambda entry, old=old: entry["pid"] != old["pid"] and entry["bytes"] > old["bytes"]
            )
        live.all_running()
        live.until("spectrum")
    assert list(tmp_path.glob("*.xdf")) == [path] and open_recording(path).ended
    assert "restarts (" in assert_whole(path, assert_switch_went_on(live))["spectrum"]
    live.await_no_orphans()


def test_after_kill_9_of_every_process_at_most_the_last_second_is_missing(tmp_path):
    options = ("--only", "state", "--record", path := tmp_path / "a.xdf")
    with service(tmp_path, f"sim:{SCENARIO}", *options) as live:
        live.until("state", lambda message: message["sample"] > 2500 and message["backlog_s"] < 0.05)
        for process in [*(parent := psutil.Process(live.process.pid)).children(), parent]:
            process.kill()
    assert "state" in assert_whole(path, assert_switch_went_on(live) - 1000)
    assert any("cut off" in note for note in open_recording(path).info.notes)


def test_a_full_disk_is_loud_leaves_the_switch_running_and_loses_nothing_if_room_returns(tmp_path):
    options = ("--only", "state", "--record", path := tmp_path / "a.xdf")
    with service(tmp_path, f"sim:{SCENARIO}", *options) as live:
        entry = recorder(live, lambda entry: entry["bytes"])
        assert entry["path"] == str(path) and entry["free_bytes"] > 0
        unlimited = resource.prlimit(entry["pid"], resource.RLIMIT_FSIZE)
        resource.prlimit(entry["pid"], resource.RLIMIT_FSIZE, (path.stat().st_size + 50_000, unlimited[1]))
        full = recorder(live, lambda entry: "too large" in (entry["problem"] or ""))
        assert "NOT RECORDING" in live.log and open_recording(path).length
        os.kill(entry["pid"], signal.SIGKILL)  # so that only the loop still has what waited in memory
        recorder(live, lambda entry: not entry["problem"] and entry["bytes"] > full["bytes"])
    assert_whole(path, assert_switch_went_on(live))


def test_a_restarted_loop_gets_a_new_file(tmp_path):
    with service(tmp_path, f"sim:{SCENARIO}", "--only", "state", "--record", tmp_path / "a.xdf") as live:
        recorder(live, lambda entry: entry["bytes"] > 30_000)
        os.kill(live.all_running()["services"]["loop"]["pid"], signal.SIGKILL)
        recorder(live, lambda entry: entry["path"].endswith("a_2.xdf") and entry["bytes"] > 30_000)
    assert live.process.returncode == 2 and f"lacks its end: {tmp_path / 'a.xdf'}." in live.log
    runs = list(dict.fromkeys(message["run"] for message in live.decisions()))
    for name, run in zip(("a.xdf", "a_2.xdf"), runs, strict=True):
        assert open_recording(tmp_path / name).run.id == run
        assert_whole(tmp_path / name, 100)


def test_lsl_with_a_late_marker_a_reconnection_and_then_another_type(tmp_path):
    name, samples = stream_name(), simulate("rest,channels=4,seconds=2").read(0, 2000)
    cues, config = marker_outlet(f"{name}-cues"), f"[input]\nmarkers = ['{name}-cues']"
    options = ("--only", "state,marker,signal", "--record", tmp_path / "a.xdf")
    with service(
        tmp_path, f"lsl:{name}", *options, config=config, topics=["state", "marker", "status"]
    ) as live:
        for reconnections in range(2):
            with sending(outlet(name, 4, source_id="amp"), samples):
                since = live.until("status", lambda s, n=reconnections: s["reconnections"] == n)["sample"]
                state = live.until("state", lambda message, since=since: message["sample"] > since + 600)
                wait_for(cues.have_consumers)
                cues.push_sample(["late"], state["time"] - 0.1)
                live.until("marker")
        with sending(outlet(name, 4, source_id="amp", kind="double64"), samples):
            recorder(live, lambda entry: entry["path"].endswith("a_2.xdf") and entry["bytes"] > 30_000)
    first, second = (open_recording(tmp_path / file) for file in ("a.xdf", "a_2.xdf"))
    assert len(first.breaks) == 1 and "late markers (2)" in verified(first)["marker"]
    assert (first.read(0, 1).dtype, second.read(0, 1).dtype) == (np.float32, np.float64)


def test_mended_stamps_and_the_markers_of_two_outages_replay_as_they_were_live(tmp_path):
    name, samples = stream_name(), simulate("rest,channels=4,seconds=3").read(0, 3000).astype(np.float32)
    cues, config = marker_outlet(f"{name}-cues"), f"[input]\nmarkers = ['{name}-cues']"
    options = ("--only", "state,marker,signal", "--rate", 1000, "--record", path := tmp_path / "a.xdf")
    sender = outlet(name, 4, rate_hz=0, source_id="amp")
    with service(tmp_path, f"lsl:{name}", *options, config=config) as live:
        recorder(live)
        for outage in range(2):
            sender = sender or outlet(name, 4, rate_hz=0, source_id="amp")
            wait_for(sender.have_consumers)
            for start in range(0, 3000, 300):  # one stamp a chunk, in milliseconds
                sender.push_chunk(samples[start : start + 300], [1e6 + 3e4 * outage + start] * 300)
            live.until("state", lambda message, count=3000 * (outage + 1): message["sample"] == count - 1)
            sender = None
            live.until("state", lambda message: "lost" in message["reason"])
            cues.push_sample([f"outage {outage}"])
            live.until("status"), live.until("status")
    recording = open_recording(path)
    markers = [(marker.label, marker.sample) for marker in recording.markers]
    assert markers == [("outage 0", 2999), ("outage 1", 5999)]
    assert np.diff(recording.stamps(5400, 6000)) == pytest.approx(0.001, abs=1e-6)
    assert verified(recording).keys() >= {"state", "marker", "signal"}


def test_an_existing_file_is_refused_before_the_run_and_a_failed_start_leaves_none(tmp_path):
    (path := tmp_path / "a.xdf").write_text("precious")
    done = rtlfp("run", "sim:utah", "--publish", free_endpoint(), "--record", path, code=2)
    assert "never overwrites" in done.stderr and path.read_text() == "precious"
    rtlfp(
        "run", tmp_path / "absent.edf", "--publish", free_endpoint(), "--record", tmp_path / "b.xdf", code=2
    )
    assert list(tmp_path.iterdir()) == [path]
