"""What stands in for Unix on Windows, as far as it runs anywhere. .ci/check-wine tries the rest."""

import os
import pty
import subprocess
import sys

import pytest
import zmq

from rtlfp.errors import InputError
from rtlfp.model.stream import Channel, StreamInfo
from rtlfp.settings import Settings
from rtlfp_services.doctor import capacity
from rtlfp_services.supervision import windows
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
