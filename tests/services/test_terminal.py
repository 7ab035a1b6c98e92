"""What `run`, `watch` and `info` print."""

import contextlib
import json
import os
import pty
import re

from tests.services.live import service
from tests.support import free_endpoint, rtlfp, running

SHORT = ("run", "sim:rest,channels=4", "--only", "state", "--seconds", "1.5")


def test_a_piped_run_logs_plain_lines_and_ends_after_its_seconds():
    done = rtlfp(*SHORT, "--publish", free_endpoint())
    assert "\x1b" not in done.stdout + done.stderr
    assert re.match(r"\d\d:\d\d:\d\d state: unknown", done.stdout)
    assert "the source has ended" in done.stdout.splitlines()[-1]
    assert done.stderr.count("taken as rest") == 1


def test_a_run_on_a_terminal_redraws_a_panel():
    ours, theirs = pty.openpty()
    shown, options = b"", {"stdout": theirs, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with running(*SHORT, "--publish", free_endpoint(), **options) as process:
        os.close(theirs)
        with contextlib.suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
            while chunk := terminal.read(4096):
                shown += chunk
        assert process.wait() == 0, shown.decode(errors="replace")[-1500:]
    assert b"UNKNOWN" in shown and b"\x1b[1A" in shown and b"1000 Hz" in shown


def test_a_run_whose_output_nobody_reads_still_ends():
    unread, full = os.pipe()
    os.set_blocking(full, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(full, bytes(4096))
    os.set_blocking(full, True)
    with running(*SHORT, "--publish", free_endpoint(), stdout=full, stderr=full) as process:
        assert process.wait(150) == 0
    os.close(unread), os.close(full)


def test_watch_prints_the_state_and_whole_messages(tmp_path):
    with service(tmp_path, "sim:rest,channels=4", "--only", "state,envelope") as live:
        status = live.all_running()
        assert rtlfp("watch", live.endpoint, "--count", 1).stdout.startswith("state sample=")
        lines = rtlfp(
            "watch", live.endpoint, "--only", "envelope", "--json", "--count", 2
        ).stdout.splitlines()
    first, second = map(json.loads, lines)
    assert (first["topic"], len(first["amplitude"]), second["seq"] - first["seq"]) == ("envelope", 4, 1)
    assert status["labels"] == ["1", "2", "3", "4"] and status["delays_s"]["envelope"] == 0.06


def test_info_describes_a_recording(gripforce):
    facts = json.loads(rtlfp("info", gripforce, "--json").stdout)
    assert (facts["rate"], facts["samples"], facts["events"], len(facts["channels"])) == (
        1000,
        19_001,
        {},
        10,
    )
    assert re.search(r"other channels +MOV_RIGHT", rtlfp("info", gripforce).stdout)
