"""The page in a browser, on the real service."""

import re
import subprocess
import sys
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

from rtlfp.simulator import simulate
from rtlfp_services.monitor.site import Site
from tests.common_reference import with_bad_reference
from tests.services.monitor.looking import (
    BLUE,
    LAGGING,
    ORANGE,
    TRACE,
    YELLOW,
    click,
    electrodes,
    hints,
    see,
    until,
)
from tests.services.monitor.stage import get
from tests.support import free_endpoint, free_port, running, wait_for

pytestmark = pytest.mark.timeout(400)  # kernels may have to be compiled, at low priority

LIGHT = """
service.max_lag_s = 60
recurrence.channels = ["44-46"]
spectrum.channels = ["44-46"]
links.channels = ["41-48"]
phase.channels = ["41-70"]
attenuation.channels = ["41-70"]
"""
KEEP_TEXTS = """(node) => {
  window.texts = [];
  new MutationObserver(() => texts.push(node.textContent)).observe(node, { childList: true });
}"""


def serving(site):
    try:
        return get(site, "/")
    except ConnectionError:
        return None


def process_named(service, name):
    return next(child for child in psutil.Process(service.pid).children() if child.cmdline()[-1:] == [name])


def check_panels(page):
    for state in ("REST", "MOVE"):
        page.locator("#state", has_text=state).wait_for()
    painted = {
        "#timeline": ORANGE,
        "#traces": TRACE,
        "#spectrum": BLUE,
        "#series": ORANGE,
        "#lags": LAGGING,
    }
    for panel, colour in painted.items():
        see(page, panel, colour)
    expect(page.locator("#links .legend")).to_contain_text(re.compile(r"<10 ms: \d+"))
    expect(page.locator("#array .caption")).to_contain_text(re.compile(r"ave toward \d+°"))
    for layer, unit in {"bam": " ms", "lead": " rad", "path_length": " steps"}.items():
        page.select_option("#layer", layer)
        until(page, lambda unit=unit: any(hint.endswith(unit) for hint in hints(page)))


def check_array(page):
    """It has one scale for x and y, y points up, and broken electrodes say so."""
    simulation = simulate("utah")
    drawn, channels = electrodes(page, 96), simulation.info.channels
    pixels = np.array([drawn[channel.label] for channel in channels]) * [1, -1]
    true_mm = np.array([channel.position_mm[:2] for channel in channels])
    pixels, true_mm = pixels - pixels.mean(axis=0), true_mm - true_mm.mean(axis=0)
    np.testing.assert_allclose(pixels * true_mm.std() / pixels.std(), true_mm, atol=0.15)
    flat = next(channels[index] for index, fault in simulation.truth.broken.items() if fault == "flat")
    assert f"{flat.label} · {flat.group} · flat" in hints(page)

    click(page, drawn["45"])
    expect(page.locator("#detail .title")).to_contain_text("Electrode 45")
    expect(page.locator("#plot canvas")).to_have_attribute("data-drawn", "beta")
    for panel in ("#signal", "#spectrum", "#plot"):
        see(page, panel, YELLOW)


def test_the_demo_prints_its_address_and_opens_a_browser_there(tmp_path, monkeypatch):
    opened, script, log = tmp_path / "opened", tmp_path / "browser.py", tmp_path / "log"
    script.write_text(f"import sys; open({str(opened)!r}, 'w').write(sys.argv[1])")
    monkeypatch.setenv("BROWSER", f'"{sys.executable}" "{script}" %s')
    with log.open("w") as errors, running("demo", "--publish", free_endpoint(), stderr=errors):
        url = wait_for(lambda: opened.exists() and opened.read_text(), 300)
        assert "<title>rtlfp" in get(Site("127.0.0.1", urlsplit(url).port), "/").text
        wait_for(lambda: f"The monitor is at {url}" in log.read_text())


def test_the_page_of_a_run_shows_everything_and_outlives_the_loop(page, tmp_path):
    site, log, config = Site("127.0.0.1", free_port()), tmp_path / "log", tmp_path / "light.toml"
    config.write_text(LIGHT)
    arguments = ("run", "sim:utah", "--config", config, "--publish", free_endpoint(), "--monitor", site.port)
    with log.open("w") as errors, running(*arguments, stdout=subprocess.DEVNULL, stderr=errors) as service:
        wait_for(lambda: serving(site), 300)
        page.goto(site.url)
        check_panels(page)
        check_array(page)
        monitor = process_named(service, "monitor")
        assert monitor.nice() != psutil.Process().nice() or monitor.nice() == 19

        page.locator("#reason").evaluate(KEEP_TEXTS)
        process_named(service, "loop").kill()
        until(page, lambda: any("no decision for" in text for text in page.evaluate("texts")))
        expect(page.locator("#health")).to_contain_text(re.compile("loop1 restart"))
        page.locator("#state", has_text=re.compile("UNKNOWN|REST|MOVE")).wait_for()
        assert monitor.is_running()
        page.excused.append("net::ERR_")  # from here on, the browser itself logs each failure to connect
    expect(page.locator("#reason")).to_have_text("no connection to the monitor")
    assert "Traceback" not in log.read_text()


def test_the_page_warns_of_a_common_component_and_shows_the_peak_without_it(page, tmp_path):
    site, recording = Site("127.0.0.1", free_port()), with_bad_reference(seconds=400)
    np.save(path := tmp_path / "grid.npy", recording.read(0, recording.length))
    arguments = ("run", path, "--rate", 250, "--only", "state,spectrum", "--publish", free_endpoint())
    with running(*arguments, "--monitor", site.port, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_for(lambda: serving(site), 300)
        page.goto(site.url)
        see(page, "#spectrum", "#ffb59e", 200)
        expect(page.locator("#health")).to_contain_text("all electrodes share", timeout=60_000)
        page.excused.append("net::ERR_")


def test_a_monitor_on_its_own_follows_the_service_as_it_stops_and_returns(page, tmp_path):
    """The monitor starts first. The second run has six channels and no map."""
    endpoint, site = free_endpoint(), Site("127.0.0.1", free_port())
    np.save(tmp_path / "six.npy", np.random.default_rng(0).normal(0, 20, (50_000, 6)).astype(np.float32))
    options, quiet = ("--publish", endpoint, "--only", "signal,envelope"), {"stdout": subprocess.DEVNULL}
    state = page.locator("#state")
    with running("monitor", endpoint, "--monitor", site.port) as monitor:
        wait_for(lambda: serving(site))
        page.goto(site.url)
        expect(page.locator("#reason")).to_have_text("no message from the service yet")
        with running("run", "sim:rest,channels=16", *options, "--record", tmp_path / "day.xdf", **quiet):
            expect(state).to_have_text("REST")
            click(page, electrodes(page, 16)["12"])
            expect(page.locator("#health")).to_contain_text(re.compile(r"day\.xdf.*Free disk[\d.]+ [kMGT]B"))
            wait_for(lambda: get(site, "/health").status == 200)
        expect(state).to_have_text("STALE")
        expect(page.locator("body")).to_have_class("silent")
        wait_for(lambda: get(site, "/health").status == 503)

        with running("run", tmp_path / "six.npy", "--rate", 250, *options, **quiet):
            expect(state).to_have_text("REST")
            expect(page.locator("#source")).to_contain_text("6 channels at 250 Hz")
            expect(page.locator("#array .caption")).to_contain_text("No positions")
            expect(page.locator("#detail .title")).to_have_text("Spectrum")
            click(page, electrodes(page, 6)["4"])
            see(page, "#signal", YELLOW)

            psutil.Process(monitor.pid).suspend()
            try:
                expect(state).to_have_text("STALE")
            finally:
                psutil.Process(monitor.pid).resume()
            expect(state).to_have_text("REST")
        page.excused.append("net::ERR_")
    assert monitor.returncode == 0
