"""One supervised process, from the supervisor's side."""

import asyncio
import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import msgspec
import psutil

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.model.message import Fields
from rtlfp_services.supervision import windows
from rtlfp_services.supervision.child import BEAT_S, spent
from rtlfp_services.supervision.plan import Job
from rtlfp_services.supervision.priority import wants_a_core

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START_PATIENCE = 6  # times `frozen_s`, for its first line: a virus scanner can hold up every import


def _start_options() -> dict[str, Any]:
    """Keep the terminal's Ctrl-C from a child, even while Python is still starting there."""
    environment = os.environ | _ONE_THREAD
    if sys.platform == "win32":
        return windows.start_options(environment)
    return {"env": environment, "process_group": 0}


class ChildProcess:
    """A child, the events that it sends, and the watch on whether it lives."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdin and process.stdout
        self._process, self._input, self._output = process, process.stdin, process.stdout
        self.pid = process.pid
        self.killed_for = ""  # why the watch ended it

    @classmethod
    async def start(cls, job: Job) -> "ChildProcess":
        try:
            msgspec.json.encode(job)
        except UnicodeEncodeError as error:
            raise InputError(f"The name {error.object!a} is not valid Unicode. Rename it.") from None
        command = (sys.executable, "-P", "-m", "rtlfp_services.supervision.child", job.name)
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            limit=limits.MAX_MESSAGE_BYTES,
            **_start_options(),
        )
        started = cls(process)
        started.tell(job)
        return started

    @property
    def listens(self) -> bool:
        """False once it has ended, or has been asked to."""
        return not self._input.is_closing()

    def tell(self, value: Any, *, surely: bool = False) -> None:
        """Send a line: `surely`, or else only if the child has read the last one."""
        if self.listens and (surely or not self._input.transport.get_write_buffer_size()):
            self._input.write(msgspec.json.encode(value) + b"\n")

    async def follow(
        self, on_event: Callable[[Fields], None], frozen_s: float, max_cpu_s: float | None
    ) -> int:
        """Pass on events until the process ends, and return its exit code. A frozen one is killed.

        With `max_cpu_s`, one that computes or waits for a core is left until it has used so much.
        """
        silence_s, cpu_s = 0.0, list[float]()  # at the first and the newest beat that it has missed
        patience_s = _START_PATIENCE * frozen_s
        while True:
            since = time.monotonic()
            try:
                line = await asyncio.wait_for(self._output.readline(), BEAT_S)
            except TimeoutError:
                used_s, runnable = self._load()
                first_s, before_s = cpu_s or (used_s, used_s)
                cpu_s = [first_s, used_s]
                if max_cpu_s is None or not (runnable or used_s - before_s > BEAT_S / 10):
                    silence_s += min(time.monotonic() - since, 2 * BEAT_S)  # our own pause is not the child's
                if silence_s > max(patience_s, 2 * BEAT_S):
                    self._end("was frozen")
                elif max_cpu_s is not None and used_s - first_s > max_cpu_s:
                    self._end(spent(max_cpu_s))
                continue
            if not line.endswith(b"\n"):
                self._input.close()
                return await self._process.wait()
            silence_s, cpu_s, patience_s = 0.0, [], frozen_s
            with contextlib.suppress(msgspec.DecodeError):  # printed before the child took over its output
                on_event(msgspec.json.decode(line, type=dict))

    def stop(self, grace_s: float) -> None:
        """Ask the child to end, and end it if it has not after `grace_s`."""
        self._input.close()
        asyncio.get_running_loop().call_later(grace_s, self.kill)

    def kill(self) -> None:
        if self._process.returncode is None:
            with contextlib.suppress(psutil.Error):
                psutil.Process(self.pid).kill()  # asyncio's own kill can lose the exit code

    def _end(self, reason: str) -> None:
        self.killed_for = reason
        self.kill()

    def _load(self) -> tuple[float, bool]:
        """The CPU time that it has used, and whether it is known to want a core."""
        try:
            process = psutil.Process(self.pid)
            return sum(process.cpu_times()[:2]), wants_a_core(process)
        except psutil.Error:
            return 0.0, False
