"""The files under deploy/. Their commands run with our own ports and paths, without systemd or Docker."""

import configparser
import dataclasses
import os
import re
import shlex
import subprocess
import time
from pathlib import Path

import numpy as np
import yaml

from rtlfp import Subscriber
from rtlfp.engine.pipeline import Engine
from rtlfp.files import open_recording
from rtlfp.model.message import stack
from rtlfp.settings import load_settings
from rtlfp.simulator import simulate
from rtlfp_services.commands.worker import worker
from rtlfp_services.recorder.planning import with_recorder
from tests.conftest import ROOT
from tests.services.live import marker_outlet, outlet, sending, service, stream_name
from tests.services.rig.broker import Mosquitto
from tests.services.rig.stand_in import PLAN, SETTINGS
from tests.services.sources.blackrock.rig import free_ports
from tests.support import RTLFP, free_endpoint, free_port, running

DEPLOY = ROOT / "deploy"
RIGS = DEPLOY / "rigs"
EVERY_STREAM = {"state", "envelope", "recurrence", "phase", "links", "spectrum"}


def results(rig, recording, info=None):
    """Every analysis of the first 7 s."""
    engine = Engine(load_settings(RIGS / rig), info or recording.info)
    stacked = stack(engine.run([recording.block(0, 7000)]))
    assert set(stacked) >= EVERY_STREAM and "rest" in stacked["state"]["state"]
    return stacked


def test_a_utah_array_on_blackrock(tmp_path):
    assert results("utah-blackrock.toml", simulate("utah"))["envelope"]["amplitude"].shape[1] == 96
    port, client_port = free_ports()
    config = (RIGS / "utah-blackrock.toml").read_text("utf-8")
    config = config.replace("[blackrock]", f"[blackrock]\nport = {port}\nlisten_port = {client_port}")
    emulate = ("emulate", "sim:utah,channels=100", "--loop", "--port", port, "--client-port", client_port)
    with running(*emulate, stdout=subprocess.PIPE) as emulator:
        assert b"Waiting" in emulator.stdout.readline()
        with service(tmp_path, "blackrock:nplay", "--only", "state", config=config) as run:
            run.until("state", lambda state: state["state"] == "rest")
            assert len(run.until("status")["labels"]) == 96


def test_ecog_on_lsl(tmp_path):
    recording, labels = simulate("utah,channels=9,broken=0"), [*(f"ECOG{n}" for n in range(1, 9)), "C3"]
    channels = [
        dataclasses.replace(c, label=name) for c, name in zip(recording.info.channels, labels, strict=True)
    ]
    results("ecog-lsl.toml", recording, dataclasses.replace(recording.info, channels=tuple(channels)))
    name, task = stream_name(), marker_outlet("task-markers")
    config = (RIGS / "ecog-lsl.toml").read_text("utf-8")
    with (
        sending(outlet(name, labels), recording.read(0, 20_000)),
        service(tmp_path, f"lsl:{name}", "--only", "state,marker", config=config) as run,
    ):
        run.until("state", lambda state: state["state"] == "rest")
        assert run.until("status")["labels"] == labels[:8] and task.wait_for_consumers(60)
        task.push_sample(["go"])
        assert run.until("marker")["label"] == "go"


def test_cortex_with_a_deep_electrode(gripforce):
    stacked = results("cortex-deep.toml", open_recording(gripforce))
    assert "rest" in stacked["state.deep"]["state"]
    assert stacked["links"]["w"].shape[1:] == (6, 3) and np.isfinite(stacked["links"]["w"]).any()


def ours(text, places):
    """Put our own ports and paths in. Each must be there, so that nothing runs against the usual ones."""
    for theirs, own in places.items():
        assert theirs in text
        text = text.replace(theirs, str(own))
    return text


def unit(name):
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    parser.read(DEPLOY / "systemd" / name, "utf-8")
    return parser["Service"]


def test_the_command_of_the_unit_records_and_stops_cleanly(tmp_path):
    endpoint = free_endpoint()
    places = {"tcp://127.0.0.1:5555": endpoint, "/etc/rtlfp/rig.toml": RIGS / "utah-blackrock.toml"}
    places["--monitor 8765"] = "--only state"
    words = shlex.split(ours((DEPLOY / "systemd" / "rtlfp.env").read_text("utf-8"), places), comments=True)
    environment = os.environ | dict(word.split("=", 1) for word in words)
    variables = {
        "${RTLFP_SOURCE}": environment["RTLFP_SOURCE"],
        "$RTLFP_OPTIONS": environment["RTLFP_OPTIONS"],
    }
    command = ours(unit("rtlfp.service")["ExecStart"], {"/opt/rtlfp/bin/rtlfp": " ".join(RTLFP)} | variables)
    assert unit("rtlfp.service")["RuntimeDirectoryPreserve"] == "yes"
    assert unit("rtlfp.service")["KillMode"] == "mixed"
    with (
        Subscriber(endpoint, ["state"]) as subscriber,
        subprocess.Popen(shlex.split(command), cwd=tmp_path, env=environment) as process,
    ):
        try:
            assert all(subscriber.receive(120) for _ in range(50))
        finally:
            process.terminate()
    (path,) = tmp_path.iterdir()
    assert process.returncode == 0 and re.fullmatch(r"\d{8}T\d{6}Z\.xdf", path.name)
    assert open_recording(path).length >= 500


def test_the_options_of_the_analyser_unit_exist():
    arguments = shlex.split(unit("rtlfp-analyser.service")["ExecStart"])[2:]
    assert worker.make_context("worker", arguments).params["channels"] == "${RTLFP_CHANNELS}"


def test_a_restarted_container_records_to_a_new_file(tmp_path):
    (name,) = re.findall(r"--record=/data/(.*)", (DEPLOY / "container" / "compose.yaml").read_text("utf-8"))
    for _ in range(2):
        path = Path(with_recorder(PLAN, SETTINGS, tmp_path / name).record)
        path.touch(exist_ok=False)
        time.sleep(1.05)  # no start is quicker
    assert len(list(tmp_path.glob("2*T*Z.xdf"))) == 2


def test_the_command_of_the_compose_file_reaches_its_broker(tmp_path):
    folder = DEPLOY / "container"
    services = yaml.safe_load((folder / "compose.yaml").read_text("utf-8"))["services"]
    build = services["rtlfp"]["build"]
    dockerfile = (folder / build["context"] / build["dockerfile"]).read_text("utf-8")
    copied = [name for line in re.findall(r"^COPY (.*)", dockerfile, re.M) for name in line.split()[:-1]]
    assert copied and all((folder / build["context"] / name).exists() for name in copied)
    port = free_port()
    with Mosquitto(tmp_path, ours((folder / "mosquitto.conf").read_text("utf-8"), {"1883": port})) as broker:
        broker.start()
        command = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", "\n".join(services["rtlfp"]["command"]))
        places = {
            ":5555": f":{free_port()}",
            "=8765": f"={free_port()}",
            ":1883": f":{port}",
            "=/rigs": f"={RIGS}",
        }
        with running(*ours(command, places).split("\n"), "--only", "state"):
            broker.await_states("rest", ["rtlfp/state"])
