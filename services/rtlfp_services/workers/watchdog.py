"""End a plug-in's process when a call into the plug-in does not return."""

import contextlib
import faulthandler
import math
import threading
import time
from collections.abc import Iterator

from rtlfp_services.supervision.child import Child

_POLL_S = 0.1


class Watchdog:
    """Reports the problem at half the limit. At the limit it prints where the call hangs, and exits.

    The exit is `faulthandler`'s, which works even while the plug-in holds the GIL.
    """

    def __init__(self, child: Child, limit_s: float) -> None:
        self._child, self._limit_s = child, limit_s
        self._since = math.inf  # when the call that is under way began
        self._troubled = time.monotonic() if child.job.starts else math.inf  # when a problem was last seen
        threading.Thread(target=self._watch, daemon=True).start()

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        self._since = time.monotonic()
        faulthandler.dump_traceback_later(self._limit_s, exit=True)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
            self._since = math.inf

    def _watch(self) -> None:
        while not self._child.stopping.wait(_POLL_S):
            now = time.monotonic()
            if now - self._since > self._limit_s / 2:
                self._troubled = now
                self._child.report(
                    problem=f"The plug-in hangs, and is ended after {self._limit_s:g} s. "
                    "If it is only slow, raise frozen_s under [service]."
                )
            elif now - self._troubled > self._limit_s:
                self._troubled = math.inf
                self._child.report(problem=None)
