"""The memory of each process while `rtlfp replay` passes a 2 GB NSx file, and one a tenth as long."""

import contextlib
import re
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import scipy.signal

from benchmarks.harness import Row
from rtlfp.simulator import simulate
from tests.library.files.writers import write_nsx
from tests.support import running

CHANNELS, RATE_HZ, LOOP_S = 96, 30_000, 5
LONG_S = 350  # 2.016 GB
LIMIT_MB = 500
ALLOWANCE_MB = 10  # for the allocator, in a file that is 1,800 MB larger


def _loop() -> np.ndarray:
    """A few seconds of a simulated array, at 30 kHz and in steps of 0.25 µV."""
    recording = simulate(f"utah,channels={CHANNELS},seconds={LOOP_S}")
    slow = np.nan_to_num(recording.info.physical(recording.read(0, recording.length)))[:, :CHANNELS]
    fast = scipy.signal.resample(slow.astype(np.float32), LOOP_S * RATE_HZ)
    fast += 5 * np.random.default_rng(0).standard_normal(fast.shape, np.float32)
    return np.clip(4 * fast, -32764, 32764).astype("<i2", order="C")


def _write(path: Path, loop: np.ndarray, seconds: int) -> None:
    write_nsx(path, [(0, loop[:0])], period=1)
    with path.open("r+b") as file:
        file.seek(-4, 2)
        file.write(struct.pack("<I", seconds * RATE_HZ))
        for _ in range(seconds // LOOP_S):
            file.write(loop.data)


def _peak_mb(process: psutil.Process) -> float:
    """The system's own high-water mark where it keeps one, so that no short peak is missed."""
    if psutil.LINUX and (
        found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    ):
        return int(found[1]) * 1024 / 1e6
    memory = process.memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 1e6


def _replay(path: Path) -> dict[str, float]:
    """Replay with every analyser, writing the results, and give each process's peak."""
    peaks: dict[int, tuple[str, float]] = {}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with running("replay", path, "--out", path.with_suffix(""), **quiet) as command:
        supervisor = psutil.Process(command.pid)
        while command.poll() is None:
            with contextlib.suppress(psutil.Error, OSError):
                for process in [supervisor, *supervisor.children(recursive=True)]:
                    if (arguments := process.cmdline()) and (peak := _peak_mb(process)):
                        peaks[process.pid] = ("supervisor" if process is supervisor else arguments[-1], peak)
            time.sleep(0.1)
    if command.returncode:
        raise RuntimeError(f"rtlfp replay ended with {command.returncode}")
    return dict(sorted(peaks.values(), key=lambda named: named[1]))


def measure() -> Iterator[Row]:
    loop, peaks = _loop(), []
    for seconds in (LOOP_S, LONG_S // 10, LONG_S):  # the first fills the cache of compiled code
        with tempfile.TemporaryDirectory() as folder:
            _write(path := Path(folder, "array.ns6"), loop, seconds)
            peaks.append(_replay(path))
    _, short, long = peaks
    largest = max(long, key=long.__getitem__)
    yield Row(
        f"Replay of 2 GB of NSx, {CHANNELS} channels, every analyser: the largest of {len(long)} processes",
        f"{long[largest]:.0f} MB ({largest})",
        target=f"under {LIMIT_MB} MB",
        met=long[largest] < LIMIT_MB,
    )
    grown = max(long.keys() & short.keys(), key=lambda name: long[name] - short[name])
    yield Row(
        "The same, against a tenth of the length: the process that grows most",
        f"{long[grown]:.0f} MB ({grown})",
        f"{short[grown]:.0f} MB",
        f"{long[grown] / short[grown]:.2f}x",
        f"no more, within {ALLOWANCE_MB} MB",
        long[grown] - short[grown] <= ALLOWANCE_MB,
    )
