"""Read the page as a person does: by what is painted, and by pointing."""

import base64
import io

import numpy as np
from matplotlib.image import imread

from tests.support import wait_for

_HINTS = """(canvas) => {
  const [{ left, top, width, height }, found] = [canvas.getBoundingClientRect(), {}];
  for (let y = 0; y < height; y += 4) {
    for (let x = 0; x < width; x += 4) {
      canvas.dispatchEvent(new PointerEvent("pointermove", { clientX: left + x, clientY: top + y }));
      if (canvas.title) (found[canvas.title] ??= []).push([x, y]);
    }
  }
  const middle = (all) => [0, 1].map((k) => all.reduce((sum, point) => sum + point[k], 0) / all.length);
  return Object.fromEntries(Object.entries(found).map(([hint, points]) => [hint, middle(points)]));
}"""
PANEL, BLUE, ORANGE, YELLOW = "#151b23", "#56b4e9", "#f0a820", "#f0e442"
TRACE, LAGGING, WHITE, PINK = "#9fcdea", "#7db8e3", "#ffffff", "#e49cc6"


def until(page, condition):
    """Reading a canvas is costly, so it is not done often."""
    return wait_for(lambda: condition() or page.wait_for_timeout(500), 150)


def painted(page, panel, colour):
    """The (x, y) of the pixels that the colour covers by half or more, as a thin line's edge does."""
    picture = page.locator(f"{panel} canvas").evaluate("(canvas) => canvas.toDataURL()")
    pixels = 255 * imread(io.BytesIO(base64.b64decode(picture.partition(",")[2])))[..., :3]
    ground, wanted = (np.array(list(bytes.fromhex(text[1:])), float) for text in (PANEL, colour))
    pixels, wanted = pixels - ground, wanted - ground
    cover = pixels @ wanted / (wanted @ wanted)
    stray = np.abs(pixels - cover[..., None] * wanted).max(axis=-1)
    return np.argwhere((cover > 0.48) & (stray < 6))[:, ::-1]


def see(page, panel, colour, pixels=10):
    try:
        until(page, lambda: len(painted(page, panel, colour)) >= pixels)
    except AssertionError:
        raise AssertionError(f"{panel} never showed {colour}: {page.inner_text('#health')}") from None


def hints(page):
    """Each text that pointing at the array shows, with the middle of where it does."""
    return page.locator("#array canvas").evaluate(_HINTS)


def electrodes(page, count):
    """Where each electrode is drawn, once there are `count`."""

    def places():
        found = {hint.split(" · ")[0]: place for hint, place in hints(page).items()}
        return len(found) == count and found

    return until(page, places)


def click(page, place):
    page.locator("#array canvas").click(position=dict(zip("xy", place, strict=True)))
