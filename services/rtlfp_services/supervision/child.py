"""The start of every supervised process, and its line to the supervisor.

Both directions are JSON lines, on the standard streams. The end of the input means "stop", so a child
ends with its supervisor however that ends, on any operating system.
"""

import contextlib
import copy
import importlib
import os
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections import deque
from collections.abc import Iterator
from typing import Any

import msgspec

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp_services.supervision.plan import Addresses, Job
from rtlfp_services.supervision.priority import step_forward
from rtlfp_services.supervision.windows import sharpen_timers

BEAT_S = 0.5
GRACE_S = 8.0  # for a clean end, after which the process is cut off
DONE, CRASHED, BAD_INPUT, AGAIN = 0, 1, 2, 3  # exit codes; AGAIN asks for a fresh start


class Child:
    """What a process's function is given. No method waits for the supervisor."""

    def __init__(self) -> None:
        self._input, self._output = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # what a library prints must not end up on the line
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # on Windows, DLLs hang on a stdin that is being read
        self.job = msgspec.json.decode(self._input.readline() or sys.exit(DONE), type=Job)
        self.name, self.plan, self.options = self.job.name, self.job.plan, self.job.role.options
        self.stopping = threading.Event()
        self.news: dict[str, Any] = {"services": {}, "notes": []}  # from the supervisor, for the loop alone
        self._lines: deque[bytes] = deque(maxlen=256)
        self._pending, self._writing = threading.Event(), threading.Lock()
        self.pulsed: float | None = None
        self._sender: dict[str, str] = {}
        self._noted: set[str] = set()
        for work in (self._listen, self._write):
            threading.Thread(target=work, daemon=True).start()

    @property
    def addresses(self) -> Addresses:
        assert self.job.addresses, "only the loop starts without them"
        return self.job.addresses

    def member(self, job: Job) -> "Child":
        """What a role is given that runs in a thread of this process, and shares its line."""
        member = copy.copy(self)
        member.job, member.name, member.options = job, job.name, job.role.options
        member._sender, member._noted = {"of": job.name}, set()
        return member

    def run(self) -> int:
        """Call the role's function, and return the exit code."""
        module, _, function = self.job.role.target.partition(":")
        try:
            return getattr(importlib.import_module(module), function)(self) or DONE
        except InputError as error:
            self.send(error=str(error))
            return BAD_INPUT
        except Exception:
            traceback.print_exc()
            return CRASHED

    def ready(self, **fields: Any) -> None:
        """Say that the start went well. Until then, an `InputError` at a first start ends the whole run."""
        self.send(ready=fields)

    def report(self, **fields: Any) -> None:
        """Set fields of this process's entry under `services` in `status`. `problem` is shown loudly."""
        self.send(report=fields)

    def note(self, *texts: str) -> None:
        """Tell the user each of the texts, once."""
        if fresh := [text for text in texts if text not in self._noted]:
            self._noted.update(fresh)
            self.send(notes=fresh)

    def pulse(self) -> None:
        """Show that the main thread lives. After the first call, a process that stops calling is frozen."""
        self.pulsed = time.monotonic()

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Around a step of the main thread that must end. One that does not counts as frozen."""
        self.pulse()
        try:
            yield
        finally:
            self.pulsed = None

    def send(self, **event: Any) -> None:
        self._lines.append(
            msgspec.json.encode(event | self._sender, enc_hook=lambda value: value.tolist()) + b"\n"
        )
        self._pending.set()

    def flush(self) -> None:
        with self._writing, contextlib.suppress(OSError):  # the supervisor may be gone
            while self._lines:
                self._output.write(self._lines.popleft())
            self._output.flush()

    def _write(self) -> None:
        while True:
            self._pending.wait(BEAT_S)
            self._pending.clear()
            pulse = self.pulsed
            if not self._lines and (
                pulse is None or time.monotonic() - pulse < BEAT_S or is_compiling(threading.main_thread())
            ):
                self._lines.append(b"{}\n")
            self.flush()

    def _listen(self) -> None:
        with contextlib.suppress(OSError, msgspec.DecodeError):
            for line in self._input:
                self.news = msgspec.json.decode(line)
        self.stopping.set()
        time.sleep(GRACE_S)
        os._exit(CRASHED)


def spent(cpu_s: float) -> str:
    return f"spent over {cpu_s:g} s on one step (frozen_s under [service])"


def is_compiling(thread: threading.Thread) -> bool:
    """Whether the thread is in Numba's compiler, which may take minutes. A running kernel is not."""
    if not (frame := sys._current_frames().get(thread.ident or 0)):
        return False
    modules = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
    return any(module.startswith("numba.core.") for module in modules)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the supervisor stops everything, in order
    tempfile.TMP_MAX = limits.MAX_TEMPORARY_NAMES  # type: ignore[misc]
    child = Child()
    signal.signal(signal.SIGTERM, lambda *_: child.stopping.set())
    if not child.plan.lossless:
        sharpen_timers()
        if child.name == "loop":
            step_forward()
    code = child.run()
    child.send(stopped=child.stopping.is_set())
    child.flush()
    os._exit(code)  # a library's threads must not hold the process up


if __name__ == "__main__":
    main()
