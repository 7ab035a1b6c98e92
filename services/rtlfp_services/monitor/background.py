"""Slow work beside the frames, which must go on while SciPy and Numba load."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from rtlfp.model.message import Fields

_WAIT_S = 0.03
_WORKER = ThreadPoolExecutor(1, "task")


class BackgroundTask:
    """At most one job in the making."""

    def __init__(self) -> None:
        self._job: asyncio.Future[Fields] | None = None
        self._subject: object = None

    async def result(self, subject: object, work: Callable[[], Fields]) -> Fields | None:
        """The result about `subject` that is ready by now, which may be from the call before."""
        if not self._job or (self._job.done() and subject != self._subject):
            self._job, self._subject = asyncio.get_running_loop().run_in_executor(_WORKER, work), subject
        await asyncio.wait([self._job], timeout=_WAIT_S)
        if not self._job.done() or subject != self._subject:
            return None
        job, self._job = self._job, None
        return job.result()
