"""Keep other work out of the loop's way."""

import contextlib
import os
import sys

import psutil

_BUSY_PERCENT = 90


def step_back() -> None:
    """Let this thread, and those that it starts, give way to the loop and the decoder.

    On Windows it is the whole process that does.
    """
    with contextlib.suppress(OSError, psutil.Error):
        if sys.platform == "win32":
            psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        else:
            os.nice(10)
        if sys.platform == "linux":
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))  # waking up preempts nobody


def step_forward() -> None:
    """On Windows, come before ordinary programs, which would each keep a core for their whole time slice.

    Unix grants that only with privileges, and by itself prefers a process that mostly waits.
    """
    if sys.platform == "win32":
        with contextlib.suppress(OSError, psutil.Error):
            psutil.Process().nice(psutil.ABOVE_NORMAL_PRIORITY_CLASS)


def wants_a_core(process: psutil.Process) -> bool:
    """Whether a process is known to compute, or to wait for a core.

    Windows does not tell, but gives a process that has stepped back almost no time while all cores are busy.
    """
    if sys.platform == "win32":
        return process.nice() == psutil.BELOW_NORMAL_PRIORITY_CLASS and psutil.cpu_percent() > _BUSY_PERCENT
    return sys.platform == "linux" and process.status() == psutil.STATUS_RUNNING
