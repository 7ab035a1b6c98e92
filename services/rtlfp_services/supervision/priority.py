"""Keep other work out of the loop's way."""

import contextlib
import os
import sys

import psutil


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
