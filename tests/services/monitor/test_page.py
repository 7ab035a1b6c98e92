"""The page in a browser, on staged messages."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from rtlfp.model.message import Message
from rtlfp_services.monitor import server
from tests.services.monitor.looking import (
    BLUE,
    ORANGE,
    PINK,
    TRACE,
    WHITE,
    YELLOW,
    click,
    electrodes,
    painted,
    see,
)
from tests.services.monitor.stage import decision, monitoring, status

MARKUP = '<img src="x" onerror="console.error(1)">'


def data(channels):
    samples = np.random.default_rng(0).normal(0, 20, (10, channels)).astype(np.float32)
    return Message("signal", {"samples": samples}), Message("envelope", {"amplitude": np.abs(samples[0])})


def test_the_state_is_shown_only_while_it_can_be_trusted(page, stage, site):
    state, reason = page.locator("#state"), page.locator("#reason")
    named = status(states={"state": {}, "state.arm": {}})
    stage.play(named, decision("move", p_move=0.97), decision("rest", "state.arm"))
    page.goto(site.url)
    expect(page.locator("#switch")).to_have_text(re.compile(r"MOVE\s*p_move 0.97\s*arm REST"))

    stage.play(named, decision("move", backlog_s=1.5))
    expect(reason).to_have_text("the service is 1.5 s behind")
    assert (state.inner_text(), page.title()) == ("STALE", "STALE · rtlfp")
    expect(page.locator("#switches")).to_have_text("arm STALE")

    stage.play(named, decision("unknown", p_move=np.nan, reason="most channels are flat"))
    expect(page.locator("#switch")).to_contain_text(re.compile(r"UNKNOWN\s*most channels are flat"))

    stage.play(named, decision("move"))
    expect(state).to_have_text("MOVE")
    stage.play(named)
    expect(page.locator("#problems")).to_contain_text("no decision for")
    assert state.inner_text() == "STALE"


def test_a_panel_whose_topic_stops_says_so_while_the_state_goes_on(page, stage, site):
    stage.play(status(), decision(), *data(3))
    page.goto(site.url)
    see(page, "#traces", TRACE)
    stage.play(status(), decision())
    expect(page.locator("#traces .chart")).to_have_attribute("data-stale", re.compile(r"\d+ s old"))
    expect(page.locator("#state")).to_have_text("REST")


def evidence(odds):
    levels = {"power": 3.0, "baseline": 4.0, "boundary": 3.5, "enter": 2.0, "leave": -1.0}
    return Message("evidence", levels | {"odds": odds})


def test_a_paused_page_keeps_its_picture_says_so_and_still_shows_the_present(page, stage, site, monkeypatch):
    note = Message("control", {"command": "note", "text": MARKUP})
    stage.play(status(), decision(), evidence(-4.0), note, *data(3))
    page.goto(site.url)
    see(page, "#timeline", PINK)
    see(page, "#timeline", ORANGE, 100)  # the threshold and the boundary
    expect(page.locator("#log li").first).to_contain_text(f"note: {MARKUP}")
    assert not page.locator("#controls").is_visible()

    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#moment")).to_contain_text(re.compile(r"Up to 0:0\d:\d\d, [1-9]\d* s ago"))
    before = [len(painted(page, *what)) for what in (("#timeline", ORANGE), ("#traces", TRACE))]
    stage.play(status(), decision("move"), evidence(4.0))
    expect(page.locator("#switch")).to_contain_text(re.compile(r"Now\s*MOVE", re.IGNORECASE))
    page.wait_for_timeout(1000)  # in which nothing may be drawn anew
    assert [len(painted(page, *what)) for what in (("#timeline", ORANGE), ("#traces", TRACE))] == before
    mark = "(heading) => getComputedStyle(heading, '::before').content"
    marks = [page.locator(f"{panel} h2").evaluate(mark) for panel in ("#timeline", "#array", "#health")]
    assert marks == ['"PAUSED"', '"PAUSED"', "none"]

    page.get_by_role("button", name="Back to now").click()
    see(page, "#timeline", ORANGE, before[0] + 100)
    expect(page.locator("#now")).to_be_hidden()

    page.locator("#log button").last.click()
    expect(page.locator("#now")).to_be_visible()
    stage.play(status(run="second"), decision(run="second"))
    expect(page.locator("#now")).to_be_hidden()

    monkeypatch.setattr(server, "MAX_PAUSED", 0)
    expect(page.locator("#log")).to_be_hidden()
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#moment")).to_have_text("Too many pages are paused")


def test_a_problem_is_loud_and_all_text_stays_text(page, stage, site):
    labels = [MARKUP, "$offset", "__proto__"]
    recorder = {
        "path": f"/data/{MARKUP}",
        "bytes": 5_000_000,
        "free_bytes": 0,
        "problem": f"The disk is full. {MARKUP}",
    }
    services = {"recorder": recorder, MARKUP: {"state": "down"}}
    marker = Message("marker", {"label": MARKUP})
    stage.play(status(labels, services=services, notes=[MARKUP], source=MARKUP), decision(), marker, *data(3))
    page.goto(site.url)
    expect(page.locator("#problems")).to_contain_text(f"recorder: The disk is full. {MARKUP}")
    expect(page.locator("#health")).to_contain_text("Written5 MBFree disk0 B")
    click(page, electrodes(page, 3)[MARKUP])
    expect(page.locator("#detail .title")).to_have_text(f"Electrode {MARKUP}")
    see(page, "#signal", YELLOW)
    assert page.locator("img").count() == 0
    stage.play(status(labels), decision())
    expect(page.locator("#problems")).to_be_hidden()


def test_any_number_of_channels_fits_any_screen(page, stage, site):
    page.goto(site.url)
    for channels, width, height in [(1, 390, 800), (1024, 1920, 1080), (40, 1280, 640)]:
        page.set_viewport_size({"width": width, "height": height})
        labels = [f"electrode {index}" for index in range(channels)]
        positions = [(index % 32, index // 32, 0) if index % 50 else None for index in range(channels)]
        run = str(channels)
        stage.play(status(labels, run=run, positions_mm=positions), decision(run=run), *data(channels))
        expect(page.locator("#source")).to_contain_text(f" {channels} channel")
        see(page, "#traces", TRACE)
        see(page, "#timeline", BLUE)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert width < 1100 or page.evaluate("document.documentElement.scrollHeight") <= height


def test_a_page_asks_for_the_token_keeps_it_and_asks_again_when_it_changes(page, stage):
    page.excused += ["401", "net::ERR_"]
    stage.play(status(), decision())
    with monitoring(stage.endpoint, "127.0.0.2:0") as site:
        page.goto(site.url)
        for token in ("not the token", site.token):
            assert page.locator("#state").count() == 0
            with page.expect_navigation():
                page.get_by_label("token").fill(token)
                page.get_by_role("button").click()
        expect(page.locator("#state")).to_have_text("REST")
        assert page.url == site.url
    expect(page.locator("#state")).to_have_text("STALE")
    with monitoring(stage.endpoint, f"127.0.0.2:{site.port}"):
        expect(page.get_by_label("token")).to_be_visible()


@pytest.mark.parametrize("direction_deg", [30, 250])
def test_the_arrow_points_the_way_that_the_wave_travels(page, stage, site, direction_deg):
    labels, positions = list("abcdefghi"), [(x, y, 0) for y in range(3) for x in range(3)]
    values = {"direction": np.radians(direction_deg), "speed": 0.2, "directionality": 0.9}
    wave = Message("wave", {f"array_{name}": np.array([value]) for name, value in values.items()})
    phase = Message("phase", {"lag": np.zeros((9, 9), np.float32), "lead": np.zeros(9, np.float32)})
    describe = {"phase": {"labels": labels, "arrays": ["array"], "step_s": 30}}
    stage.play(status(labels, positions_mm=positions, describe=describe), decision(), wave, phase)
    page.goto(site.url)
    centre = electrodes(page, 9)["e"]
    see(page, "#array", WHITE, 300)
    points = painted(page, "#array", WHITE)
    x, y = np.mean(points, axis=0) - centre  # the head outweighs the tail
    assert np.degrees(np.arctan2(-y, x)) % 360 == pytest.approx(direction_deg, abs=25)
