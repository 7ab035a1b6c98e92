"""Plug-ins in the real service: the example package from its installation on, and faulty ones beside it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rtlfp import Subscriber
from rtlfp.files import open_recording
from rtlfp_services.monitor import panels
from rtlfp_services.monitor.store import Store
from tests.services.live import service
from tests.support import free_endpoint, rtlfp, running

ROOT = Path(__file__).parents[1]
FAULTY = """
import os, time
from rtlfp.methods.api import Analyser, Method, Section

class Raises(Analyser):
    settings_type = Section
    def __init__(self, settings, info):
        self.window = self.step = 50
    def feed(self, signal):
        pass
    def measure(self):
        return 1 / 0

class Hangs(Raises):
    def measure(self):
        time.sleep(1000)

RAISES, HANGS = Method("raises", Raises), Method("hangs", Hangs)
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The example, installed into a folder, beside a package whose entry point leads nowhere."""
    folder = tmp_path_factory.mktemp("site")
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", folder]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, ROOT / "examples/plugin"], check=True)
    (broken := folder / "broken-1.dist-info").mkdir()
    (broken / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (broken / "entry_points.txt").write_text("[rtlfp.methods]\nbroken = not_there:METHOD\n")
    return os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))


def test_rtlfp_has_no_line_about_the_example():
    sources = [path for part in ("rtlfp", "services", "replay") for path in (ROOT / part).rglob("*.py")]
    assert not [path for path in sources if re.search("line_length|rtlfp_example", path.read_text("utf-8"))]


def test_the_example_is_run_drawn_recorded_replayed_and_verified(site, tmp_path, monkeypatch):
    path, only = tmp_path / "tone.xdf", ("--only", "state,line_length")
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", site)
        options = (*only, "--record", path, "--record-topics", "line_length")
        with service(tmp_path, "tone:20", *options, config="[line_length]\nstep_s = 0.2") as run:
            run.all_running()
            for _ in range(5):
                run.until("line_length")
        published = {m["sample"]: m["length"] for m in run.messages if m.topic == "line_length"}
        assert np.diff(list(published)).min() == 100
        rtlfp("replay", path, *only, "--out", tmp_path / "out")
        with np.load(tmp_path / "out" / "line_length.npz") as replayed:
            again = dict(zip(replayed["sample"], replayed["length"], strict=True))
        np.testing.assert_array_equal(list(published.values()), [again[sample] for sample in published])
        table = rtlfp("verify", path, "--only", "line_length", "--chunkings", 1).stdout
        assert len(re.findall(r"pass +line_length", table)) == 3, table  # one pass, live and the reference

    store = Store(0.1)  # this process lacks the plug-in, as a monitor on another host does
    for message in run.messages:
        store.take(message, 0.0, 0.0)
    assert ("line_length", "Line length") in panels.menus(store.run)["series"]
    choice = panels.Choice(series="line_length", layer="line_length.length", electrode="B")
    newest = published[max(published)]
    assert panels.series(store.run, choice, 0.0)["charts"][0]["values"][0, -1] == newest[1]
    np.testing.assert_array_equal(panels.array(store.run, choice, 0.0)["values"], newest)
    recording = open_recording(path)
    assert recording.length > 500 and recording.run.settings().analysers["line_length"]["step_s"] == 0.2


def test_plugins_that_raise_or_hang_are_named_while_the_switch_goes_on(tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    endpoint, config = free_endpoint(), tmp_path / "rig.toml"
    config.write_text("[service]\nfrozen_s = 6")
    options = (
        "--only",
        "state,spectrum,raises,hangs",
        "--plugin",
        tmp_path / "faulty.py",
        "--config",
        config,
    )
    samples, problems, restarted = [], {}, False
    with (
        Subscriber(endpoint, ["state", "status"]) as subscriber,
        running("run", "sim:utah,channels=4", "--publish", endpoint, *options, stderr=subprocess.DEVNULL),
    ):
        while not (restarted and len(problems) == 2):
            message = subscriber.receive(120)
            if message.topic == "status":
                services = message["services"]
                problems |= {
                    name: entry["problem"] for name, entry in services.items() if entry.get("problem")
                }
                restarted = services.get("hangs", {}).get("restarts")
            elif not message["timer"]:
                samples.append(message["sample"])
    assert "ZeroDivisionError" in problems["raises"] and "hangs" in problems["hangs"]
    assert services["spectrum"]["restarts"] == 0 and services["spectrum"]["pid"] != services["hangs"]["pid"]
    assert services["loop"]["restarts"] == 0 and len(samples) > 500 and set(np.diff(samples)) == {10}


def test_an_installed_plugin_that_cannot_be_imported_is_left_out_with_a_note(site, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", site)
    code = (
        "from rtlfp.settings import Settings; from rtlfp_services.supervision.planning import make_plan\n"
        "plan = make_plan('sim:utah', Settings()); print(*plan.topics, *plan.notes)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "line_length" in printed and "plug-in broken (not_there:METHOD) is left out" in printed
