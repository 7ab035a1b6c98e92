"""Map work over every core, or over a Dask cluster, with a progress bar."""

import collections
import contextlib
import logging
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from rtlfp.errors import InputError
from rtlfp.terminal.progress import counted

Job = TypeVar("Job")
Result = TypeVar("Result")

CONNECT_TIMEOUT_S = 10.0
NO_WORKER_TIMEOUT_S = 120.0  # long enough for a cluster to replace its last worker
_JOBS_AHEAD = 4  # for each thread


def map_jobs(
    function: Callable[[Job], Result],
    jobs: Iterable[Job],
    label: str | None = None,
    *,
    total: int | None = None,
    scheduler: str | None = None,
) -> list[Result]:
    """Return ``[function(job) for job in jobs]``, computed in parallel.

    Parameters
    ----------
    function
        A module-level function, or a `functools.partial` of one. It runs in threads, so its time should go
        to code that releases the GIL. A cluster runs it again if a worker dies, so it must have no side
        effects, and take any seed from its job.
    jobs
        They are drawn only a few ahead of the results, so a generator keeps memory low.
    label
        The name of the progress bar. None shows no progress.
    total
        The count of jobs, where `jobs` has no length.
    scheduler
        The address of a Dask scheduler whose workers have rtlfp. None uses this machine's cores.
    """
    return list(each_result(function, jobs, label, total=total, scheduler=scheduler))


def each_result(
    function: Callable[[Job], Result],
    jobs: Iterable[Job],
    label: str | None = None,
    *,
    total: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Result]:
    """Like `map_jobs`, but yield the results in order, so that they need not all be held."""
    total = len(jobs) if isinstance(jobs, Sized) else total
    with _cluster(scheduler) if scheduler else _threads() as pool:
        results = _in_order(pool, function, jobs)
        yield from results if label is None else counted(results, label, total)


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Pool(Protocol):
    threads: int

    def submit(self, function: Callable[[Any], Any], job: Any) -> Any: ...

    def wait(self, future: Any) -> Any: ...


def _in_order(pool: _Pool, function: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
    pending: collections.deque[Any] = collections.deque()
    for job in jobs:
        pending.append(pool.submit(function, job))
        while len(pending) > _JOBS_AHEAD * pool.threads:
            yield pool.wait(pending.popleft())
    while pending:
        yield pool.wait(pending.popleft())


class _Threads:
    def __init__(self) -> None:
        self.threads = cores()
        self.executor = ThreadPoolExecutor(self.threads)

    def submit(self, function: Callable[[Any], Any], job: Any) -> Any:
        return self.executor.submit(function, job)

    def wait(self, future: Any) -> Any:
        return future.result()


@contextlib.contextmanager
def _threads() -> Iterator[_Pool]:
    pool = _Threads()
    with threadpool_limits(1):
        try:
            yield pool
        finally:
            pool.executor.shutdown(cancel_futures=True)


class _Packed:
    """A call that Dask passes on whole, without looking for keys or tasks among its arguments."""

    def __init__(self, function: Callable[[Any], Any], job: Any) -> None:
        self.function, self.job = function, job

    def __call__(self) -> Any:
        return self.function(self.job)


class _Cluster:
    """Each job travels inside its task, so the scheduler can repeat whatever a dead worker held."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._count_threads()

    def _count_threads(self) -> int:
        count = sum(self._client.nthreads().values())
        self.threads = max(count, 1)
        return count

    def submit(self, function: Callable[[Any], Any], job: Any) -> Any:
        with warnings.catch_warnings():  # Dask advises scattering, but that data would die with its worker
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_Packed(function, job), pure=False)

    def wait(self, future: Any) -> Any:
        staffed_at = time.monotonic()
        while time.monotonic() - staffed_at < NO_WORKER_TIMEOUT_S:
            with contextlib.suppress(TimeoutError):
                return future.result(timeout=1)
            if self._count_threads():
                staffed_at = time.monotonic()
        raise InputError(
            f"The Dask scheduler at {self._address} has had no worker for {NO_WORKER_TIMEOUT_S:g} s. "
            f"Start one with: dask worker {self._address}"
        )


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'rtlfp[dask]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks of what it then raises
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` prints, or leave out --scheduler to work on this machine."
        ) from None
    lost = (
        distributed.KilledWorker,
        distributed.client.FutureCancelledError,
        distributed.comm.CommClosedError,
    )
    try:
        with client:
            yield _Cluster(client, address)
    except (*lost, ImportError) as error:
        raise InputError(
            f"The Dask cluster at {address} could not finish the work: {error}. Check that the scheduler and "
            "the workers are running, have enough memory, and have this version of rtlfp."
        ) from None
