"""Who gets an answer, and where the monitor agrees to listen."""

import contextlib
import re
import socket
import subprocess

import pytest

from rtlfp.errors import InputError
from rtlfp_services.monitor import site as sites
from rtlfp_services.monitor.site import TOKEN_VARIABLE, Site, choose_site
from tests.services.monitor.browser import UPGRADE
from tests.services.monitor.stage import decision, get, monitoring, status
from tests.support import free_endpoint, rtlfp, running, wait_for

PATHS = ("/", "/main.js", "/metrics", "/health", "/live", "/absent")


def test_another_web_site_cannot_read_a_local_monitor(site):
    for host in ("127.0.0.1", "localhost:9000", f"[::1]:{site.port}"):  # a tunnel may change the port
        assert get(site, "/live", Host=host, Origin=f"http://{host}", **UPGRADE).status == 101
    for path in PATHS:
        for host in ("rebound.example", "127.0.0.1.example", "localhost@example", ""):
            assert get(site, path, Host=host, **UPGRADE).status == 403
        for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
            assert get(site, path, Origin=origin, **UPGRADE).status == 403


def test_it_is_read_only_and_serves_its_own_files_alone(site):
    assert {get(site, path, method).status for path in PATHS for method in ("POST", "PUT", "DELETE")} == {405}
    assert {get(site, path).status for path in ("/../site.py", "/..%2Fsite.py", "/site.py")} == {404}
    script = get(site, "/main.js")
    assert script.getheader("Content-Type").startswith("text/javascript")
    assert "default-src 'self'" in script.getheader("Content-Security-Policy")


def test_a_malformed_request_leaves_no_traceback(site, caplog):
    with socket.create_connection((site.host, site.port)) as client:
        client.sendall(b"GET / HTTP/1.1\r\nno header\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert get(site, "/").status == 200
    assert not caplog.records


def test_a_client_with_the_wrong_token_gets_nothing(stage):
    stage.play(status(source="lsl:private"), decision())
    with monitoring(stage.endpoint, "127.0.0.2:0") as site:
        right = {"Authorization": f"Bearer {site.token}"}
        wait_for(lambda: "lsl:private" in get(site, "/metrics", **right).text)
        for wrong in ("", site.token[:-1], site.token + "x", "%C3%A9"):
            offers = {"Authorization": f"Bearer {wrong}é", "Cookie": f"rtlfp-{site.port}={wrong}"}
            for path in PATHS:
                for headers in ({}, {"Authorization": f"Bearer {wrong}"}, offers):
                    answer = get(site, f"{path}?token={wrong}", **headers, **UPGRADE)
                    assert (answer.status, answer.getheader("Set-Cookie")) == (401, None)
                    assert "private" not in answer.text and site.token not in answer.text

        cookie = get(site, f"/?token={site.token}").getheader("Set-Cookie")
        assert "HttpOnly" in cookie and site.token not in cookie
        admitted = {"Cookie": cookie.partition(";")[0], "Host": "rig.lab.example"} | UPGRADE
        assert get(site, "/live", **admitted).status == 101
        assert get(site, "/live", Origin="http://other.example", **admitted).status == 403


def test_a_token_in_the_environment_holds_on_loopback_too_and_is_not_printed(monkeypatch):
    assert choose_site("0").token == ""
    assert choose_site("127.0.0.2:0").token != choose_site("127.0.0.2:0").token
    monkeypatch.setenv(TOKEN_VARIABLE, " the-lab's-own-token\r\n")
    site = choose_site("0")
    assert site.token == "the-lab's-own-token"
    assert site.token not in site.token_notice() + repr(site)
    monkeypatch.setenv(TOKEN_VARIABLE, "short")
    with pytest.raises(InputError, match="12 to 512"):
        choose_site("0")


def test_a_run_prints_its_token_and_neither_publishes_nor_records_it(tmp_path):
    endpoint, log, recording = free_endpoint(), tmp_path / "log", tmp_path / "run.xdf"
    options = ("--only", "state", "--record", recording, "--record-topics", "status", "--publish", endpoint)
    with (
        log.open("w") as errors,
        running("run", "sim:rest,channels=4", *options, "--monitor", "127.0.0.2:0", stderr=errors),
    ):
        wait_for(lambda: "The monitor is at" in log.read_text(), 150)
        port, token = re.search(r"http://127.0.0.2:(\d+)/\?token=(\S+)", log.read_text()).groups()
        site = Site("127.0.0.2", int(port))
        assert get(site, "/health").status == 401
        running_monitor = 'rtlfp_service_up{service="monitor"} 1'
        wait_for(lambda: running_monitor in get(site, "/metrics", Authorization=f"Bearer {token}").text)
        published = rtlfp("watch", endpoint, "--only", "status", "--json", "--count", 1).stdout
    assert "The monitor is at" in published and token not in published
    assert token.encode() not in recording.read_bytes()


@pytest.mark.parametrize(
    "address", ["", "http", "-1", "65536", "80 80", "127.0.0.1", "127.0.0.1:", "::1:80", "²"]
)
def test_an_address_that_makes_no_sense_is_refused(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        choose_site(address)


def test_a_taken_port_is_passed_over_if_it_is_the_default_and_refused_if_it_was_named(monkeypatch):
    with contextlib.closing(choose_site("localhost:0").listen()) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(sites, "DEFAULT_PORT", port)
        assert choose_site(None).port != port
        for command in (["demo", "--no-browser"], ["run", "sim:utah"], ["monitor", free_endpoint()]):
            done = rtlfp(*command, "--monitor", port, code=2, stdin=subprocess.DEVNULL)
            assert f"port {port} is in use" in done.stderr
    assert choose_site(None).port == port


def test_an_endpoint_that_makes_no_sense_is_refused():
    assert "Write it like tcp://" in rtlfp("monitor", "5555", "--monitor", 0, code=2).stderr
