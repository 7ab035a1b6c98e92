"""The health route, the metrics, and browsers that misbehave."""

import asyncio
import contextlib
import json
import math

import aiohttp
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from rtlfp.model.message import Message
from rtlfp_services.monitor import listener, server
from rtlfp_services.monitor import store as store
from rtlfp_services.monitor.viewer import Viewer
from tests.services.monitor.browser import deaf_socket
from tests.services.monitor.stage import decision, get, status
from tests.support import wait_for


def wait_for_health(site, code, problem=""):
    def answer():
        response = get(site, "/health")
        return response.status == code and problem in response.text and json.loads(response.text)

    return wait_for(answer)


def scrape(site):
    families = text_string_to_metric_families(get(site, "/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_health_names_each_problem(stage, site):
    wait_for_health(site, 503, "no message from the service yet")
    cases = {
        "source: it is silent": [status(stalled=True), decision("unknown", timer=True)],
        "recorder: The disk is full": [
            status(services={"recorder": {"problem": "The disk is full"}}),
            decision(),
        ],
        "links: it is down": [status(services={"links": {"state": "down"}}), decision()],
        "service: the service is 2.0 s behind": [status(), decision("move", backlog_s=2.0)],
    }
    for problem, script in cases.items():
        stage.play(status(), decision("unknown", reason="warming up"))
        assert wait_for_health(site, 200, "unknown") == {"healthy": True, "state": "unknown", "problems": []}
        stage.play(*script)
        assert not wait_for_health(site, 503, problem)["healthy"]


@pytest.mark.parametrize(
    "noise",
    [b"state \xc1", decision("go"), decision(backlog_s=math.nan), status(health=[]), Message("envelope", {})],
    ids=["no msgpack", "no state", "no backlog", "uneven status", "empty envelope"],
)
def test_an_unreadable_message_is_a_problem_and_stops_nothing(stage, site, noise):
    stage.play(status(), noise, decision("move"))
    wait_for(lambda: wait_for_health(site, 503, "monitor: ")["state"] == "move")


def test_prometheus_reads_the_metrics_and_a_dead_service_does_not_look_well(stage, site, monkeypatch):
    source = 'lsl:"a\\b"\nrtlfp_healthy 7'
    recorder = {"bytes": 1000, "free_bytes": 5000, "restarts": 2}
    fields = {"gaps": 3, "skipped": {"phase": 4}, "health": ["ok", "flat", "ok"], "counters": {"lost": 6}}
    stage.play(status(source=source, services={"recorder": recorder}, **fields), decision("move"))
    expected = {
        ("rtlfp_healthy",): 1,
        ("rtlfp_state", "state", "move"): 1,
        ("rtlfp_state", "state", "rest"): 0,
        ("rtlfp_p_move", "state"): 0.25,
        ("rtlfp_run_info", "first", source): 1,
        ("rtlfp_gaps_total",): 3,
        ("rtlfp_source_events_total", "lost"): 6,
        ("rtlfp_skipped_windows_total", "phase"): 4,
        ("rtlfp_channels", "flat"): 1,
        ("rtlfp_compute_median_seconds",): 0.0001,
        ("rtlfp_service_up", "recorder"): 1,
        ("rtlfp_service_restarts_total", "recorder"): 2,
        ("rtlfp_disk_free_bytes",): 5000,
    }
    wait_for(lambda: scrape(site).items() >= expected.items())
    stage.play()
    monkeypatch.setattr(store, "_STATUS_S", 0.3)
    wait_for(lambda: ("rtlfp_service_up", "recorder") not in scrape(site))
    wait_for(
        lambda: scrape(site).items() >= {("rtlfp_healthy",): 0, ("rtlfp_state", "state", "stale"): 1}.items()
    )


async def ask(socket, **choice):
    await socket.send_json(choice)
    frame = await socket.receive_bytes()
    return json.loads(frame[4 : 4 + int.from_bytes(frame[:4], "little")])


async def test_a_monitor_that_is_held_up_drops_decisions_but_no_command(stage, site, monkeypatch):
    stage.play(status(), decision())
    async with aiohttp.ClientSession(site.url) as session, session.ws_connect("/live") as socket:
        while "status" not in await ask(socket):
            pass
        monkeypatch.setattr(listener, "_HELD_UP_S", -1)
        stage.play(
            decision(), Message("control", {"command": "load", "name": "a.toml", "switch_name": "arm"})
        )
        async with asyncio.timeout(60):
            while not (log := (await ask(socket)).get("log")):
                pass
        assert log[0][1] == "load a.toml (switch arm)"


async def test_nothing_is_queued_for_a_stalled_browser_and_it_is_dropped(stage, site, monkeypatch):
    """One browser freezes. Another asks for a quarter of a gigabyte and reads none of it."""
    labels = [str(index) for index in range(256)]
    phase = Message("phase", {"lag": np.zeros((256, 256), np.float32)})
    stage.play(status(labels, describe={"phase": {"labels": labels}}), decision(), phase)
    made, frame = [], Viewer.frame

    async def counted(viewer, choice, now):
        made.append(choice.electrode)
        return await frame(viewer, choice, now)

    monkeypatch.setattr(Viewer, "frame", counted)
    monkeypatch.setattr(server, "PATIENCE_S", 3)
    monkeypatch.setattr(server, "MAX_VIEWERS", 3)
    async with aiohttp.ClientSession(site.url) as session, contextlib.AsyncExitStack() as stack:
        good = await session.ws_connect("/live")
        while not (await ask(good, panels=["lags"]))["panels"].get("lags"):
            pass
        frozen = await session.ws_connect("/live")
        await ask(frozen, electrode="frozen")
        stack.enter_context(deaf_socket(site.port, electrode="deaf"))
        with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
            await session.ws_connect("/live")

        later = []
        while len(later) < 2:  # the places of both come free, and the good one is served meanwhile
            for socket in (good, *later):
                assert (await ask(socket))["run"] == "first"
            try:
                later.append(await session.ws_connect("/live"))
            except aiohttp.WSServerHandshakeError:
                await asyncio.sleep(0.1)
        assert made.count("frozen") == 1
        assert 0 < made.count("deaf") < 100  # what the sockets' own buffers hold
        for socket in (good, frozen, *later):
            await socket.close()


@pytest.mark.parametrize(
    "request_text", ["{", '{"band": -1}', '{"layer": "pid"}', "[" * 10_000, "x" * 100_000], ids=len
)
async def test_a_request_that_is_none_closes_only_its_own_socket(site, request_text, caplog):
    async with aiohttp.ClientSession(site.url) as session:
        async with session.ws_connect("/live") as socket:
            await socket.send_str(request_text)
            assert (await socket.receive()).type is not aiohttp.WSMsgType.BINARY
        async with session.ws_connect("/live") as socket:
            assert (await ask(socket))["switches"]["state"]["state"] == "stale"
    assert not caplog.records
