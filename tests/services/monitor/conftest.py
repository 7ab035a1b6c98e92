import contextlib
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from rtlfp_services.monitor.site import CONTROL_TOKEN_VARIABLE, TOKEN_VARIABLE
from tests.services.monitor.browser import CHROMIUM, chromium
from tests.services.monitor.stage import Stage, StagedControl, monitoring

PATIENCE_MS = 120_000


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    for variable in (TOKEN_VARIABLE, CONTROL_TOKEN_VARIABLE):
        monkeypatch.delenv(variable, raising=False)


@pytest.fixture
def stage():
    with contextlib.closing(Stage()) as stage:
        yield stage


@pytest.fixture
def site(stage):
    with monitoring(stage.endpoint) as site:
        yield site


@pytest.fixture
def control():
    return StagedControl()


@pytest.fixture
def steered(stage, control):
    """The site of a monitor with controls."""
    with monitoring(stage.endpoint, control=control) as site:
        yield site


@pytest.fixture(scope="module")  # Playwright keeps an event loop running, which would break asyncio tests
def browser():
    if not CHROMIUM:
        pytest.skip("chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """A page that must reach no other host, and log no error but those in `page.excused`."""
    page, errors, urls = browser.new_page(viewport={"width": 1366, "height": 680}), [], []
    page.set_default_timeout(PATIENCE_MS)
    page.excused = []
    page.on("console", lambda entry: errors.append(entry.text))
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("request", lambda request: urls.append(request.url))
    page.on("websocket", lambda socket: urls.append(socket.url))
    yield page
    logged, home = list(errors), urlsplit(page.url).netloc
    page.context.close()
    assert [error for error in logged if not any(text in error for text in page.excused)] == []
    assert {urlsplit(url).netloc for url in urls} == {home}
