"""A service and an analyser in two network namespaces, which reach nothing but each other."""

import contextlib
import json
import os
import signal
import subprocess
import time
import uuid

import numpy as np
import pytest

from rtlfp.engine.pipeline import Engine
from rtlfp.model.message import stack
from rtlfp.settings import parse_settings
from rtlfp.simulator import simulate
from tests.services.rig.broker import tool
from tests.services.rig.keys import make_keys, options
from tests.support import RTLFP, rtlfp, wait_for

ENDPOINT, SCENARIO = "tcp://192.0.2.1:5555", "utah,channels=4,broken=0,seconds=400"
CONFIG = "[service]\nmax_lag_s = 6\n[recurrence]\nbands_hz = [[10, 30], [30, 80]]\nstep_s = 0.2\n"


@pytest.fixture
def hosts(tmp_path):
    """Yield a function that starts a command on host 1 or 2. Its output goes to the file `process.log`."""
    if os.geteuid():
        pytest.skip("network namespaces need root")
    names = {number: f"rtlfp-{uuid.uuid4().hex[:8]}" for number in (1, 2)}

    def ip(words):
        subprocess.run([tool("ip"), *words.split()], check=True)

    def start(number, *arguments):
        log = tmp_path / f"{uuid.uuid4().hex}.log"
        command = [tool("ip"), "netns", "exec", names[number], *RTLFP, *map(str, arguments)]
        output = cleanup.enter_context(log.open("w"))
        process = cleanup.enter_context(subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT))
        cleanup.callback(process.kill)
        process.log = log
        return process

    with contextlib.ExitStack() as cleanup:
        for name in names.values():
            ip(f"netns add {name}")
            cleanup.callback(ip, f"netns delete {name}")
        ip(f"-n {names[1]} link add wire type veth peer name wire netns {names[2]}")
        for number, name in names.items():
            for words in (f"address add 192.0.2.{number}/30 dev wire", "link set wire up", "link set lo up"):
                ip(f"-n {name} {words}")
        yield start


class Watch:
    """What `rtlfp watch --json` has printed."""

    def __init__(self, process):
        self.messages, self._log, self._read = [], process.log, 0

    def until(self, topic, condition):
        def found():
            time.sleep(0.1)  # a slower poll, since this test is long
            with self._log.open("rb") as file:
                file.seek(self._read)
                for line in file:
                    if not line.endswith(b"\n"):
                        break
                    self._read += len(line)
                    if line.startswith(b"{"):
                        self.messages.append(message := json.loads(line))
                        if message["topic"] == topic and condition(message):
                            return message
            return None

        return wait_for(found, 150)

    def shares(self, condition):
        def holds(status):
            return condition(status["services"].get("recurrence", {}).get("shares", []))

        return self.until("status", holds)

    def window(self, missing, after):
        def fits(message):
            return message["sample"] > after and [x is None for x in message["transitivity"][0]] == missing

        return self.until("recurrence", fits)["sample"]


@pytest.mark.timeout(400)
def test_a_share_is_measured_on_another_host_and_comes_home(tmp_path, hosts):
    (config := tmp_path / "rig.toml").write_text(f"version = 2\n{CONFIG}")
    run = ("run", f"sim:{SCENARIO}", "--config", config, "--only", "signal,recurrence", "--publish", ENDPOINT)
    unguarded = hosts(1, *run)
    assert unguarded.wait(120) == 2 and "--open" in unguarded.log.read_text()
    service = hosts(1, *run, *make_keys(tmp_path), "--record", tmp_path / "run.xdf")
    stranger = hosts(2, "analyser", ENDPOINT, "--name", "stranger", *options(tmp_path, "stranger"))
    worker = hosts(
        2, "analyser", ENDPOINT, "--channels", "2-3", "--name", "far", *options(tmp_path, "worker")
    )
    watch = Watch(hosts(2, "watch", ENDPOINT, "--json", "--only", "recurrence,status", *options(tmp_path)))

    joined = watch.shares(bool)
    assert [(s["name"], s["channels"]) for s in joined["services"]["recurrence"]["shares"]] == [("far", 2)]
    whole = watch.window([False] * 4, joined["sample"])
    worker.send_signal(signal.SIGSTOP)
    late = watch.window([False, True, True, False], whole)
    watch.window([False] * 4, late)
    watch.shares(lambda shares: not shares)
    worker.send_signal(signal.SIGCONT)
    watch.shares(bool)
    worker.terminate()
    assert worker.wait(60) == 0
    watch.shares(lambda shares: not shares)
    service.terminate()
    assert service.wait(60) == 0
    assert "Check the service and the keys" in stranger.log.read_text()
    assert "Taking" not in stranger.log.read_text() and "stranger" not in str(watch.messages)

    windows = [message for message in watch.messages if message["topic"] == "recurrence"]
    recording = simulate(SCENARIO)
    engine = Engine(parse_settings(CONFIG), recording.info, ["recurrence"])
    alone = stack(engine.run([recording.block(0, windows[-1]["sample"] + 1)]))["recurrence"]
    rows = np.searchsorted(alone["sample"], [message["sample"] for message in windows])
    for name in ("clustering", "transitivity", "path_length"):
        live = np.array([message[name] for message in windows], float)
        np.testing.assert_allclose(live, np.where(np.isnan(live), np.nan, alone[name][rows]), rtol=1e-3)
    verified = rtlfp("verify", tmp_path / "run.xdf", "--only", "recurrence", "--chunkings", 1)
    assert "shared with other hosts" in verified.stdout
