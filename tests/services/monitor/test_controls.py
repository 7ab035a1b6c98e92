"""Who may command, and the controls in a browser, on staged messages."""

import json
import re
import time

import pytest
from playwright.sync_api import expect

from rtlfp.errors import InputError
from rtlfp.model.message import Message
from rtlfp_services.monitor.site import (
    CONTROL_TOKEN_VARIABLE,
    TOKEN_VARIABLE,
    choose_site,
    with_control_token,
)
from tests.services.monitor.stage import decision, get, monitoring, status
from tests.services.monitor.test_page import MARKUP
from tests.support import wait_for

DEFAULTS = {"rest_s": 60, "trials": 20, "move_s": 2, "pause_s": 4, "markers": None, "false_per_min": 1}
FROM_ELSEWHERE = """async ([url, token]) => {
  const body = JSON.stringify({ command: "hold", seen: 0 });
  const ways = [{ mode: "no-cors" }, { headers: { "Control-Token": token } }];
  await Promise.allSettled(ways.map((way) => fetch(`${url}command`, { method: "POST", body, ...way })));
  const frame = Object.assign(document.createElement("iframe"), { src: `${url}#control=${token}` });
  await new Promise((loaded) => (document.body.appendChild(frame).onload = loaded));
}"""


def post(site, command="release", age_s=0, body=None, **changes):
    """As the page sends it, but for the changes. A header that is None is left out."""
    body = body or json.dumps({"command": command, "seen": time.monotonic() - age_s})
    headers = {"Origin": site.url.rstrip("/"), "Control_Token": site.control_token} | changes
    return get(site, "/command", "POST", body, **{k: v for k, v in headers.items() if v is not None})


def test_a_command_needs_the_token_and_the_same_origin(steered, control):
    token, rebound = steered.control_token, f"rebound.example:{steered.port}"
    refused = [
        *({"Control_Token": wrong} for wrong in (None, "", token[:-1], token + "x", "é")),
        {"Control_Token": None, "Authorization": f"Bearer {token}", "Cookie": f"control={token}"},
        *({"Origin": other} for other in (None, "null", "http://other.example", "http://127.0.0.1:1")),
        {"Sec_Fetch_Site": "same-site"},
        {"Host": rebound, "Origin": f"http://{rebound}"},
    ]
    assert {post(steered, **changes).status for changes in refused} == {403}
    assert get(steered, "/command?command=release", Control_Token=token).status == 404
    assert control.taken == []
    assert json.loads(post(steered).text)["sample"] == 61_000 and control.taken == [("release", {})]


def test_the_right_to_look_is_not_the_right_to_command(stage, site, control):
    assert post(site).status == 405
    with monitoring(stage.endpoint, "127.0.0.2:0", control) as guarded:
        looking = {"Authorization": f"Bearer {guarded.token}"}
        assert post(guarded).status == 401
        assert post(guarded, Control_Token=guarded.token, **looking).status == 403
        assert control.taken == []
        assert post(guarded, **looking).status == 200


def test_only_a_hold_is_passed_on_late_and_nonsense_never(steered, control, caplog):
    assert "out of date" in post(steered, "release", age_s=5).text
    for body in ("{", "[]", '{"command": 1, "seen": 0}', "[" * 10_000, b'{"command": "\xff"}', "x" * 100_000):
        assert post(steered, body=body).status in (400, 413)
    assert post(steered, "hold", age_s=5).status == 200
    assert control.taken == [("hold", {})] and not caplog.records


def test_a_control_token_from_the_environment_is_in_no_link(monkeypatch):
    made = with_control_token(choose_site("0"))
    assert f"{made.url}#control={made.control_token}" in made.token_notice()
    monkeypatch.setenv(CONTROL_TOKEN_VARIABLE, "the-operators-own")
    site = with_control_token(choose_site("0"))
    assert site.control_token == "the-operators-own"
    assert site.control_token not in site.token_notice() + site.control_fragment + repr(site)
    monkeypatch.setenv(TOKEN_VARIABLE, "the-operators-own")
    with pytest.raises(InputError, match="a viewer could command"):
        with_control_token(choose_site("0"))


def test_another_page_in_the_operators_browser_can_neither_command_nor_frame(browser, site, steered, control):
    """It is even given the token."""
    with browser.new_context() as context:
        own, other = context.new_page(), context.new_page()
        own.goto(steered.url + steered.control_fragment)
        expect(own.locator("#hold")).to_be_visible()
        assert own.url == steered.url and context.cookies() == []
        other.route("**/other", lambda route: route.fulfill(body="<p>", content_type="text/html"))
        other.goto(f"{site.url}other")
        other.evaluate(FROM_ELSEWHERE, [steered.url, steered.control_token])
        assert other.frames[1].locator("#hold").count() == 0 and control.taken == []
        other.goto(f"{steered.url}#control=rubbish")  # a link from anywhere must not lock the operator out
        expect(other.locator("#hold")).to_be_visible()
        own.click("#hold")
        expect(own.locator("#answer")).to_contain_text("Held")


def test_a_page_is_read_only_until_it_has_the_token_and_then_sends_each_command(
    page, stage, steered, control
):
    standing = {"held": True, "excluded": ["2"], "caution": 2.0, "recording": f"/data/{MARKUP}"}
    stage.play(status(control=standing, states={"state": {}, "state.arm": {}}), decision())
    page.goto(steered.url)
    expect(page.locator("#standing")).to_have_text(f"HELDexcluded 2caution 2● {MARKUP}")
    for token, shown in [("a guess", "not this session's token"), (steered.control_token, "HOLD")]:
        assert not page.locator("#hold").is_visible()
        page.get_by_label("Control token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_text(shown, exact=shown == "HOLD")).to_be_visible()
    page.reload()

    def press(name, *sent):
        page.get_by_role("button", name=name, exact=True).click()
        assert wait_for(lambda: control.taken).pop() == sent

    press("Release", "release", {})
    expect(page.locator("#answer")).to_have_text("✓ Released: 0:01:01, sample 61000.")
    page.select_option("#electrode", label="2")
    press("Include 2", "include", {"channel": "2"})
    page.select_option("#switch-name", "arm")
    press("New baseline", "baseline", {"switch": "arm"})
    page.get_by_label("Caution").fill("0.5")
    press("Set", "caution", {"value": 0.5, "switch": "arm"})
    page.get_by_label("Calibration to load").fill("rig.toml")
    press("Load", "load", {"file": "rig.toml", "switch": "arm"})
    press("Next file", "rotate", {})
    page.dblclick("#stop")
    page.wait_for_timeout(500)
    assert control.taken == []
    press("Really stop?", "stop", {})

    page.excused.append("409")
    control.refusal = f"No. {MARKUP}"
    page.get_by_label("Note", exact=True).fill("chair")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_have_text(f"✗ note: No. {MARKUP}")
    control.refusal = ""
    press("Add", "note", {"text": "chair"})
    expect(page.get_by_label("Note", exact=True)).to_have_value("")
    assert page.evaluate("document.documentElement.scrollHeight") <= 680 and not page.locator("img").count()


def test_a_calibration_is_cued_on_the_page_and_can_be_discarded(page, stage, steered, control):
    def play(*more, **calibration):
        services = {"control": {"calibration": {"defaults": DEFAULTS} | calibration}}
        stage.play(status(services=services), *more)

    play(decision(), phase="idle")
    page.goto(steered.url + steered.control_fragment)
    page.click("#calibrate")
    page.get_by_label("Movements", exact=True).fill("5")
    page.get_by_role("button", name="Start").click()
    assert wait_for(lambda: control.taken).pop() == ("calibrate", DEFAULTS | {"trials": 5, "markers": ""})

    cue, moving = page.locator("#cue"), {"phase": "movements", "trial": 1, "trials": 5, "progress": 0.2}
    mark = Message("marker", {"label": "cue.move", "duration_s": 0.5})
    for script, text in [((decision(), mark), "Move now"), ((decision(),), "Keep still"), ((mark,), "Wait")]:
        play(*script, **moving)
        expect(cue).to_have_text(text)
    expect(page.locator("#calibration")).to_contain_text("Movement 1 of 5")

    play(decision(), phase="ready", file="new.toml", lines=[["accuracy", "0.55"]], warnings=[MARKUP])
    expect(page.locator("#result")).to_have_text(re.compile(rf"{re.escape(MARKUP)}\s*accuracy\s*0.55"))
    page.get_by_role("button", name="Discard").click()
    assert wait_for(lambda: control.taken) == [("cancel", {})]
