"""The one process of a run's built-in analysers, each in a thread.

Numba and SciPy take 100 MB and two seconds in every process that loads them, and the kernels release the GIL.
The process starts beside the loop, so that both load or compile their kernels at once.
"""

import contextlib
import functools
import gc
import threading
import time
from collections.abc import Iterator

import msgspec

from rtlfp import jit
from rtlfp.methods.warm_up import warm_up
from rtlfp_services.supervision.child import CRASHED, DONE, Child, is_compiling, spent
from rtlfp_services.supervision.plan import Job
from rtlfp_services.supervision.priority import step_back

_POLL_S = 0.1
_PATIENCE = 3  # times `frozen_s` by the clock, since a step may be waiting for a core


class _Member(threading.Thread):
    """One analyser. It ends, and is started again, without the others."""

    def __init__(self, child: Child) -> None:
        super().__init__(name=child.name, daemon=True)
        self._child = child
        self._step: float | None = None
        self._cpu_s, self._polls = 0.0, 0

    def run(self) -> None:
        code = self._child.run()
        if not self._child.stopping.is_set():  # or else the end of the process says it
            self._child.send(exit=code)

    def trouble(self, frozen_s: float) -> str:
        """Call at each poll. Says whether the step under way has taken too long, compiling aside."""
        step, cpu_s = self._child.pulsed, time.process_time()
        if step is None or step != self._step or is_compiling(self):
            self._step, self._cpu_s, self._polls = step, cpu_s, 0
        self._polls += 1
        if cpu_s - self._cpu_s > frozen_s:
            return spent(frozen_s)
        return "was frozen" if self._polls * _POLL_S > _PATIENCE * frozen_s else ""


def _fresh_jobs(child: Child) -> Iterator[list[Job]]:
    """Poll for the jobs that the supervisor has added, until it says to stop."""
    seen, news = set[tuple[str, int]](), None
    while not child.stopping.wait(_POLL_S):
        jobs = []
        if child.news is not news:
            news = child.news
            jobs = msgspec.convert(news.get("jobs", []), list[Job])
        yield [job for job in jobs if (job.name, job.starts) not in seen]
        seen.update((job.name, job.starts) for job in jobs)


def _load_kernels(child: Child) -> None:
    names = [name for name, role in child.plan.roles.items() if role.shared]
    for number, name in enumerate(names, 1):
        note = f"Compiling the kernels of {name}, analyser {number} of {len(names)}. Later starts reuse them."
        with (
            jit.loading(),
            jit.on_compiling(functools.partial(child.note, note)),
            contextlib.suppress(Exception),
        ):
            warm_up(name)  # a fault shows again in the analyser's own thread, and then stops no other
    gc.collect(1)
    gc.freeze()


def main(child: Child) -> int:
    if not child.plan.lossless:
        step_back()
    _load_kernels(child)
    frozen_s = child.plan.settings().service.frozen_s
    members: dict[str, _Member] = {}
    for jobs in _fresh_jobs(child):
        for job in jobs:
            members[job.name] = _Member(child.member(job))
            members[job.name].start()
        for name, member in members.items():
            if trouble := member.trouble(frozen_s):  # a thread cannot be ended
                child.send(of=name, stuck=trouble)
                return CRASHED
    for member in members.values():
        member.join()
    return DONE
