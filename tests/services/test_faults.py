"""Kill and freeze the real processes."""

import os
import resource
import signal
import socket

import numpy as np
import pytest

import rtlfp
from rtlfp import registry
from rtlfp.files import open_recording
from rtlfp.simulator import simulate
from tests.services.live import outlet, sending, service, stream_name
from tests.support import free_endpoint, wait_for
from tests.support import rtlfp as command

SOURCE = "sim:rest,channels=16"
IMPATIENT = "[service]\nfrozen_s = 4"


def restarted(names, pids):
    def condition(status):
        entries = [status["services"].get(name, {}) for name in names]
        return all(entry.get("state") == "running" and entry["pid"] not in pids for entry in entries)

    return condition


def test_the_switch_goes_on_while_each_analyser_is_killed_and_frozen(tmp_path):
    topics = ["state", "status", *registry.BUILT_IN]
    with service(tmp_path, "sim:utah,channels=16", config=IMPATIENT, topics=topics) as live:
        status = live.all_running()
        for number in (signal.SIGKILL, signal.SIGSTOP):
            live.until("recurrence")
            pids = [status["services"][name]["pid"] for name in registry.BUILT_IN]
            for pid in set(pids):
                os.kill(pid, number)
            status = live.until("status", restarted(registry.BUILT_IN, pids))
        back_at = status["sample"]
        for name in registry.BUILT_IN:
            assert status["services"][name]["restarts"] == 2
            live.until(name, lambda message: message["sample"] > back_at)
    samples = [message["sample"] for message in live.decisions()]
    assert samples == list(range(samples[0], samples[-1] + 1, 10))
    numbers = [message["seq"] for message in live.messages if message.topic == "recurrence"]
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
    assert "links was frozen; it is started again" in live.log
    live.await_no_orphans()


def test_the_gate_closes_when_the_loop_is_killed_or_frozen_and_the_loop_comes_back(tmp_path):
    with (
        service(tmp_path, SOURCE, "--only", "state,spectrum", config=IMPATIENT) as live,
        rtlfp.Gate(live.endpoint, max_age=0.5) as gate,
    ):
        status = live.all_running()
        for restarts, number in enumerate((signal.SIGKILL, signal.SIGSTOP), 1):
            wait_for(lambda: gate.state != "unknown")
            before, pids = status["run"], [entry["pid"] for entry in status["services"].values()]
            os.kill(status["services"]["loop"]["pid"], number)
            wait_for(lambda: gate.state == "unknown" and "stale" in gate.reason)
            status = live.until("status", restarted(["loop", "spectrum"], pids))
            assert status["run"] != before and status["services"]["loop"]["restarts"] == restarts
        live.until("spectrum")
    live.await_no_orphans()


SPIN = """
import os, re, sys, time

def fail_once(owner, method, failure):
    original, calls = getattr(owner, method), []
    def patched(*arguments):
        calls.append(None)
        if len(calls) == 3 and not os.path.exists(mark := f"{__file__}.{owner.__name__}"):
            open(mark, "w").close()
            failure()
        return original(*arguments)
    setattr(owner, method, patched)

def spin():
    while True:
        pass

if sys.orig_argv[-1] == "recorder":
    from rtlfp_services.recorder.event_log import EventLog
    fail_once(EventLog, "commit", spin)
elif sys.orig_argv[-1] == "analysers":  # the first two calls load the kernels
    from rtlfp import registry
    holding_the_gil, asleep = lambda: re.match("(a*)*b", "a" * 99), lambda: time.sleep(999)
    if os.path.exists(f"{__file__}.SpectrumAnalyser"):
        fail_once(registry.method("links").analyser_type, "measure", asleep)
    fail_once(registry.method("spectrum").analyser_type, "measure", holding_the_gil)
"""


def test_analysers_and_a_recorder_that_spin_or_hang_are_restarted(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(SPIN)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    options = ("--only", "state,spectrum,links", "--record", path := tmp_path / "a.xdf")
    with service(tmp_path, "sim:utah,channels=8", *options, config="[service]\nfrozen_s = 2") as live:
        for name, count in [("recorder", 1), ("links", 2)]:
            live.until("status", lambda s, n=name, c=count: s["services"].get(n, {}).get("restarts") == c)
        live.all_running()
    assert all(f"{name} spent over 2 s on one step" in live.log for name in ("recorder", "spectrum"))
    assert "links was frozen" in live.log
    assert live.process.returncode == 0 and open_recording(path).ended


def test_a_run_whose_recording_lacks_its_end_fails(tmp_path):
    with service(tmp_path, SOURCE, "--only", "state", "--record", path := tmp_path / "a.xdf") as live:
        status = live.until("status", lambda status: status["services"].get("recorder", {}).get("bytes"))
        resource.prlimit(status["services"]["recorder"]["pid"], resource.RLIMIT_FSIZE, (1, 1))  # a full disk
        live.process.terminate()
        code = live.process.wait(60)
    assert code == 2 and f"lacks its end: {path}" in live.log


def test_a_restarted_loop_keeps_to_its_device(tmp_path):
    ours = outlet(name := stream_name(), 4, source_id="serial-A")
    with service(tmp_path, f"lsl:{name}", "--only", "state") as live:
        pid = live.all_running()["services"]["loop"]["pid"]
        _theirs = outlet(name, 4, source_id="serial-B")
        del ours
        os.kill(pid, signal.SIGKILL)
        wait_for(lambda: "started again" in live.log)
        wait_for(lambda: "Waiting for the source" in live.log and "'serial-B'" in live.log)
        assert not _theirs.have_consumers()


def test_a_loop_that_was_paused_owns_up_to_its_backlog(tmp_path):
    sender = outlet(name := stream_name(), 8)
    samples = simulate("rest,seconds=5,channels=8").read(0, 5000)
    with sending(sender, samples), service(tmp_path, f"lsl:{name}", "--only", "state") as live:
        pid = live.all_running()["services"]["loop"]["pid"]
        live.until("state", lambda message: not message["timer"] and message["backlog_s"] < 0.1)
        with rtlfp.Gate(live.endpoint) as gate:
            wait_for(lambda: gate.age < 60)
            os.kill(pid, signal.SIGSTOP)
            wait_for(lambda: gate.age > 2)
            os.kill(pid, signal.SIGCONT)
        late = live.until("state", lambda message: message["backlog_s"] > 1)
        current = live.until("state", lambda message: message["backlog_s"] < 0.1)
    assert current["time"] - late["time"] > 0.9


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda s: s.name)
def test_ending_the_supervisor_says_unknown_and_leaves_no_process(tmp_path, number):
    with service(tmp_path, SOURCE, "--only", "state,spectrum") as live:
        live.all_running()
        live.process.send_signal(number)
        assert live.until("state", lambda message: "stopped" in message["reason"])["state"] == "unknown"
        assert live.process.wait(60) == (-number if number == signal.SIGKILL else 0)
        assert len(live.family) == 2
        live.await_no_orphans()


def test_an_analyser_that_falls_behind_skips_windows_and_counts_them(tmp_path):
    with service(tmp_path, SOURCE, "--only", "recurrence", config="[service]\nmax_lag_s = 0.2") as live:
        pid = live.all_running()["services"]["recurrence"]["pid"]
        live.until("recurrence", lambda message: live.decisions()[-1]["sample"] - message["sample"] < 200)
        live.until("recurrence")
        os.kill(pid, signal.SIGSTOP)
        resume_at = live.decisions()[-1]["sample"] + 4000
        live.until("state", lambda message: message["sample"] > resume_at)
        os.kill(pid, signal.SIGCONT)
        live.until("recurrence", lambda message: message["sample"] > resume_at)
        samples = [message["sample"] for message in live.messages if message.topic == "recurrence"]
        missing = (samples[-1] - samples[0]) // 100 + 1 - len(samples)
        assert missing > 0
        live.until("status", lambda status: status["skipped"]["recurrence"] >= missing)


@pytest.mark.parametrize(
    ("spoil", "words"), [(os.unlink, "cannot be read"), (lambda path: os.truncate(path, 999), "ends sooner")]
)
def test_a_file_that_fails_midway_ends_the_run_and_closes_the_recording(tmp_path, spoil, words):
    np.save(path := tmp_path / "x.npy", np.random.default_rng(0).normal(size=(200_000, 2)).astype("f4"))
    options = ("--rate", 1000, "--only", "state", "--record", tmp_path / "run.xdf")
    with service(tmp_path, path, *options) as live:
        live.until("state", lambda message: not message["timer"])
        spoil(path)
        last = live.until("state", lambda message: "failed" in message["reason"])
        assert (last["state"], live.process.wait(60)) == ("unknown", 2)
    assert words in live.log and "started again" not in live.log
    assert open_recording(tmp_path / "run.xdf").length > last["sample"]


def test_a_taken_port_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = command("run", SOURCE, "--publish", f"tcp://127.0.0.1:{taken.getsockname()[1]}", code=2)
    assert "is in use" in done.stderr and "--publish" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "config", "words"),
    [
        (["lsl:nobody-sends-this"], "[service]\nconnect_s = 0.1", "There is no LSL stream"),
        (["missing.edf"], "", "missing.edf"),
        (["caf\udce9.edf"], "", "not valid Unicode"),
        ([SOURCE, "--seconds", "nan"], "", "not a number"),
        ([SOURCE, "--only", "recurence"], "", "Did you mean 'recurrence'"),
        ([SOURCE, "--channels", "Cz"], "", "No channel matches 'Cz'"),
        ([SOURCE, "--only", "state.arm"], "", "[switches.arm]"),
        (["sim:rest,channels=1", "--only", "phase"], "", "phase cannot run"),
        ([SOURCE, "--only", "phase"], "[phase]\nband_hz = [400, 600]", "Nyquist"),
        ([SOURCE], "[service]\nhop = 1", "Did you mean 'hop_s'"),
    ],
)
def test_a_bad_start_names_the_cause(tmp_path, arguments, config, words):
    (tmp_path / "c.toml").write_text(config)
    done = command("run", *arguments, "--config", tmp_path / "c.toml", "--publish", free_endpoint(), code=2)
    assert words in done.stderr
