"""Go through the tutorial in Chromium, and take the monitor's pictures: `python -m docs.draw_monitor`.

The commands are those of tutorial.md, on free ports. It needs the `test` extra and an idle machine.
"""

import contextlib
import io
import re
import shlex
import subprocess
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, expect

from tests.services.monitor.browser import chromium
from tests.support import free_endpoint, free_port, rtlfp, running, wait_for

DOCS = Path(__file__).parent
COLOURS, PATIENCE_S = 128, 600


def tutorial_commands() -> list[list[str]]:
    """Each line of its shell blocks, without the `rtlfp`."""
    lines = re.findall(r"^rtlfp (.*)", (DOCS / "tutorial.md").read_text("utf-8"), re.MULTILINE)
    return [shlex.split(line) for line in lines]


def save(page: Page, name: str, *parts: str) -> None:
    """The rectangle around the parts of the page."""
    boxes = [box for part in parts if (box := page.locator(part).bounding_box())]
    left, top = (min(box[axis] for box in boxes) for axis in "xy")
    right, bottom = (
        max(box["x"] + box["width"] for box in boxes),
        max(box["y"] + box["height"] for box in boxes),
    )
    expect(page.locator(".silent, [data-stale]")).to_have_count(0)
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB").crop((left, top, right, bottom))
    (path := DOCS / f"{name}.png").parent.mkdir(exist_ok=True)
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def press(page: Page, name: str) -> None:
    page.get_by_role("button", name=name, exact=True).click()


def await_change(page: Page, *states: str) -> None:
    for state in states:
        page.wait_for_function(
            f"() => document.getElementById('state').textContent === '{state}'", polling=50
        )


def operate(page: Page, commands: list[list[str]]) -> None:
    """Steps 2 to 5."""
    expect(page.locator("#state")).to_have_text("MOVE")
    page.select_option("#electrode", label="88")
    expect(page.locator("#plot canvas")).to_have_attribute("data-drawn", "beta")
    expect(page.locator("#links .legend")).not_to_be_empty()
    save(page, "tutorial/electrode", "#array", "#detail")
    press(page, "Exclude 88")
    page.select_option("#electrode", label="45")

    press(page, "Calibrate…")
    press(page, "Start")
    expect(page.locator("#result")).to_be_visible()
    save(page, "tutorial/calibration", "#calibration")
    await_change(page, "MOVE", "REST")
    press(page, "Accept")
    expect(page.locator("#source")).to_contain_text("·  calibrated")

    page.get_by_label("Name of the recording").fill("block1")
    press(page, "Record")
    page.wait_for_timeout(16_000)
    for command in commands:
        if "release" in command:
            expect(page.locator("#standing")).to_contain_text("block2")
            save(page, "tutorial/held", "header", "#timeline")
        rtlfp(*command)
        page.wait_for_timeout(2000)

    page.wait_for_timeout(12_000)
    press(page, "Pause")
    page.wait_for_timeout(8000)
    save(page, "tutorial/paused", "#switch", "#timeline")
    press(page, "Back to now")
    page.set_viewport_size({"width": 1600, "height": 900})
    page.wait_for_timeout(20_000)
    await_change(page, "REST", "MOVE")
    save(page, "monitor", "body")


def main() -> None:
    ports = {"8765": str(free_port()), "5556": str(free_port())}
    start, *later = ([ports.get(word, word) for word in command] for command in tutorial_commands())
    expect.set_options(timeout=1000 * PATIENCE_S)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        log = Path("log")
        with (
            log.open("w") as errors,
            running(*start, "--publish", free_endpoint(), stdout=subprocess.DEVNULL, stderr=errors),
            chromium() as browser,
        ):
            wait_for(lambda: "The monitor is at" in log.read_text(), PATIENCE_S)
            page = browser.new_page(viewport={"width": 1366, "height": 720}, bypass_csp=True)
            page.set_default_timeout(1000 * PATIENCE_S)
            page.goto(re.findall(r"http\S+#control=\S+", log.read_text())[0])
            operate(page, [command for command in later if command[0] == "control"])
        for command in later:
            if command[0] != "control":
                print(rtlfp(*command).stdout)


if __name__ == "__main__":
    main()
