"""What stands in for Unix on Windows, as far as it runs anywhere. .ci/check-wine tries the rest."""

import asyncio
import os
import pty
import subprocess
import sys
import tempfile
from types import SimpleNamespace
from unittest import mock

import psutil
import pytest
import zmq

from rtlfp.cli import main
from rtlfp.errors import InputError
from rtlfp.model.stream import Channel, StreamInfo
from rtlfp.settings import Settings
from rtlfp_services.doctor import capacity
from rtlfp_services.supervision import priority, process, windows
from rtlfp_services.transport.curve import choose_access

PRINTS_THROUGH_A_CHILD = """
import os, subprocess, sys
from rtlfp_services.supervision import windows
sys._base_executable = sys.executable
child = [sys.executable, "-c", r"import sys; print(sys.stderr.isatty(), '\\xb5V \\u03b2', file=sys.stderr)"]
subprocess.run(child, **windows.start_options(dict(os.environ)))
input()
"""


def test_a_child_starts_past_the_launcher_of_a_virtual_environment(monkeypatch):
    monkeypatch.setattr(sys, "executable", r"C:\env\Scripts\python.exe")
    monkeypatch.setattr(sys, "_base_executable", r"C:\Python\python.exe")
    options = windows.start_options({})
    assert options["executable"] == r"C:\Python\python.exe"
    assert options["env"]["__PYVENV_LAUNCHER__"] == r"C:\env\Scripts\python.exe"


def test_a_child_off_the_console_still_prints_there_in_its_code_page():
    ours, theirs = pty.openpty()
    options = {"stdin": subprocess.PIPE, "stderr": theirs, "env": os.environ | {"PYTHONIOENCODING": "cp437"}}
    with (
        os.fdopen(ours, "rb", 0) as console,
        subprocess.Popen([sys.executable, "-c", PRINTS_THROUGH_A_CHILD], **options) as parent,
    ):
        os.close(theirs)
        line = console.readline()
        parent.communicate(b"\n")
    assert line.decode("cp437").strip() == r"False µV \u03b2"


def test_ipc_is_refused_where_zeromq_lacks_it(monkeypatch):
    monkeypatch.setattr(zmq, "has", lambda _: False)
    with pytest.raises(InputError, match="not available on this system"):
        choose_access("ipc://rig", None, None, False)


def test_the_doctor_times_steps_that_are_shorter_than_a_tick_of_cpu_time(monkeypatch):
    stream = StreamInfo("noise", 1000, (Channel("1"), Channel("2")))
    capacity.warm_up(Settings(), stream, ())
    monkeypatch.setattr(capacity.time, "process_time", lambda: 0.0)
    monkeypatch.setattr(sys, "platform", "win32")
    assert capacity.time_loop(Settings(), stream, ())[0] > 0


@pytest.mark.parametrize(
    ("level", "busy", "excused"), [("low", 100, True), ("low", 40, False), ("usual", 100, False)]
)
def test_only_a_low_priority_on_a_busy_machine_excuses_silence(monkeypatch, level, busy, excused):
    monkeypatch.setattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", "low", raising=False)
    monkeypatch.setattr(psutil, "cpu_percent", lambda: busy)
    monkeypatch.setattr(sys, "platform", "win32")
    assert priority.wants_a_core(SimpleNamespace(nice=lambda: level)) == excused


async def test_a_slow_start_is_not_taken_for_a_freeze_but_a_later_silence_is(monkeypatch):
    monkeypatch.setattr(process, "BEAT_S", 0.05)
    slow = await asyncio.create_subprocess_exec(
        "sh", "-c", "sleep 1; echo {}; read never", stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    child, events = process.ChildProcess(slow), []
    await child.follow(events.append, 0.6, None)
    assert (events, child.killed_for) == ([{}], "was frozen")


def test_a_command_gives_up_at_once_on_a_locked_folder(monkeypatch, tmp_path):
    """On Windows, `tempfile` takes a refusal for a name that is in use."""
    monkeypatch.setattr(tempfile, "TMP_MAX", 10_000)
    monkeypatch.setattr(main, "rtlfp", lambda **_: tempfile.mkstemp(dir=str(tmp_path)))
    system = SimpleNamespace(**vars(os) | {"name": "nt", "open": mock.Mock(side_effect=PermissionError)})
    monkeypatch.setattr(tempfile, "_os", system)
    with pytest.raises(SystemExit, match="2"):
        main.main()
    assert 0 < system.open.call_count < 100
