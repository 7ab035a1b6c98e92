import contextlib
import json
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.methods import parallel
from rtlfp.methods.parallel import each_result, map_jobs
from rtlfp.terminal import progress
from tests.support import rtlfp, running, wait_for

SCHEDULER = """
import asyncio, distributed
async def main():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""
# The doomed worker does one job, then says so and hangs in its second, so that it is killed mid-run.
WORKER = """
import asyncio, itertools, pathlib, sys, threading, distributed
from rtlfp.methods.recurrence.offline import compute
address, flag, doomed = sys.argv[1], pathlib.Path(sys.argv[2]), sys.argv[3] == "True"
filtered, jobs = compute.filtered, itertools.count()
def hanging(*arguments):
    if next(jobs) or not doomed:
        flag.touch()
        doomed and threading.Event().wait()
    return filtered(*arguments)
compute.filtered = hanging
async def main():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(address, nthreads=1, **loopback) as worker:
        print(worker.address, flush=True)
        await worker.finished()
asyncio.run(main())
"""


@contextlib.contextmanager
def serving(code, *arguments, folder):
    """Yield a process, and the address that it prints when it is ready."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def test_results_keep_their_order():
    assert map_jobs(abs, range(-50, 0), "Work") == list(range(50, 0, -1))
    assert map_jobs(abs, []) == []


def test_every_core_works_at_once():
    barrier = threading.Barrier(parallel.cores())
    assert sorted(map_jobs(barrier.wait, [60] * barrier.parties)) == list(range(barrier.parties))


def test_jobs_are_drawn_only_a_few_ahead():
    jobs = iter(range(10**6))
    with contextlib.closing(each_result(abs, jobs)) as results:
        assert next(results) == 0
    assert next(jobs) <= 4 * parallel.cores() + 1


def test_an_error_in_a_job_reaches_the_caller():
    with pytest.raises(json.JSONDecodeError):
        map_jobs(json.loads, ["1", "{"])


def test_a_log_gets_plain_lines(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_EVERY_S", -1)
    map_jobs(abs, [1, 2], "Work")
    assert capsys.readouterr() == ("", "Work: 1 of 2\nWork: 2 of 2\n")


def test_a_missing_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf, pytest.raises(InputError, match="No Dask scheduler answers"):
        deaf.bind(("127.0.0.1", 0))
        map_jobs(abs, [1], scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_cluster_without_workers_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(parallel, "NO_WORKER_TIMEOUT_S", 0.1)
    with serving(SCHEDULER, folder=tmp_path) as (_, address), pytest.raises(InputError, match="dask worker"):
        map_jobs(abs, [1], scheduler=address)


def test_a_scheduler_that_dies_is_named(tmp_path):
    with serving(SCHEDULER, folder=tmp_path) as (scheduler, address):

        def jobs():
            yield 1
            scheduler.kill()
            scheduler.wait()
            yield from range(9)

        with pytest.raises(InputError, match="could not finish"):
            map_jobs(abs, jobs(), scheduler=address)


def test_a_cluster_that_loses_a_worker_gives_identical_tables(tmp_path):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(4000, 12)))
    (tmp_path / "cues.tsv").write_text("onset\tduration\ttrial_type\n1\t0\tgo\n2\t0\tgo\n3\t0\tgo\n")
    command = ["analyze", "recurrence", tmp_path / "x.npy", "--rate", 1000, "--events", tmp_path / "cues.tsv"]
    command += ["--preset", "complexity", "--bands", "wide", "--surrogates", 5]
    rtlfp(*command, "--out", tmp_path / "here")
    with (
        serving(SCHEDULER, folder=tmp_path) as (_, address),
        serving(WORKER, address, tmp_path / "hangs", True, folder=tmp_path) as (doomed, _),
        serving(WORKER, address, tmp_path / "works", False, folder=tmp_path),
        running(*command, "--out", tmp_path / "there", "--scheduler", address) as analysis,
    ):
        wait_for(lambda: (tmp_path / "hangs").exists() and (tmp_path / "works").exists())
        assert analysis.poll() is None
        doomed.kill()
        assert analysis.wait(120) == 0
    here, there = ({p.name: p.read_bytes() for p in (tmp_path / d).glob("*.tsv")} for d in ("here", "there"))
    assert len(here) == 7
    assert there == here
