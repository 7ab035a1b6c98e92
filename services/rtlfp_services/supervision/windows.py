"""What Windows needs for a child process to keep time, and to live and end as it does on Unix."""

import contextlib
import ctypes
import functools
import os
import subprocess
import sys
import threading
from typing import Any

from rtlfp.terminal import write_line

_POWER_THROTTLING = 4  # a class of SetProcessInformation
_EXECUTION_SPEED, _IGNORE_TIMER_RESOLUTION = 1, 4


def sharpen_timers() -> None:
    """Let this process's waits end within 1 ms and not 15.6, even while it is in the background."""
    if sys.platform == "win32":
        ctypes.WinDLL("winmm").timeBeginPeriod(1)
        with contextlib.suppress(AttributeError):  # Wine lacks it
            set_information = ctypes.WinDLL("kernel32").SetProcessInformation
            # Windows 10 knows only the first, and refuses a call that names both.
            for kinds in (_EXECUTION_SPEED, _EXECUTION_SPEED | _IGNORE_TIMER_RESOLUTION):
                state = (ctypes.c_uint32 * 3)(1, kinds, 0)  # the version, what is decided, and what is on
                set_information(ctypes.c_void_p(-1), _POWER_THROTTLING, state, ctypes.sizeof(state))


def start_options(environment: dict[str, str]) -> dict[str, Any]:
    """Arguments of `Popen` for a child that is one process, out of the console's reach.

    A virtual environment's python.exe only launches the real one, whose pid and CPU time the supervisor
    needs; `multiprocessing` goes past it in the same way. Closing a console kills all that is attached to
    it, so a child gets a hidden one of its own, and ends in order when its supervisor has gone.
    """
    options: dict[str, Any] = {"env": environment}
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NO_WINDOW
    if (python := getattr(sys, "_base_executable", sys.executable)) != sys.executable:
        options |= {"executable": python, "env": environment | {"__PYVENV_LAUNCHER__": sys.executable}}
    if os.isatty(2):
        options |= {"stderr": _pipe_to_console(), "env": options["env"] | {"PYTHONIOENCODING": "utf-8"}}
    return options


@functools.cache
def _pipe_to_console() -> int:
    """A process cannot write to another console than its own."""
    ours, theirs = os.pipe()

    def relay() -> None:
        with os.fdopen(ours, encoding="utf-8", errors="replace") as lines:
            for line in lines:
                with contextlib.suppress(OSError):
                    write_line(sys.__stderr__ or sys.stderr, line.rstrip())

    threading.Thread(target=relay, daemon=True).start()
    return theirs
