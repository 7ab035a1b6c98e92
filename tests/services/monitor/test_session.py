"""A whole session on the real service, steered from a real browser."""

import json
import re
import subprocess

import click
import numpy as np
import pytest
from playwright.sync_api import expect

from docs.draw_monitor import tutorial_commands
from rtlfp import Subscriber
from rtlfp.cli.main import rtlfp as cli
from rtlfp.simulator import simulate
from rtlfp_services.monitor.site import Site
from tests.services.monitor.stage import get
from tests.services.monitor.test_controls import post
from tests.services.recorder.rig import pyxdf_streams
from tests.support import free_endpoint, in_thread, rtlfp, running, wait_for

SCENARIO, HOP = "utah,channels=9", 10


def press(page, name, answer):
    """Click a button, and return the sample of its acknowledgement."""
    page.get_by_role("button", name=name, exact=True).click()
    expect(page.locator("#answer")).to_contain_text(re.compile(f"✗|✓ .*{answer}"))
    text = page.inner_text("#answer")
    assert text.startswith("✓"), text
    return int(re.search(r"sample (\d+)", text)[1])


def steer(page):
    """Returns the samples from which the gate was held, and was released."""
    expect(page.locator("#state")).to_have_text(re.compile("REST|MOVE"))
    page.click("#calibrate")
    page.get_by_label("Movements", exact=True).fill("4")
    press(page, "Start", "calibration begins")
    expect(page.locator("#result")).to_be_visible(timeout=400_000)  # the fit yields to every other process
    assert "accuracy" in page.inner_text("#result").lower()
    press(page, "Accept", "toml is in use")
    expect(page.locator("#source")).to_contain_text("·  calibrated")
    expect(page.locator("#state")).to_have_text(re.compile("REST|MOVE"))

    held = press(page, "HOLD", "Held")
    expect(page.locator("#state")).to_have_text("UNKNOWN")
    page.select_option("#electrode", label="5")
    press(page, "Exclude 5", "Channel 5 is excluded")
    page.get_by_label("Name of the recording").fill("second")
    press(page, "Next file", "second.xdf")
    expect(page.locator("#standing")).to_have_text(re.compile(r"HELDexcluded 5.*toml● second\.xdf"))
    released = press(page, "Release", "Released")
    expect(page.locator("#state")).to_have_text(re.compile("REST|MOVE"))
    expect(page.locator("#log")).to_contain_text(
        re.compile("release.*record second.xdf.*exclude 5.*hold.*load")
    )
    return held, released


@pytest.mark.timeout(600)  # kernels may have to be compiled, at low priority
def test_a_session_is_steered_from_the_page_loses_nothing_and_verifies(page, tmp_path):
    endpoint, log, messages = free_endpoint(), tmp_path / "log", []
    files = [tmp_path / "first.xdf", tmp_path / "second.xdf"]
    options = ("--publish", endpoint, "--monitor", 0, "--control", 0, "--session", tmp_path)
    options += ("--record", files[0])

    def listen(done):
        with Subscriber(endpoint, ("state", "control", "status")) as subscriber:
            while (message := subscriber.receive(0.5)) or not done.is_set():
                messages.extend([message] if message else [])

    with (
        log.open("w") as errors,
        in_thread(listen),
        running("run", f"sim:{SCENARIO}", *options, stdout=subprocess.DEVNULL, stderr=errors) as service,
    ):
        wait_for(
            lambda: all(text in log.read_text() for text in ("monitor is at", "Commands are taken")), 300
        )
        link = re.search(r"http://127.0.0.1:(\d+)/#control=(\S+)", log.read_text())
        site = Site("127.0.0.1", int(link[1]), control_token=link[2])
        assert post(site, "hold", Control_Token=None).status == 403
        assert post(site, "hold", Origin="http://other.example").status == 403
        page.goto(link[0])
        held, released = steer(page)
        served = "".join(get(site, path).text for path in ("/", "/health", "/metrics"))
        page.excused += ["net::ERR_", "WebSocket"]
    assert service.returncode == 0 and "Traceback" not in log.read_text()

    commands = [message["command"] for message in messages if message.topic == "control"]
    assert [name for name in commands if name != "note"] == ["load", "hold", "exclude", "record", "release"]
    public = served + json.dumps(messages, default=repr)
    assert all(
        site.control_token.encode() not in data
        for data in (public.encode(), *(path.read_bytes() for path in files))
    )

    states = [message for message in messages if message.topic == "state"]
    decided = {message["sample"]: message["state"] for message in states if not message["timer"]}
    assert set(np.diff([message["seq"] for message in states])) == {1} and set(np.diff(list(decided))) == {
        HOP
    }
    assert {state for sample, state in decided.items() if held <= sample < released} == {"unknown"}

    recorded = np.concatenate([pyxdf_streams(path)["input"]["time_series"] for path in files])
    assert 0 <= len(recorded) - (max(decided) + 1) < HOP
    np.testing.assert_array_equal(recorded, simulate(f"{SCENARIO},seconds=inf").read(0, len(recorded)))
    for path in files:
        rtlfp("verify", path, "--chunkings", 1, "--reference-s", 5)


def test_each_command_of_the_tutorial_is_understood():
    """`python -m docs.draw_monitor` runs them, which takes minutes."""
    lines = tutorial_commands()
    assert lines
    for words in lines:
        command, context = cli, click.Context(cli)
        while isinstance(command, click.Group):
            _, command, words = command.resolve_command(context, words)
        command.make_context(command.name, words, context)
