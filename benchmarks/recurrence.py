"""Recurrence networks against pyunicorn: the kernel on one core, and a paper-sized analysis on all."""

import functools
import multiprocessing
import os
import time
from collections.abc import Iterator
from unittest import mock

import numpy as np
from pyunicorn.timeseries import RecurrenceNetwork

from benchmarks.harness import Row, race
from rtlfp.methods.parallel import cores
from rtlfp.methods.recurrence.compute.vectors import CAN_COMPRESS, HAS_AVX2
from rtlfp.methods.recurrence.offline import event_networks
from rtlfp.methods.recurrence.plan import RecurrencePlan, make_plan
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.methods.study import zero_phase
from rtlfp.simulator import simulate

RATE_HZ, HOP = 1000, 10
WINDOWS, PEER_STRIDE = 1000, 100  # of each band; pyunicorn takes every hundredth
TRIALS = 74  # as in the paper


def _pyunicorn(plan: RecurrencePlan, windows: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """T and L of each (band, window)."""
    shared = {"dim": plan.dim, "recurrence_rate": plan.rate, "silence_level": 2}
    networks = (RecurrenceNetwork(x, tau=plan.bands[band].delay, **shared) for band, x in windows)
    return np.array([(network.transitivity(), network.average_path_length()) for network in networks])


def _kernel(plan: RecurrencePlan) -> Row:
    length = plan.window + HOP * (WINDOWS - 1)
    wide = simulate("utah,seconds=14,channels=4,broken=0").read(0, 14_000)[:, 0]
    bands = [zero_phase(band.sos, wide)[2000:][:length].astype(np.float32) for band in plan.bands]
    starts = range(0, HOP * WINDOWS, HOP * PEER_STRIDE)
    windows = [(band, x[start:][: plan.window]) for band, x in enumerate(bands) for start in starts]
    peer = functools.partial(_pyunicorn, plan, windows)

    def ours() -> np.ndarray:
        return np.vstack([np.transpose(plan.networks(x, band, HOP)[1:3]) for band, x in enumerate(bands)])

    np.testing.assert_allclose(ours()[::PEER_STRIDE], peer(), rtol=1e-12)
    ours_s, peer_s = np.array(race(ours, peer)) / [len(bands) * WINDOWS, len(windows)]
    cpu, target = ("AVX-512", 350) if CAN_COMPRESS else ("AVX2" if HAS_AVX2 else "no AVX2", 200)
    return Row(
        f"T and L of a 400-sample window, 10 ms step, four bands, one core, {cpu}",
        f"{1e6 * ours_s:.0f} µs",
        f"pyunicorn {1e3 * peer_s:.1f} ms",
        f"{peer_s / ours_s:.0f}x",
        f"{target}x",
        bool(peer_s >= target * ours_s),
    )


def _kernel_on_avx2(plan: RecurrencePlan) -> Row:
    """In a process whose kernels are compiled as for a CPU that has no more."""
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+bmi,+bmi2,+popcnt"}
    with mock.patch.dict(os.environ, target), multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_kernel, [plan])


def _evoked(plan: RecurrencePlan) -> Row:
    """From the wide-band recording to all measures, by the clock. pyunicorn is given finished windows."""
    samples = simulate("utah,seconds=120,broken=0").read(0, 120_000)
    onsets = np.linspace(3000, 117_000, TRIALS).astype(int)
    start = time.perf_counter()
    values = event_networks(samples, RATE_HZ, onsets).evoked.values
    ours_s = time.perf_counter() - start
    places = [(band, 80 * k, 9 * k) for band in range(len(plan.bands)) for k in range(11)]
    windows = []
    for band, step, channel in places:
        x = zero_phase(plan.bands[band].sos, samples[:, channel])
        windows.append((band, x[onsets[:, None] + np.arange(plan.window) + step - 600].mean(axis=0)))
    ours = [(values["transitivity"][place], values["path_length"][place]) for place in places]
    np.testing.assert_allclose(ours, _pyunicorn(plan, windows), rtol=1e-6)
    peer_s = race(lambda: _pyunicorn(plan, windows), rounds=3)[0] / len(windows) * values["path_length"].size
    return Row(
        f"Evoked recurrence, 96 channels x 4 bands x 801 windows, {cores()} cores",
        f"{ours_s:.1f} s",
        f"pyunicorn {peer_s / 60:.0f} min on one core, from {len(windows)} networks",
        f"{peer_s / ours_s:.0f}x",
        "150x",
        peer_s >= 150 * ours_s,
    )


def measure() -> Iterator[Row]:
    plan = make_plan(RecurrenceSettings(), RATE_HZ)
    if CAN_COMPRESS:
        yield _kernel_on_avx2(plan)
    yield _kernel(plan)
    yield _evoked(plan)
