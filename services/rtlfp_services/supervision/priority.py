"""Keep other work out of the loop's way."""

import contextlib
import os
import sys

import psutil


def step_back() -> None:
    """Let this thread, and those that it starts, give way to the loop and the decoder."""
    with contextlib.suppress(OSError, psutil.Error):
        if sys.platform == "win32":
            psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        else:
            os.nice(10)
        if sys.platform == "linux":
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))  # waking up preempts nobody
