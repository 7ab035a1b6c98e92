"""Use an installed rtlfp as a lab on Windows would. .ci/check-wine runs this under Wine.

On Windows itself: `pip install . pyxdf`, then `python .ci/windows_checks.py [CHECK ...]`.
"""

import asyncio
import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import urllib.request
import uuid
from pathlib import Path

import numpy as np
import psutil
import pylsl
import pyxdf
from scipy import signal

import rtlfp

RTLFP = str(Path(sys.executable).with_name("rtlfp.exe"))
PATIENCE_S = 600
HOP = 50  # samples; Wine's sockets are slow, and a busy machine may not hold the usual 10
CONFIG = f"version = 2\n[service]\nhop_s = {HOP / 1000}\n"
LABELS = [f"β{number} µ" for number in range(1, 17)]  # β is in neither cp1252 nor cp437
ON_ITS_CONSOLE = """
import ctypes, sys
kernel = ctypes.WinDLL("kernel32")
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
"""
CTRL_C = "kernel.SetConsoleCtrlHandler(None, True); assert kernel.GenerateConsoleCtrlEvent(0, 0)"
CLOSE = """
import os, psutil
pids = (ctypes.c_uint32 * 64)()
attached = pids[: kernel.GetConsoleProcessList(pids, 64)]
for process in [psutil.Process(pid) for pid in attached if pid != os.getpid()]:
    try: process.kill()
    except psutil.Error: pass
"""


def wait_for(condition, what, timeout_s=PATIENCE_S):
    deadline = time.perf_counter() + timeout_s
    while not (value := condition()):
        assert time.perf_counter() < deadline, f"timed out waiting for {what}"
        time.sleep(0.005)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def command(*arguments, code=0, encoding="cp1252"):
    """Run to the end with piped output, and return that."""
    done = subprocess.run(
        [RTLFP, *map(str, arguments)],
        input=b"",
        capture_output=True,
        env=os.environ | ({} if encoding == "cp1252" else {"PYTHONIOENCODING": encoding}),
        timeout=3 * PATIENCE_S,
    )
    shown, errors = (text.decode(encoding, "replace") for text in (done.stdout, done.stderr))
    assert done.returncode == code and "Traceback" not in errors, f"code {done.returncode}\n{shown}{errors}"
    return errors if code else shown


class Run:
    """A command that serves, on a console of its own. Its output goes to `log`, or else to that console."""

    def __init__(self, *arguments, piped=True):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        self.endpoint, self.log, self._family = f"tcp://127.0.0.1:{free_port()}", "", set()
        self.process = subprocess.Popen(
            [RTLFP, *map(str, arguments), "--publish", self.endpoint],
            creationflags=subprocess.CREATE_NO_WINDOW,
            **pipes if piped else {},
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stdout or ():
            self.log += line.decode("cp1252", "replace")

    def until(self, topic, condition=lambda _: True):
        def found():
            assert self.process.poll() is None, "the run has ended"
            return (message := subscriber.receive(1)) and condition(message) and message

        with rtlfp.Subscriber(self.endpoint, [topic], latest=True) as subscriber:
            return wait_for(found, f"a {topic} message")

    def services(self, **restarts):
        """Their entries in `status`, once all run and have been restarted so often."""

        def settled(status):
            entries = status["services"]
            states = {entry["state"] for entry in entries.values()} - {"left out"}
            return states == {"running"} and all(entries[k]["restarts"] == n for k, n in restarts.items())

        entries = self.until("status", settled)["services"]
        self._family |= {psutil.Process(e["pid"]) for e in entries.values() if e["state"] == "running"}
        return entries

    def end(self, how):
        """Act on its console, and return the exit code once no process is left."""
        script = [sys.executable, "-c", ON_ITS_CONSOLE + how, str(self.process.pid)]
        errors = subprocess.run(script, input="", capture_output=True, text=True).stderr
        assert not errors, errors
        code = self.process.wait(PATIENCE_S)
        wait_for(lambda: not any(process.is_running() for process in self._family), "the children's end")
        self._reader.join(PATIENCE_S)
        assert "Traceback" not in self.log
        return code

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        with contextlib.suppress(psutil.Error):
            self._family |= set(psutil.Process(self.process.pid).children(recursive=True))
        self.process.kill()
        for process in self._family:
            with contextlib.suppress(psutil.Error):
                process.kill()
        if failure:
            print(self.log[-4000:])


class Amplifier(threading.Thread):
    """An LSL stream of noise and beta, which falls while `moving` is set. It keeps what it has sent."""

    def __init__(self):
        super().__init__(name=uuid.uuid4().hex, daemon=True)
        self.moving, self.done, self.sent, self.began = False, False, [], pylsl.local_clock()
        self.start()

    def run(self):
        info = pylsl.StreamInfo(self.name, "EEG", len(LABELS), 1000, "float32", self.name)
        info.set_channel_labels(LABELS)
        outlet, rng = pylsl.StreamOutlet(info), np.random.default_rng(0)
        sos = signal.butter(2, (16, 24), "bandpass", fs=1000, output="sos")
        state = np.zeros((len(sos), 2, len(LABELS)))
        while not self.done:
            noise, drive = rng.normal(size=(2, HOP, len(LABELS)))
            beta, state = signal.sosfilt(sos, drive, axis=0, zi=state)
            self.sent.append(np.float32(20 * noise + (100 if self.moving else 400) * beta))
            stamp = self.began + (HOP * len(self.sent) - 1) / 1000
            time.sleep(max(0.0, stamp - pylsl.local_clock()))
            outlet.push_chunk(self.sent[-1], stamp)

    def close(self):
        self.done = True
        self.join()


def rest_then_move(amplifier, gate):
    amplifier.moving = False
    wait_for(lambda: gate.state == "rest", "rest")
    assert not any(gate.moving or time.sleep(0.01) for _ in range(200)), "the gate opened during rest"
    amplifier.moving = True
    wait_for(lambda: gate.moving, "the gate to open", 10)


def recorded(path):
    """The stamps and samples in a recording that was closed in order, as pyxdf reads them."""
    streams, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    assert all("footer" in stream for stream in streams), f"{path.name} lacks its end"
    raw = max(streams, key=lambda stream: np.size(stream["time_series"]))
    return raw["time_stamps"], raw["time_series"]


def demo(_):
    """Every topic comes, the page is served, priorities are set, and Ctrl-C leaves no process."""
    port = free_port()
    with Run("demo", "--no-browser", "--monitor", port) as run:
        services = run.services()
        topics = {"state", "envelope", "recurrence", "phase", "wave", "links", "attenuation", "spectrum"}
        for topic in [*topics, "bursts"]:
            run.until(topic)
        fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
        page = fetch(f"http://127.0.0.1:{port}/").read().decode()
        script = fetch(f"http://127.0.0.1:{port}/" + re.search(r'<script[^>]* src="/?([^"]+)"', page)[1])
        assert "javascript" in script.headers["Content-Type"]

        priorities = [psutil.Process(services[name]["pid"]).nice() for name in ("loop", "phase", "monitor")]
        assert priorities == [psutil.ABOVE_NORMAL_PRIORITY_CLASS, *2 * [psutil.BELOW_NORMAL_PRIORITY_CLASS]]

        async def receive():
            async with rtlfp.AsyncSubscriber(run.endpoint, ["state"]) as subscriber:
                return await subscriber.receive(PATIENCE_S)

        assert asyncio.run(receive()).topic == "state"
        assert "is in use" in command("run", "sim:rest", "--only", "state", "--publish", run.endpoint, code=2)
        assert "not available" in command("run", "sim:rest", "--publish", "ipc://rig", code=2)
        assert run.end(CTRL_C) == 0


def rig(folder):
    """An LSL stream opens and shuts a Gate and is recorded, through a killed recorder and a killed loop."""
    (config := folder / "rig.toml").write_text(CONFIG, "utf-8-sig")
    with (
        contextlib.closing(Amplifier()) as amplifier,
        Run("run", f"lsl:{amplifier.name}", "--config", config, "--record", folder / "séance β.xdf") as run,
        rtlfp.Gate(run.endpoint, max_age=0.5) as gate,
    ):
        loop = psutil.Process(run.services()["loop"]["pid"])
        rest_then_move(amplifier, gate)
        loop.kill()
        amplifier.moving = False
        time.sleep(0.6)
        assert gate.state == "unknown", "the gate outlived the loop"
        psutil.Process(run.services(loop=1)["recorder"]["pid"]).kill()
        run.services(recorder=2)
        rest_then_move(amplifier, gate)
        run.until("links")  # the slowest analyser
        assert run.end(CTRL_C) == 2 and re.search(r"lacks its end: .*u03b2\.xdf\. The", run.log)  # the first
        assert not gate.moving

    first, second = folder / "séance β.xdf", folder / "séance β_2.xdf"
    for path in (first, second):
        stamps, stored = recorded(path)
        start = round((stamps[0] - amplifier.began) * 1000)
        assert len(stored) > 2000, path
        np.testing.assert_array_equal(stored, np.concatenate(amplifier.sent)[start:][: len(stored)])
    assert r"\u03b21 µ" in command("info", second)
    assert r"\u03b21 µ" in command("info", second, encoding="cp437")
    report = json.loads(command("verify", second, "--json", "--reference-s", 8, "--chunkings", 1))
    passed = {row["topic"] for row in report["checks"] if row["passed"]}
    assert report["passed"] and passed >= {"state", "envelope", "recurrence", "links"}, report
    first.unlink(), second.unlink()  # Windows refuses while any process has them open


def control(folder):
    """A hold shuts the gate, a rotated file is let go of, and a calibration is fitted and loaded."""
    (config := folder / "rig.toml").write_text(CONFIG)
    source, port = "sim:utah,channels=8,broken=0,beta=60,depth=0.7,rest=2,move=1", free_port()
    options = ("--only", "state", "--config", config, "--record", folder / "one.xdf", "--control", port)
    with Run("run", source, *options) as run, rtlfp.Control(port, timeout=60) as operator:
        run.services()
        operator.hold()
        run.until("state", lambda state: state["state"] == "unknown" and "held" in state["reason"])
        operator.release()
        operator.rotate("two")
        run.until("status", lambda status: status["services"]["recorder"].get("closed"))
        (folder / "one.xdf").rename(folder / "moved.xdf")  # Windows refuses while any process has it open

        def outcome():
            time.sleep(0.5)
            state = operator.status()["calibrating"]
            assert state["phase"] != "failed", state["reason"]
            return state["phase"] == "ready"

        operator.calibrate(trials=6)
        wait_for(outcome, "the calibration")
        operator.accept()
        run.until("status", lambda status: status["control"]["calibration"])
        run.until("state", lambda state: state["state"] == "move")
        assert run.end(CTRL_C) == 0
    (before, _), (after, _) = recorded(folder / "moved.xdf"), recorded(folder / "two.xdf")
    np.testing.assert_allclose(after[0] - before[-1], 0.001, atol=1e-5)


def closed_console(folder):
    """Closing a console kills all that is attached to it, as this does. The recording is still whole."""
    options = ("--only", "state", "--record", folder / "closed.xdf")
    with Run("run", "sim:rest,channels=4", *options, piped=False) as run:
        run.services()
        sample = run.until("state", lambda message: message["sample"] > 1000)["sample"]
        run.end(CLOSE)
    assert len(recorded(folder / "closed.xdf")[1]) > sample


def main(names):
    sys.stdout.reconfigure(errors="backslashreplace")
    checks, failed = {check.__name__: check for check in (demo, rig, control, closed_console)}, 0
    if unknown := set(names) - set(checks):
        sys.exit(f"There is no check {', '.join(unknown)}. Choose among {', '.join(checks)}.")
    # liblsl reads this at its first call. A session of its own keeps other programs' streams out.
    loopback = (Path(__file__).parents[1] / "tests" / "lsl_loopback.cfg").read_text()
    (config := Path(tempfile.gettempdir(), "rtlfp-lsl.cfg")).write_text(
        loopback.replace("rtlfp-test", uuid.uuid4().hex)
    )
    os.environ["LSLAPICFG"] = str(config)
    for name in (names := names or list(checks)):
        began = time.perf_counter()
        try:
            with tempfile.TemporaryDirectory(prefix="rtlfp ", ignore_cleanup_errors=True) as folder:
                checks[name](Path(folder))
            print(f"{name} passed in {time.perf_counter() - began:.0f} s")
        except Exception:
            failed += 1
            print(f"{name} FAILED\n{traceback.format_exc()}")
    print(f"{len(names) - failed} passed, {failed} failed")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main(sys.argv[1:])
