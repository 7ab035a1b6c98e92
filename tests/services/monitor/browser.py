"""Browsers for the tests and the benchmarks: a real one, and one that stalls."""

import contextlib
import json
import shutil
import socket

from playwright.sync_api import sync_playwright

from rtlfp_services.monitor.server import PATIENCE_S
from tests.support import in_thread

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ("background-networking", "component-update", "sync", "quic", "gpu")
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        flags = [f"--disable-{feature}" for feature in QUIET]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@contextlib.contextmanager
def deaf_socket(port, **choice):
    """Ask for a thousand large frames, and read none."""
    request = json.dumps({"panels": ["lags", "traces"]} | choice).encode()
    headers = "".join(f"{name}: {value}\r\n" for name, value in UPGRADE.items())
    with socket.create_connection(("127.0.0.1", port)) as client:
        client.sendall(f"GET /live HTTP/1.1\r\nHost: 127.0.0.1\r\n{headers}\r\n".encode())
        assert b" 101 " in client.recv(4096)
        client.sendall(1000 * (bytes([0x81, 0x80 + len(request), 0, 0, 0, 0]) + request))
        yield


def stalled_browser(port):
    """Keep a deaf socket open, and open another about when the monitor drops it."""

    def stall(closing):
        while not closing.is_set():
            with contextlib.suppress(ConnectionError), deaf_socket(port):
                closing.wait(1.2 * PATIENCE_S)
            closing.wait(0.1)

    return in_thread(stall)
