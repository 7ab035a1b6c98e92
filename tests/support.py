"""Helpers for tests that use real processes and sockets, and read what those write."""

import contextlib
import csv
import socket
import subprocess
import sys
import threading
import time

RTLFP = [sys.executable, "-m", "rtlfp"]


def rtlfp(*arguments, code=0, **options):
    """Run a command to its end, and check its exit code and that it shows no traceback."""
    done = subprocess.run([*RTLFP, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextlib.contextmanager
def running(*arguments, **options):
    """Keep a command running for the length of the block."""
    with subprocess.Popen([*RTLFP, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()


@contextlib.contextmanager
def in_thread(work):
    """Run `work(done)` beside the block. The event is set at the block's end, and `work` must then return."""
    done = threading.Event()
    thread = threading.Thread(target=work, args=(done,))
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def wait_for(condition, timeout_s=90):
    """Poll `condition` until it returns something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {condition}"
        time.sleep(0.005)
    return value


def table(path):
    """The rows of a .tsv file, read without rtlfp's own reader."""
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))
