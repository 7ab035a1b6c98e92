"""Sigmoid fits and spectra against SciPy and MNE, and what the two live analysers and the simulator cost."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from mne.time_frequency import psd_array_multitaper
from scipy import optimize, special

from benchmarks.harness import Row, race
from rtlfp.engine.frontend import condition
from rtlfp.methods.attenuation.compute import fit_sigmoids
from rtlfp.methods.runner import Runner
from rtlfp.methods.spectrum.compute import multitaper
from rtlfp.model.signal import MOVE, REST
from rtlfp.settings import Settings
from rtlfp.simulator import simulate

SECONDS = 20


def _against(work: str, peer: str, ours_s: float, peer_s: float) -> Row:
    return Row(
        work, f"{1000 * ours_s:.1f} ms", f"{peer} {1000 * peer_s:.1f} ms", f"{peer_s / ours_s:.1f}x faster"
    )


def _share(work: str, spent_s: float) -> Row:
    return Row(work, f"{100 * spent_s / SECONDS:.1f} % of a core")


def _fits() -> Row:
    times_s = np.arange(-100, 101) / 100
    noise = np.random.default_rng(0).normal(0, 0.1, (len(times_s), 96))
    amplitude = 1 + special.expit(-20 * (times_s[:, None] - 0.1)) + noise

    def one_by_one() -> None:
        for y in amplitude.T:
            high, low = ((part.min() + part.max()) / 2 for part in (y[25:76], y[125:176]))
            share = (y - low) / (high - low)
            optimize.curve_fit(lambda t, x0, r: special.expit(r * (t - x0)), times_s, share, (0, -10))

    return _against(
        "Sigmoid fits, 96 channels", "SciPy", *race(partial(fit_sigmoids, times_s, amplitude), one_by_one)
    )


def _play(scenario: str) -> None:
    simulation = simulate(scenario, endless=True)
    hop = round(simulation.info.rate_hz / 100)
    for start in range(0, 100 * SECONDS * hop, hop):
        simulation.block(start, start + hop)


def measure() -> Iterator[Row]:
    simulation, settings = simulate(f"seconds={SECONDS}"), Settings()
    info, signal = condition(simulation, settings)
    signal.states[:] = np.where(simulation.truth.moving(signal.stamps - 0.25), MOVE, REST)

    def analyse(name: str) -> None:
        list(Runner.of(name, settings, info).process(signal))

    yield _fits()
    window = signal.samples[:1000].astype(float)
    peer = partial(psd_array_multitaper, window.T, 1000, bandwidth=6, verbose="error")
    yield _against(
        "Multitaper spectrum, 96 channels, 1 s", "MNE", *race(partial(multitaper, window, 1000), peer)
    )
    for name in ("attenuation", "spectrum"):
        yield _share(f"Live {name}, 96 channels", *race(partial(analyse, name), rounds=3))
    yield _share("Simulator, 96 channels at 1 kHz", *race(partial(_play, "utah"), rounds=3))
