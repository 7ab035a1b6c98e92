import contextlib
import math
import socket
import time

import psutil
import pytest
from click.testing import CliRunner

from rtlfp import Control, InputError, limits, load_settings, open_recording
from rtlfp.cli.control import control as command_line
from tests.services.control.rig import RawClient, await_phase, request, steered
from tests.support import in_thread, wait_for


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with steered(tmp_path_factory.mktemp("control")) as live:
        yield live


@pytest.fixture
def control(live):
    with Control(live.address, timeout=30) as control:
        yield control


@pytest.fixture
def raw(live):
    with contextlib.closing(RawClient(live.address)) as raw:
        yield raw


def typed(live, *words):
    done = CliRunner().invoke(
        command_line, [*words, "--to", live.address.rpartition(":")[2], "--timeout", "30"]
    )
    if done.exception and not isinstance(done.exception, SystemExit):
        raise done.exception
    return done


def applied_since(live, control, start):
    """What the `control` topic says was applied after the answer `start`."""
    control.note(end := f"end {time.monotonic()}")
    live.until("control", lambda message: message.get("text") == end)
    messages = [message for message in live.messages if message.topic == "control"]
    first = max(at for at, message in enumerate(messages) if message.get("text") == start["text"])
    return messages[first + 1 : -1]


def test_a_hold_acts_from_its_sample(live, control):
    live.until("state", lambda state: state["state"] != "unknown")
    first = control.hold()["sample"]
    assert control.status()["held"] and control.hold()["sample"] == first
    live.until("state", lambda state: state["sample"] > first + 100)
    last = control.release()["sample"]
    live.until("state", lambda state: state["sample"] > last and state["state"] != "unknown")
    assert {one["state"] for one in live.decisions() if first <= one["sample"] < last} == {"unknown"}


def test_the_command_line_steers_and_shows_what_stands(live, control):
    label = live.until("status")["labels"][2]
    text = "<b>chair</b> \x1b[2J {time} $(x) µ"
    for words in (["caution", "2"], ["exclude", label], ["baseline"], ["record", "one"], ["note", text]):
        assert "from sample" in typed(live, *words).output
    shown = typed(live, "status").output
    assert label in shown and "one.xdf" in shown
    standing = {key: control.status()[key] for key in ("held", "excluded", "caution", "recording")}
    assert standing == {
        "held": False,
        "excluded": [label],
        "caution": 2,
        "recording": str(live.folder / "one.xdf"),
    }
    assert live.until("control", lambda message: message["command"] == "note")["text"] == text
    live.until("status", lambda status: standing.items() <= status["control"].items())
    with pytest.raises(InputError, match="Use rotate"):
        control.record()
    assert control.rotate()["path"].startswith(str(live.folder / "recording-"))
    for words in (["stop"], ["include", label], ["caution", "1"]):
        assert "from sample" in typed(live, *words).output
    assert not (control.status()["recording"] or control.status()["excluded"])


def test_a_bad_command_says_why_and_changes_nothing(live, control, raw):
    (live.folder / "plain.toml").write_text("version = 2")
    (live.folder / "torn.toml").write_text("[switch")
    (live.folder / "huge.toml").write_text("#" * (limits.MAX_CALIBRATION_BYTES + 1))
    start = control.note("before the bad ones")
    for command, arguments, cause in [
        ("relase", {}, "Did you mean 'release'"),
        ("mark", {"label": "go"}, "no command"),
        ("hold", {"sample": 3}, "no argument 'sample'"),
        ("caution", {}, "missing"),
        ("caution", {"value": "2"}, "Expected float"),
        ("caution", {"value": math.nan}, "finite"),
        ("caution", {"value": 9}, "4"),
        ("caution", {"value": [2]}, "not understood"),
        ("caution", {"value": 2, "switch": "arm"}, "switches.arm"),
        ("exclude", {"channel": "nowhere"}, "No channel matches"),
        ("note", {"text": "x" * 2000}, "length"),
        ("note", {"text": "x" * 10**5}, "over the limit"),
        ("note", {"text": "\udc80"}, "Unicode"),
        ("load", {"file": "../service.toml"}, "outside"),
        ("load", {"file": "plian.toml"}, "Did you mean 'plain.toml'"),
        ("load", {"file": "plain.toml"}, "no model"),
        ("load", {"file": "torn.toml"}, "not valid TOML"),
        ("load", {"file": "huge.toml"}, "over the limit"),
        ("record", {"file": live.folder.parent / "out.xdf"}, "outside"),
        ("rotate", {}, "Nothing is being recorded"),
        ("stop", {}, "Nothing is being recorded"),
        ("calibrate", {"trials": 1}, ">= 2"),
        ("accept", {}, "No calibration is ready"),
        ("cancel", {}, "no calibration"),
    ]:
        with pytest.raises(InputError, match=cause):
            control.send(command, **arguments)
    for frame in (b"", b"hold", b"command \xc1", b"command \x90", request("hold")[:-1], request(7)):
        assert "not understood" in raw.ask(frame)["error"]
    assert "too late" in raw.ask(request("hold", until=raw.ask(request("status"))["clock"]))["error"]
    assert applied_since(live, control, start) == []


def test_an_http_request_is_no_command(live, control):
    """A web page may post any body to a port of this machine. This one would be whole ZMTP 1.0 frames."""
    start, frame = control.note("before the post"), request("hold")
    head = b"POST / HTTP/1.1\r\nHost: 127.0.0.1\r\nX: ".ljust(ord("P") + 1 - 4, b"x") + b"\r\n\r\n"
    with socket.create_connection(("127.0.0.1", int(live.address.rpartition(":")[2])), 30) as page:
        page.sendall(head + bytes([len(frame) + 1, 0]) + frame)
        with contextlib.suppress(ConnectionError):
            while received := page.recv(4096):
                assert b"answer" not in received
    assert applied_since(live, control, start) == []


def test_a_flood_is_refused_and_a_hold_gets_through(live, control, raw):
    start, answers = control.note("before the flood"), []

    def flood(done):
        while not done.is_set():
            for _ in range(500):
                raw.socket.send(request("note", text="flood"))
            answers.extend(raw.answer() for _ in range(500))

    began = time.monotonic()
    with in_thread(flood):
        wait_for(lambda: any("error" in answer for answer in answers))
        for _ in range(3):
            assert control.hold()["sample"]
    taken = sum("answer" in answer for answer in answers)
    assert 100 <= taken <= 100 + limits.MAX_COMMANDS_PER_S * (time.monotonic() - began)
    assert any("More than 250 commands a second" in answer.get("error", "") for answer in answers)
    wait_for(lambda: "answer" in raw.ask(request("release")))
    time.sleep(0.1)  # in which the limit makes room again
    commands = [message["command"] for message in applied_since(live, control, start)]
    assert (commands.count("note"), commands.count("hold")) == (taken, 1)


@pytest.mark.parametrize("name", ["control", "loop"])
def test_a_command_that_timed_out_is_not_applied_later(live, control, name):
    start = control.note(f"before pausing {name}")
    paused = psutil.Process(live.until("status")["services"][name]["pid"])
    with Control(live.address, timeout=30) as hasty:
        hasty.status()
        hasty._timeout_s = 0.3
        paused.suspend()
        try:
            with pytest.raises(InputError, match="No answer"):
                hasty.caution(3)
        finally:
            paused.resume()
    assert applied_since(live, control, start) == []


def test_a_calibration_follows_the_task_and_acts_only_once_accepted(live, control):
    path = control.record("task.xdf")["path"]
    done = typed(live, "calibrate", "--trials", "3")
    assert "3 of 3" in done.output and "cross-validated" in done.output and "not in use yet" in done.output
    status = control.status()
    assert status["recording"] == path and not status["calibration"]
    state = status["calibrating"]
    assert state["figures"]["accuracy"] > 0.6 and "only" in " ".join(state["warnings"])
    live.until("status", lambda status: status["services"]["control"]["calibration"]["phase"] == "ready")
    answer = control.accept()
    assert answer["name"] == state["file"] and "input.mains_hz" in answer["later"]
    assert load_settings(live.folder / state["file"]).switch.model.parts
    live.until("status", lambda status: status["control"]["calibration"] == state["file"])
    assert control.status()["calibrating"]["phase"] == "idle" and control.stop()
    assert control.load(state["file"])["name"] == state["file"]


def test_a_cued_calibration_records_its_cues_and_can_be_cancelled(live, control):
    before = control.status()["calibration"]
    control.calibrate(markers="", rest_s=0.2, trials=2, move_s=0.5, pause_s=1)
    path = control.status()["recording"]
    for refused in (control.calibrate, control.stop, control.accept):
        with pytest.raises(InputError, match="calibration"):
            refused()
    assert await_phase(control, "fitting")["trial"] == 2
    parent = psutil.Process(live.until("status")["services"]["control"]["pid"])
    fitter = wait_for(parent.children)[0]
    control.cancel()
    wait_for(lambda: not fitter.is_running())
    status = control.status()
    assert (status["calibrating"]["phase"], status["recording"], status["calibration"]) == (
        "idle",
        None,
        before,
    )
    live.until("status", lambda status: path in status["services"]["recorder"]["closed"])
    assert [one.duration_s for one in open_recording(path).markers if one.label == "cue.move"] == [0.5, 0.5]


def test_a_calibration_that_fails_says_why(live, control):
    with pytest.raises(InputError, match=r"too little.*The data are in calibration-.*xdf"):
        typed(
            live,
            "calibrate",
            "--move",
            "",
            "--rest",
            "2",
            "--trials",
            "2",
            "--duration",
            "0.5",
            "--pause",
            "1",
        )
    assert not control.status()["recording"]


def test_the_endpoint_and_a_hold_outlive_the_loop(live, control):
    control.hold()
    status = live.until("status")
    psutil.Process(status["services"]["loop"]["pid"]).kill()
    live.until("status", lambda now: now["run"] != status["run"])
    live.all_running()
    assert control.status()["held"] and control.release()
